"""Input far past the default limits: memory stays bounded, and another stream stays exact.

python -m benchmarks.limits
"""

import contextlib
import resource
import socket
import subprocess
from collections.abc import Iterable, Iterator

from benchmarks.harness import print_table
from benchmarks.traffic import megabytes
from support.daemon import ANY_PORT, Daemon, wait_for

CASES = {
    "an endless line, 2 GB": lambda: (b"1 " * 500_000 for _ in range(2000)),
    "1e7 flow ids": lambda: numbered(b"flows gap 0.5 flow=%d\n", 10_000_000),
    "JSON nested 100,000 deep": lambda: [b'{"stream":' + b"[" * 100_000 + b"\n"] * 1000,
    "invalid UTF-8": lambda: numbered(b"\xff\xfe%d gap 1\n", 100_000),
    "a lone surrogate": lambda: numbered(b'{"stream":"\\ud800%d","kind":"gap","value":1}\n', 10**5),
    "2,000 idle connections": list,
    "1e6 stream names": lambda: numbered(b"name%d gap 1\n", 1_000_000),
}


def numbered(template: bytes, count: int) -> Iterator[bytes]:
    for first in range(0, count, 100_000):
        yield b"".join(template % i for i in range(first, first + 100_000))


def endure(daemon: Daemon, chunks: Iterable[bytes], idle: int) -> tuple[str, ...]:
    before = daemon.document("good")["samples"]
    with contextlib.ExitStack() as stack:
        for _ in range(idle):
            stack.enter_context(socket.create_connection(daemon.tcp))
        connection = stack.enter_context(socket.create_connection(daemon.tcp))
        for chunk in chunks:
            connection.sendall(chunk)
        connection.sendall(b"\ngood gap 1\n")
        wait_for(lambda: daemon.document("good")["samples"] == before + 1, 300)
        check = subprocess.run(["promtool", "check", "metrics"], input=daemon.get("/metrics")[1])
        rejected = daemon.metric("streamfit_rejected_total")
        return f"{megabytes(daemon):.0f}", f"{rejected:,.0f}", "no" if check.returncode else "yes"


if __name__ == "__main__":
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)
    with Daemon("--tcp", ANY_PORT, config="limits.streams = 20_000") as running:
        running.send(b"good gap 1\n")
        running.wait_for_samples("good", 1)
        rows = (
            (name, *endure(running, chunks(), 2000 * ("idle" in name)))
            for name, chunks in {"at rest": list, **CASES}.items()
        )
        print_table("One after another", ("Input", "MB", "Rejected so far", "/metrics valid"), rows)
