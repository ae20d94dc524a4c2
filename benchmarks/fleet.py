"""Many slow series with four weeks of history: memory, CPU, bytes written, and a restart.

python -m benchmarks.fleet [day] [tcp] [prometheus] [SERIES ...] [--minutes N]

The series are generated: a daily cycle with noise, one point a minute. A few are fed their four
weeks and then played for 17 hours, so that they have the log segments of a daemon that has been
running. Their records are stored under many names.

`day` plays 24 hours through the engine, the store, the refits, the documents and a scrape a minute,
on a clock that does not wait. So it has the daily and hourly work in due proportion. `tcp` and
`prometheus` start a real daemon on the state, give it the minutes as they come by that way, and
scrape it once a minute. Its steady costs are taken once every stream is back.
"""

import argparse
import asyncio
import re
import tempfile
import threading
import time
import urllib.request
import zlib
from collections import Counter
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.bare import cpu_of
from benchmarks.harness import print_table, timed
from benchmarks.prometheus import serving
from benchmarks.traffic import megabytes
from streamfit.config.streams import StreamSettings
from streamfit.engine.engine import Engine
from streamfit.engine.refits.planner import RefitPlanner
from streamfit.engine.registry import Registry
from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.labels import Labels
from streamfit.service.checkpoints import Checkpoints
from streamfit.service.host import Host
from streamfit.service.metrics.exposition import Exposition
from streamfit.service.overview import read_overview, write_overview
from streamfit.service.process import freeze_heap
from streamfit.store import codec
from streamfit.store.database import Database
from streamfit.store.folder import Folder
from streamfit.store.snapshots import snapshot_of
from support.daemon import ANY_PORT, Daemon
from support.prometheus import Prometheus

HISTORY = 28 * 1440
ORIGINALS, AGED = 20, 1020
SETTLING = 4
"""Minutes. A copy's turn for a refit goes by its name, so many are overdue at first."""
SETTINGS = StreamSettings()
QUERY = """
[[sources]]
type = "prometheus"
url = "{url}"
query = "requests"
stream = "requests.shop.{{host}}.{{route}}"
history = "10m"
"""


def name_of(series: int) -> str:
    return f"requests.shop.web{series // 50}.route{series % 50}"


def levels(at, rng: np.random.Generator, count: int):
    return 50 * (1 + 0.5 * np.sin(at * 2 * np.pi / 86400)) * rng.lognormal(0, 0.05, count)


def refit_all(planner: RefitPlanner) -> None:
    while turn := planner.next_batch(10):
        for assignment in turn:
            assignment.refit.run()
        planner.finish(turn)


def labels_of(series: int) -> Labels:
    return ("host", f"web{series // 50}"), ("route", f"route{series % 50}")


def states_of(engine: Engine) -> list[dict]:
    """Each stream's snapshot, with all its samples modelled and its windows fitted."""
    planner = RefitPlanner(engine)
    for stream in engine.streams:
        engine.catch_up(stream)
        engine.want_refit(stream)
    refit_all(planner)
    return [snapshot_of(stream) for stream in engine.streams]


def store_copies(folder: Path, states: list[dict], streams: int, name_of=name_of, more=()) -> None:
    """`more` has each state's other records, by what follows the name in their keys."""
    store = Database(folder)
    for first in range(0, streams, 500):
        records = {}
        for i in range(first, min(first + 500, streams)):
            name, state = name_of(i), states[i % len(states)]
            labels = state["labels"] and labels_of(i)
            records[name] = codec.encode(state | {"name": name, "labels": labels})
            records |= {name + key: data for key, data in more[i % len(more)]} if more else {}
        store.write(records)
    store.close()


