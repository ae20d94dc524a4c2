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


def fill(daemon: Daemon, streams: int) -> None:
    rows = [line.partition(b" ")[2] for line in payload(1, _LINE, 101).splitlines(keepends=True)]
    with socket.create_connection(daemon.tcp) as connection:
        for turn in range(FULL // _LINE):
            for stream in range(streams):
                connection.sendall(b"edge%d.eth0 %b" % (stream, rows[(stream + turn) % len(rows)]))
    wait_for(lambda: accepted(daemon) == streams * FULL, 300, 1.0)


def oldest_refit(daemon: Daemon) -> float:
    ages = re.findall(r"^streamfit_refit_age_seconds\{.*\} (\S+)$", daemon.metrics(), re.MULTILINE)
    return max(map(float, ages))


def measure(streams: int) -> tuple[str, ...]:
    trickle = [payload(streams, 20, streams, seed) for seed in range(30)]
    with (
        tempfile.TemporaryDirectory() as state,
        Daemon("--tcp", ANY_PORT, "--state", state) as daemon,
        polling(lambda: fetch(daemon, "/healthz"), 0.1) as probes,
    ):
        filling, _ = timed(lambda: fill(daemon, streams), 1)
        ages: list[float] = []
        rng = np.random.default_rng(0)
        with (
            polling(lambda: daemon.send(trickle[rng.integers(len(trickle))]), 1.0),
            polling(lambda: fetch(daemon, "/metrics"), 15.0) as scrapes,
            polling(lambda: ages.append(oldest_refit(daemon)), 20.0),
        ):
            # Twice round, so that the first fits are seen as well as the later ones.
            start = time.monotonic()
            goal = daemon.metric("streamfit_refits_total", model="map") + 2 * streams
            wait_for(lambda: daemon.metric("streamfit_refits_total", model="map") > goal, 900, 21)
            period = (time.monotonic() - start) / 2
        series = daemon.metrics().count("{stream=")
        return (
            f"{streams:,}",
            f"{filling:.0f}",
            f"{megabytes(daemon, 'VmHWM'):,.0f}",
            f"{period:.0f}",
            f"{max(ages):.0f}",
            f"{series:,}",
            f"{np.median(scrapes):.2f} / {max(scrapes):.2f}",
            f"{np.quantile(probes, 0.99) * 1e3:.0f}",
        )


if __name__ == "__main__":
    header = ("Streams", "Fill, s", "Peak MB", "Refit period, s", "Longest wait for a refit, s")
    header += ("Series", "Scrape, median / worst, s", "/healthz p99, ms")
    sizes = [int(word) for word in sys.argv[1:]] or [1000, 10_000]
    print_table("Many streams, with checkpoints", header, map(measure, sizes))
