"""Memory, refit period and scrape time with many streams whose windows are full.

python -m benchmarks.scale [fill] [STREAMS ...]

Each stream has four weeks of history and 125,000 gaps, which are generated, and then gets 20 gaps a
second for two minutes. A few streams are fed that past, and their state is stored under many names.
With `fill`, every stream is sent its 125,000 gaps instead, which takes 10,000 streams ten minutes.
"""

import re
import socket
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.bare import cpu_of
from benchmarks.fleet import SETTINGS, bytes_written, states_of, store_copies
from benchmarks.harness import print_table, timed
from benchmarks.traffic import accepted, fetch, megabytes, payload, polling
from streamfit.engine.engine import Engine
from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.lines import parse_lines
from support.daemon import ANY_PORT, Daemon, wait_for

FULL = 125_000
_LINE = 5000
SECONDS = 120


def rows_of(values_a_line: int, lines: int) -> list[bytes]:
    """Lines without their stream's name."""
    data = payload(1, values_a_line, lines)
    return [line.partition(b" ")[2] for line in data.splitlines(keepends=True)]


def trickle(daemon: Daemon, streams: int, rows: list[bytes], rng: np.random.Generator) -> None:
    chosen = enumerate(rng.integers(len(rows), size=streams).tolist())
    daemon.send(b"".join(b"edge%d.eth0 %b" % (stream, rows[row]) for stream, row in chosen))


def fill(daemon: Daemon, streams: int) -> None:
    rows = rows_of(_LINE, 101)
    with socket.create_connection(daemon.tcp) as connection:
        for turn in range(FULL // _LINE):
            for stream in range(streams):
                connection.sendall(b"edge%d.eth0 %b" % (stream, rows[(stream + turn) % len(rows)]))
    wait_for(lambda: accepted(daemon) == streams * FULL, 300, 1.0)


def store_full(folder: Path, streams: int) -> None:
    now, rng = time.time(), np.random.default_rng(0)
    engine = Engine(lambda name: SETTINGS, clock=lambda: now)
    rows = rows_of(_LINE, 101)
    for name in range(3):
        gaps = rng.exponential(12, 28 * 7200)
        at = now - gaps[::-1].cumsum()[::-1]
        engine.feed(Batch([Samples(f"s{name}", "gap", gaps, gaps.size, at)]))
        chosen = rng.permutation(len(rows))[: 2 * FULL // _LINE]
        engine.feed(parse_lines(b"".join(b"s%d %b" % (name, rows[row]) for row in chosen)))
    store_copies(folder, states_of(engine), streams, "edge{}.eth0".format)


def reading(metrics: str, series: str) -> float:
    found = re.search(rf"^streamfit_{re.escape(series)} (\S+)$", metrics, re.MULTILINE)
    return float(found[1]) if found else np.nan


def measure(streams: int, by_sending: bool) -> tuple[str, ...]:
    rows, rng = rows_of(20, 50_000), np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as state:
        if not by_sending:
            store_full(Path(state), streams)
        with (
            Daemon("--tcp", ANY_PORT, "--state", state) as daemon,
            polling(lambda: fetch(daemon, "/healthz"), 0.1) as probes,
        ):
            daemon.wait_for_log(r"restored \d+ streams", 300)
            if by_sending:
                fill(daemon, streams)
            pid, began, scrapes = daemon.process.pid, time.monotonic(), []
            cpu, written = cpu_of([pid]), bytes_written(pid)
            with polling(lambda: trickle(daemon, streams, rows, rng), 1.0):
                while time.monotonic() - began < SECONDS:
                    time.sleep(15)
                    scrapes.append(timed(daemon.metrics, 1))
            seconds, times = time.monotonic() - began, [took for took, _ in scrapes]
            refits = [reading(scrapes[i][1], 'refits_total{model="map"}') for i in (0, -1)]
            overruns = re.findall(r"a checkpoint took (\d+) s", daemon.log)
            return (
                f"{streams:,}",
                f"{megabytes(daemon, 'VmHWM'):,.0f}",
                f"{(cpu_of([pid]) - cpu) / seconds:.2f}",
                f"{streams * (seconds - 15) / max(refits[1] - refits[0], 1):.0f}",
                ", ".join(overruns) or "none",
                f"{(bytes_written(pid) - written) / seconds / 1e6:.1f}",
                f"{scrapes[-1][1].count('{stream='):,}",
                f"{np.median(times):.2f} / {max(times):.2f}",
                f"{np.quantile(probes, 0.99) * 1e3:.0f}",
            )


if __name__ == "__main__":
    header = ("Streams", "Peak MB", "Cores, without refits", "A round of refits, s")
    header += ("Checkpoints over 10 s", "MB/s written", "Series", "Scrape, median / worst, s")
    sizes = [int(word) for word in sys.argv[1:] if word.isdecimal()] or [10_000]
    runs = (measure(size, "fill" in sys.argv) for size in sizes)
    print_table("Many streams, with checkpoints", (*header, "/healthz p99, ms"), runs)