def store_history(folder: Path, series: int, end: float, aged: int = AGED) -> None:
    start, rng = end - 60 * aged, np.random.default_rng(0)
    engine = Engine(lambda name: SETTINGS, clock=lambda: start)
    for i in range(ORIGINALS):
        at = start - 60.0 * np.arange(HISTORY + 1440 // ORIGINALS * i)[::-1]
        values = levels(at, rng, at.size)
        engine.feed(Batch([Samples(name_of(i), "rate", values, at.size, at, labels=labels_of(i))]))
    with tempfile.TemporaryDirectory() as few:
        store_copies(Path(few), states_of(engine), ORIGINALS)
        asyncio.run(play_day(Path(few), ORIGINALS, start, aged))
        with closing(Database(Path(few))) as store:
            records = [store.read_stream(name_of(i)) for i in range(ORIGINALS)]
        rows = read_overview(Path(few, "overview"))
    states = [codec.decode(own.pop(name_of(i))) for i, own in enumerate(records)]
    more = [[(key[key.index(" ") :], data) for key, data in own.items()] for own in records]
    store_copies(folder, states, series, more=more)
    copies = ((rows[name_of(i % ORIGINALS)], name_of(i), labels_of(i)) for i in range(series))
    write_overview(
        folder / "overview",
        [r._replace(status=r.status._replace(stream=n, labels=own)) for r, n, own in copies],
    )


def bytes_written(pid: int | str = "self") -> int:
    """To files and pipes. SQLite writes whole pages, so the disk gets as much.

    `write_bytes` would count all of a large cached block for one changed page of it.
    """
    return int(Path(f"/proc/{pid}/io").read_text().split("wchar:")[1].split()[0])


@contextmanager
def as_if_many():
    with (
        mock.patch("streamfit.engine.registry._LARGE_FLEET", 0),
        mock.patch("streamfit.store.cache._MOST_LOADED", 2),
        mock.patch("streamfit.service.checkpoints._WORTH_AN_OVERVIEW", 0),
    ):
        yield


async def play_day(folder: Path, series: int, start: float, minutes: int) -> list[str]:
    now, rng, spent = start, np.random.default_rng(1), Counter[str]()
    streams = Registry()
    storage = Folder(Database(folder), streams, lambda: now)
    engine = Engine(lambda name: SETTINGS, None, streams, storage, lambda: now)
    host, planner = Host(engine, storage), RefitPlanner(engine)
    checkpoints, names = Checkpoints(host, storage), [name_of(i) for i in range(series)]

    @contextmanager
    def part(name: str):
        began = time.process_time()
        yield
        spent[name] += time.process_time() - began

    freeze_heap()
    await checkpoints.begin_recovery()
    await checkpoints.restore()
    await host.publish()
    before = bytes_written()
    for minute in range(1, minutes + 1):
        now += 60
        at, values = np.array([now]), levels(now, rng, series)[:, None]
        with part("models"):
            engine.feed(
                Batch([Samples(name, "rate", values[i], 1, at) for i, name in enumerate(names)])
            )
            await host.catch_up()
        with part("checkpoints"):
            await checkpoints.write()
            if minute % 10 == 0:
                await checkpoints.write_overview()
        with part("refits"):
            refit_all(planner)
        with part("documents"):
            await host.publish()
        with part("scrapes"):
            rows = [(row.status, row.series) for row in await host.rows()]
            sum(map(len, Exposition(rows, 10**9).families()))
    written, samples = bytes_written() - before, series * minutes
    await checkpoints.close()
    micros = [f"{seconds / samples * 1e6:.0f}" for seconds in (*spent.values(), spent.total())]
    return [f"{series:,}", *micros, f"{written / samples:,.0f}"]


def day(series: int) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, as_if_many():
        start = time.time() // 60 * 60
        store_history(Path(folder), series, start)
        return asyncio.run(play_day(Path(folder), series, start, 1440))


def scrape(running: Daemon) -> bytes:
    """As Prometheus asks. Returns the start, which has every stream's count."""
    request = urllib.request.Request(running.url + "/metrics", headers={"Accept-Encoding": "gzip"})
    with urllib.request.urlopen(request, timeout=120) as response:
        return zlib.decompressobj(wbits=31).decompress(response.read(), 20 << 20)


def counts_in(metrics: bytes) -> list[int]:
    return list(map(int, re.findall(rb"\nstreamfit_samples_total\{.*\} (\d+)", metrics)))


def daemon(way: str, series: int, minutes: int) -> list[str]:
    rng, names = np.random.default_rng(1), [name_of(i).encode() for i in range(series)]
    tags = [",".join(f'{k}="{v}"' for k, v in labels_of(i)) for i in range(series)]

    def exported() -> str:
        pairs = zip(tags, levels(time.time(), rng, series).tolist(), strict=True)
        return "".join(f"requests{{{tag}}} {value:.6g}\n" for tag, value in pairs)

    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        with as_if_many():
            store_history(Path(folder), series, time.time() // 60 * 60)
        config = None
        if way == "prometheus":
            server = stack.enter_context(Prometheus(rules=()))
            server.scrape("fleet", stack.enter_context(serving(exported)), interval="1m", bare=True)
            config = QUERY.format(url=server.url)
        began = time.monotonic()
        flags = "--state", folder, *(() if config else ("--tcp", ANY_PORT))
        running = stack.enter_context(Daemon(*flags, config=config))
        ready, pid, scrapes = time.monotonic() - began, running.process.pid, []
        assert len(counts_in(scrape(running))) == series
        assert running.document(name_of(series - 1))["forecast"]["cycle"]

        def minute() -> int:
            """Returns the samples that all streams have had."""
            time.sleep(-time.time() % 60)
            at = round(time.time())
            if way == "tcp":
                pairs = zip(names, levels(at, rng, series).tolist(), strict=True)
                running.send(b"".join(b"%b rate %r at=%d\n" % (*pair, at) for pair in pairs))
            time.sleep(20)
            seconds, metrics = timed(lambda: scrape(running), 1)
            scrapes.append(seconds)
            return sum(counts_in(metrics))

        def watch_log() -> None:
            running.wait_for_log(r"restored \d+ streams", 1800)
            restored.append(time.monotonic() - began)

        restored: list[float] = []
        threading.Thread(target=watch_log, daemon=True).start()
        while not restored:
            minute()
        for _ in range(SETTLING):
            minute()
        before, since = minute(), time.monotonic()
        cpu, written = cpu_of([pid, *running.children()]), bytes_written(pid)
        taken = [minute() for _ in range(minutes)][-1] - before
        cores = (cpu_of([pid, *running.children()]) - cpu) / (time.monotonic() - since)
        each, peak = (bytes_written(pid) - written) / taken, megabytes(running, "VmHWM")
        stop, status = timed(running.stop, 1)
        assert status == 0
        disk = sum(path.stat().st_size for path in Path(folder).iterdir()) / 1e9
        print(*re.findall(r".*(?:WARNING|ERROR).*", running.log)[:20], sep="\n")
    figures = f"{ready:.0f}", f"{restored[0]:.0f}", f"{peak:,.0f}", f"{cores:.2f}", f"{each:,.0f}"
    others = f"{taken / minutes:,.0f}", f"{np.median(scrapes):.1f} / {max(scrapes):.1f}"
    return [way, f"{series:,}", *figures, *others, f"{stop:.0f}", f"{disk:.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--minutes", type=int, default=20)
    given = parser.parse_intermixed_args()
    sizes = [int(word) for word in given.words if word.isdecimal()]
    chosen = [word for word in given.words if not word.isdecimal()] or ["day", "prometheus"]
    if "day" in chosen:
        header = "Series", "Models", "Checkpoints", "Refits", "Documents", "Scrapes", "All", "Bytes"
        print_table(
            "A day: µs of CPU and bytes written, a sample", header, map(day, sizes or [200])
        )
    if ways := [way for way in ("tcp", "prometheus") if way in chosen]:
        columns = "From", "Series", "Ready, s", "All restored, s", "Peak MB", "Cores"
        columns += "Bytes a sample", "Samples a minute", "Scrape, median / worst, s"
        runs = (daemon(way, size, given.minutes) for way in ways for size in sizes or [50_000])
        print_table("A daemon", (*columns, "Stop, s", "Folder, GB"), runs)


if __name__ == "__main__":
    main()
