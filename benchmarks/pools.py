"""Pools, links and periodic batches, answered from documents, against formulas and replays."""

import csv
import itertools
import json
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import print_table, trace_path
from streamfit import ask_capacity
from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.files.options import InputOptions
from streamfit.ingest.files.reader import FileReader
from streamfit.loading import load
from streamfit.models.document import Models
from streamfit.types import Floats
from support import pools
from support.engines import Rig

Rows = Iterator[list[object]]


def live(gaps: Floats, took: Floats | None = None, **settings: object) -> Models:
    """The document that the daemon's engine has after these arrivals."""
    rig = Rig(**settings)
    rig.engine.feed(Batch([Samples("web", "gap", gaps, len(gaps), took=took)]))
    rig.refit()
    return load(json.loads(json.dumps(rig.document("web"))))


def llm_servers() -> Rows:
    if (path := trace_path("azure-llm-requests.csv")) is None:
        return
    with path.open() as file:
        rows = list(csv.DictReader(file))
    times = np.array([row["TIMESTAMP"] for row in rows], "datetime64[ns]").astype(np.int64)
    took = np.array(
        [2e-4 * int(r["ContextTokens"]) + 0.03 * int(r["GeneratedTokens"]) for r in rows]
    )
    gaps, took = np.diff(times) / 1e9, took[1:]
    documents = pools.fitted(gaps, took), live(gaps, took, models=["acf"]), live(gaps, took)
    for target in (20.0, 22.8, 30.0, 60.0):
        ours = [ask_capacity(models, target_latency=target)["servers"] for models in documents]
        last = pools.replay_servers(gaps[-3000:], took[-3000:], target)
        yield [target, pools.replay_servers(gaps, took, target), *ours, last]


def generated_servers() -> Rows:
    for power, sigma, count in itertools.product((-1, 1), (0.3, 1.0), (100_000, 300_000)):
        errors: list[list[float]] = [[], []]
        for seed in range(3):
            gaps, took = pools.swinging(count, power, seed, sigma)
            documents = [pools.fitted(gaps, took)]
            documents += [live(gaps, took, models=["acf"])] if count <= 100_000 else []
            for margin in (1.1, 2.0):
                target = margin * float(np.percentile(took, 99))
                needed = pools.replay_servers(gaps, took, target)
                for found, models in zip(errors, documents, strict=False):
                    found.append(
                        ask_capacity(models, target_latency=target)["servers"] / needed - 1
                    )
        spans = [f"{min(found):+.1%} to {max(found):+.1%}" if found else "" for found in errors]
        yield ["rise" if power > 0 else "fall", sigma, f"{count:,}", *spans]


def formulas() -> Rows:
    rng, count = np.random.default_rng(0), 1_000_000
    for servers, offered in (1, 0.7), (8, 6.4), (64, 56.0):
        gaps = rng.exponential(1 / offered, count)
        plain, offered = pools.fitted(gaps), 1 / gaps.mean()
        mean, tail = pools.erlang_c_wait(servers, offered)
        exponential = pools.fitted(gaps, rng.exponential(size=count))
        drawn = ask_capacity(plain, servers=servers, service_rate=1)
        own = ask_capacity(exponential, servers=servers)
        blocked = ask_capacity(exponential, servers=servers, buffer=servers)
        fixed = ask_capacity(pools.fitted(gaps, np.ones(count)), servers=servers)
        ratios = [
            drawn["mean_wait"] / mean,
            drawn["wait"] / tail,
            own["mean_wait"] / mean,
            own["wait"] / tail,
            blocked["loss"] / pools.erlang_b(servers, offered),
            fixed["mean_wait"] / pools.mdc_wait(servers, offered),
        ]
        yield [servers, f"{offered / servers:.0%}", *(f"{ratio:.3f}" for ratio in ratios)]


