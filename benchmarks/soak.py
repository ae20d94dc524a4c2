"""Memory over a long run in which streams and flows come and go.

python -m benchmarks.soak [MINUTES]
"""

import socket
import sys
import tempfile
import time

import numpy as np

from benchmarks.harness import print_table
from benchmarks.traffic import accepted, fetch, megabytes, payload, polling
from support.daemon import ANY_PORT, Daemon

CONFIG = "limits.expire_after = 30\ndefaults.flows.idle = 10"
STEADY_LINES = 200_000
"""A second, over 100 streams that stay."""


def churn(second: int, rng: np.random.Generator) -> bytes:
    """Ten new streams a second that live for 20 s, and 2,000 flows of which half never end."""
    lines = [
        f"pod{born}.{i} gap {' '.join(map('{:.6f}'.format, rng.exponential(size=20)))}\n"
        for born in range(second - 20, second)
        for i in range(10)
    ]
    times = 1.8e9 + second + np.sort(rng.random(10_000))
    lines += [
        f"web{flow % 5} time {time:.6f} flow={second}.{flow}{' end' * (i > 9000 and flow % 2)}\n"
        for i, (time, flow) in enumerate(zip(times, rng.integers(0, 2000, 10_000), strict=True))
    ]
    return "".join(lines).encode()


def soak(minutes: int):
    steady = [payload(100, 1, STEADY_LINES, seed) for seed in range(10)]
    rng = np.random.default_rng(0)
    with (
        tempfile.TemporaryDirectory() as state,
        Daemon("--tcp", ANY_PORT, "--state", state, config=CONFIG) as daemon,
        polling(lambda: fetch(daemon, "/metrics"), 15.0),
        socket.create_connection(daemon.tcp) as connection,
    ):
        start = time.monotonic()
        for second in range(1, 60 * minutes + 1):
            connection.sendall(steady[rng.integers(len(steady))] + churn(second, rng))
            time.sleep(max(start + second - time.monotonic(), 0))
            if second % 60 == 0:
                names = ("streams", "streams_expired_total", "open_flows")
                counts = [accepted(daemon), *(daemon.metric(f"streamfit_{n}") for n in names)]
                yield second // 60, *(f"{n:,.0f}" for n in (megabytes(daemon), *counts))


if __name__ == "__main__":
    header = ("Minute", "MB", "Samples in live streams", "Streams", "Expired", "Open flows")
    print_table("Soak", header, soak(int(sys.argv[1]) if sys.argv[1:] else 15))
