"""Payloads for the daemon's benchmarks, and ways to watch a daemon while it takes them."""

import contextlib
import http.client
import re
import socket
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from support.daemon import Daemon


def payload(streams: int, values_a_line: int, lines: int, seed: int = 0) -> bytes:
    """Steady gaps from a mixture of two lognormals, with the streams interleaved."""
    rng, shape = np.random.default_rng(seed), (lines, values_a_line)
    rows = rng.lognormal(rng.choice([-7.0, -5.0], shape), 0.8).tolist()
    template = "edge%d.eth0 gap" + " %.9f" * values_a_line + "\n"
    return "".join(template % (i % streams, *row) for i, row in enumerate(rows)).encode()


def accepted(daemon: Daemon) -> int:
    """The samples of all streams."""
    counts = re.findall(r"^streamfit_samples_total\{.*\} (\S+)$", daemon.metrics(), re.MULTILINE)
    return sum(map(int, counts))


def megabytes(daemon: Daemon, key: str = "VmRSS") -> float:
    """Resident memory, or with "VmHWM" its peak, and what the children have that is not shared."""

    def read(pid: int, key: str) -> int:
        return int(re.search(rf"{key}:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[1])

    children = sum(read(pid, "RssAnon") for pid in daemon.children())
    return (read(daemon.process.pid, key) + children) * 1024 / 1e6


def send_paced(
    address: tuple[str, int], data: bytes, bytes_a_second: float, seconds: float
) -> None:
    """Send the data again and again, evenly, and end at the end of a line."""
    with socket.create_connection(address) as connection:
        start, sent, step = time.monotonic(), 0, max(int(bytes_a_second / 200), 1)
        while time.monotonic() - start < seconds:
            offset = sent % len(data)
            end = data.find(b"\n", min(offset + step, len(data) - 1)) + 1
            connection.sendall(memoryview(data)[offset:end])
            sent += end - offset
            time.sleep(max(start + sent / bytes_a_second - time.monotonic(), 0))


@contextlib.contextmanager
def polling(work: Callable[[], object], pause: float) -> Iterator[list[float]]:
    """Repeat the work in a thread. The list grows by the seconds that each turn took."""
    seconds: list[float] = []
    done = threading.Event()

    def repeat() -> None:
        while not done.wait(pause):
            start = time.perf_counter()
            work()
            seconds.append(time.perf_counter() - start)

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield seconds
    finally:
        done.set()
        thread.join()


def fetch(daemon: Daemon, path: str) -> int:
    """Get a page on a new connection, as a probe does, and return its length."""
    with contextlib.closing(http.client.HTTPConnection(*daemon.http, timeout=60)) as connection:
        connection.request("GET", path)
        response = connection.getresponse()
        return sum(map(len, iter(lambda: response.read(1 << 20), b"")))
