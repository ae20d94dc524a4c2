"""Memory, refit period and scrape time with many streams whose windows are full.

python -m benchmarks.scale [STREAMS ...]

Each stream gets 125,000 gaps, and then 20 a second. 10,000 streams take about a quarter of an hour.
"""

import re
import socket
import sys
import tempfile
import time

import numpy as np

from benchmarks.harness import print_table, timed
from benchmarks.traffic import accepted, fetch, megabytes, payload, polling
from support.daemon import ANY_PORT, Daemon, wait_for

FULL = 125_000
_LINE = 5000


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


def refits(daemon: Daemon) -> tuple[float, int, float]:
    """The time, the number of refits so far, and the longest that samples have waited for one."""
    text = daemon.metrics()
    done = re.search(r'^streamfit_refits_total\{model="map"\} (\S+)$', text, re.MULTILINE)[1]
    ages = re.findall(r"^streamfit_refit_age_seconds\{.*\} (\S+)$", text, re.MULTILINE)
    return time.monotonic(), int(float(done)), max(map(float, ages))


def measure(streams: int) -> tuple[str, ...]:
    rows, rng = rows_of(20, 50_000), np.random.default_rng(0)
    with (
        tempfile.TemporaryDirectory() as state,
        Daemon("--tcp", ANY_PORT, "--state", state) as daemon,
        polling(lambda: fetch(daemon, "/healthz"), 0.1) as probes,
    ):
        filling, _ = timed(lambda: fill(daemon, streams), 1)
        seen, scrapes = [refits(daemon)], []
        with polling(lambda: trickle(daemon, streams, rows, rng), 1.0):
            while seen[-1][1] < seen[0][1] + 2 * streams:
                time.sleep(15)
                scrapes.append(timed(lambda: fetch(daemon, "/metrics"), 1)[0])
                seen.append(refits(daemon))
                print(f"{seen[-1][1]:,} refits, {megabytes(daemon):,.0f} MB", file=sys.stderr)
        times, counts, ages = np.transpose(seen)
        rounds = np.diff(np.interp(counts[0] + streams * np.arange(3), counts, times))
        return (
            f"{streams:,}",
            f"{filling:.0f}",
            f"{megabytes(daemon, 'VmHWM'):,.0f}",
            f"{rounds[0]:.0f} / {rounds[1]:.0f}",
            f"{ages.max():.0f}",
            f"{daemon.metrics().count('{stream='):,}",
            f"{np.median(scrapes):.2f} / {max(scrapes):.2f}",
            f"{np.quantile(probes, 0.99) * 1e3:.0f}",
        )


if __name__ == "__main__":
    header = ("Streams", "Fill, s", "Peak MB", "First / second round, s", "Longest wait, s")
    header += ("Series", "Scrape, median / worst, s", "/healthz p99, ms")
    sizes = [int(word) for word in sys.argv[1:]] or [1000, 10_000]
    print_table("Many streams, with checkpoints", header, map(measure, sizes))