def against_ciw() -> Rows:
    for servers, offered, sigma in (4, 3.0, 1.0), (16, 13.0, 0.5), (16, 13.0, 1.2):
        gaps, took, waits = pools.ciw_pool(servers, offered, sigma, 150_000)
        truth = waits.mean(), np.percentile(waits, 99), np.percentile(waits + took, 99)
        service = pools.fitted(took, kind="duration", name="db")
        cells = []
        for result in (
            ask_capacity(pools.fitted(gaps, took), servers=servers),
            ask_capacity(pools.fitted(gaps), servers=servers, service=service),
        ):
            ours = result["mean_wait"], result["wait"], result["latency"]
            cells.append(", ".join(f"{ratio:.3f}" for ratio in np.divide(ours, truth)))
        yield [servers, sigma, *cells]


def links() -> Rows:
    if (path := trace_path("web-headers.pcap.gz")) is None:
        return
    (batch,) = FileReader(InputOptions(str(path)), lambda _: None, follow=False)
    (packets,) = batch.samples
    models = pools.fitted(packets.values, sizes=packets.sizes, kind="time")
    gaps, sizes = np.diff(packets.values) / 1e9, packets.sizes[1:]
    for buffers in ((3000, 15_000, 64_000, 250_000), ("5ms", "20ms", "100ms")):
        ratios = []
        for bits, buffer in itertools.product((2e5, 5e5, 1e6, 2e6, 5e6, 1e7, 5e7), buffers):
            room = buffer if isinstance(buffer, int) else float(buffer[:-2]) * bits / 8000
            if (loss := pools.replay_link(gaps, sizes, bits, room)) > 0.01:
                ratios.append(ask_capacity(models, link_rate=bits, buffer=buffer)["loss"] / loss)
        yield [
            f"{buffers[0]} to {buffers[-1]}",
            len(ratios),
            f"{min(ratios):.3f} to {max(ratios):.3f}",
        ]


def periodic() -> Rows:
    cases = itertools.product((20, 100, 1000), ((0.0, 0.0), (0.2, 0.0), (0.05, 0.5)))
    for size, (background, jitter) in cases:
        gaps = pools.batches(size, 60_000 // size, 0, background * size / 5, jitter, 0.1 / size)
        rate, buffer = 2.5 / gaps.mean(), round(1.2 * size)
        work = np.random.default_rng(1).exponential(1 / rate, len(gaps))
        losses = [np.isnan(pools.replay_pool(gaps, work, 1, buffer)).mean()]
        for models in pools.fitted(gaps), live(gaps, models=["acf", "drift"]):
            result = ask_capacity(models, service_rate=rate, buffer=buffer)
            losses.append(result["loss"])
        losses.append(result["by_model"]["long_memory"]["loss"])
        yield [size, f"{background:.0%}", jitter, *(f"{loss:.2g}" for loss in losses)]


def main() -> None:
    header = ["Target, s", "Replay", "From fit", "Live, without drift", "Live"]
    header.append("Replay of the last 3,000")
    print_table("Servers for the LLM trace's 99th percentile", header, llm_servers())
    header = ["With the rate, sizes", "Sigma", "Arrivals", "From fit", "Live, without drift"]
    print_table("Error in servers: 3 seeds, 2 targets", header, generated_servers())
    header = ["Servers", "Load", "Erlang C, mean", "p99", "The same with took", "p99"]
    print_table("Waits and loss, ours / formula", [*header, "Erlang B", "M/D/c"], formulas())
    title = "Lognormal service, ours / Ciw: mean wait, p99 wait, p99 latency"
    print_table(title, ["Servers", "Sigma", "With took", "With a duration stream"], against_ciw())
    header = ["Buffers", "Links that lose over 1%", "Ours / replay"]
    print_table("Loss on the web capture", header, links())
    header = ["Batch", "Background", "Jitter, s", "Replay", "From fit", "Live", "long_memory"]
    print_table("Loss of a batch every 5 s", header, periodic())


if __name__ == "__main__":
    main()
