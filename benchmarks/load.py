"""The daemon's top rate over TCP and UDP, its latency under load, and its start-up time.

python -m benchmarks.load [tcp] [udp] [start]

Models, drift and refits are at their defaults, and the sender shares the machine.
"""

import socket
import subprocess
import sys
import tempfile
import time

import numpy as np

from benchmarks.bare import bare_rates
from benchmarks.harness import print_table, timed
from benchmarks.traffic import accepted, fetch, payload, polling, send_paced
from support.daemon import ANY_PORT, Daemon, wait_for

STREAMS = 100
SECONDS = 20


def top_rate(data: bytes, values: int) -> float:
    """Values a second from a fresh daemon's first byte until it has counted every one."""
    with Daemon("--tcp", ANY_PORT) as daemon:
        start, sent = time.perf_counter(), 0
        with socket.create_connection(daemon.tcp) as connection:
            while time.perf_counter() - start < SECONDS:
                connection.sendall(data)
                sent += values
        wait_for(lambda: accepted(daemon) == sent)
        return sent / (time.perf_counter() - start)


def latency(data: bytes, lines_a_second: float) -> tuple[str, ...]:
    with (
        tempfile.TemporaryDirectory() as state,
        Daemon("--tcp", ANY_PORT, "--state", state, config="state.checkpoint_every = 5") as daemon,
        polling(lambda: fetch(daemon, "/metrics"), 2.0),
        polling(lambda: fetch(daemon, "/healthz"), 0.02) as seconds,
    ):
        send_paced(daemon.tcp, data, lines_a_second * len(data) / data.count(b"\n"), 2 * SECONDS)
    quantiles = np.quantile(seconds, [0.5, 0.99, 1]) * 1e3
    return f"{lines_a_second:,.0f}", *(f"{ms:.1f}" for ms in quantiles)


def tcp() -> None:
    single, packed = payload(STREAMS, 1, 3_000_000), payload(STREAMS, 100, 100_000)
    bare, _ = bare_rates(single)
    rates = {"1": top_rate(single, 3_000_000), "100": top_rate(packed, 10_000_000)}
    rows = [("baseline", "1", f"{bare:,.0f}", "")]
    rows += [("streamfit", n, f"{rate:,.0f}", f"{rate / bare:.1f}") for n, rate in rates.items()]
    print_table("TCP, 100 streams", ("", "Values a line", "Values/s", "Times the baseline"), rows)
    print_table(
        "/healthz at half the top rate, with refits, scrapes and checkpoints",
        ("Lines/s", "Median, ms", "99th percentile, ms", "Worst, ms"),
        [latency(single, rates["1"] / 2)],
    )


def udp_run(lines: list[bytes], per_second: int, seconds: int) -> tuple[str, ...]:
    with Daemon("--udp", ANY_PORT) as daemon, socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.connect(daemon.udp)
        total, start = per_second * seconds, time.monotonic()
        with polling(lambda: fetch(daemon, "/metrics"), 2.0):
            for first in range(0, total, 100):
                offset = first % len(lines)
                for line in lines[offset : offset + 100]:
                    sender.send(line)
                if (early := start + first / per_second - time.monotonic()) > 0:
                    time.sleep(early)
            rate = total / (time.monotonic() - start)

        def dropped() -> int:
            full = daemon.metric("streamfit_rejected_total", reason="queue_full")
            return int(daemon.metric("streamfit_udp_kernel_drops_total") + full)

        wait_for(lambda: accepted(daemon) + dropped() == total)
        return tuple(f"{n:,.0f}" for n in (rate, total, accepted(daemon), dropped()))


def udp() -> None:
    lines = payload(STREAMS, 1, 500_000).splitlines()
    runs = (udp_run(lines, rate, seconds) for rate, seconds in ((50_000, 30), (1_000_000, 3)))
    print_table("UDP", ("Datagrams/s", "Sent", "Accepted", "Counted as dropped"), runs)


def start() -> None:
    def until_ready(env: dict[str, str]) -> None:
        with Daemon("--tcp", ANY_PORT, env=env):
            pass

    command = [sys.executable, "-m", "streamfit", "--help"]
    with tempfile.TemporaryDirectory() as cache:
        env = {"NUMBA_CACHE_DIR": cache}
        runs = {
            "ready, cold cache": timed(lambda: until_ready(env), 1),
            "ready, warm cache": timed(lambda: until_ready(env)),
            "--help": timed(lambda: subprocess.run(command, capture_output=True, check=True)),
        }
    print_table("Start-up", ("", "Seconds"), [(k, f"{run[0]:.2f}") for k, run in runs.items()])


if __name__ == "__main__":
    for name in sys.argv[1:] or ("tcp", "udp", "start"):
        {"tcp": tcp, "udp": udp, "start": start}[name]()
