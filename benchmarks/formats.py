"""StatsD, Graphite, InfluxDB and mapped JSON, against a bare asyncio loop on the same lines.

python -m benchmarks.formats [decoders] [daemon] [statsd] [graphite] [influx] [json] [STREAMS ...]

The lines are generated. In the daemon, models, drift and refits are at their defaults, and the
sender shares the machine. CPU time is given too, since other work on the machine changes it less.
"""

import asyncio
import multiprocessing
import os
import socket
import sys
import time
import tomllib
from collections.abc import Iterator
from multiprocessing.connection import Connection
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from benchmarks.parser import cpu_seconds
from benchmarks.traffic import accepted
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.settings import LineLimits
from support.daemon import ANY_PORT, Daemon, wait_for

SECONDS = 15
YOUNG = 8000
"""A stream's first samples, which are timed apart."""
BATCH_BYTES = 2 << 20
LINES_AT_ONCE = 200_000
# A line, what the bare loop splits it at, and the source's format. Each @ is a digit of the time.
FORMATS = {
    "statsd": (
        "http.server.duration:{value:.3f}|ms|#env:prod,service:shop,host:web{host},route:/r{route}",
        b"|",
        'type = "statsd"',
    ),
    "graphite": (
        "servers.requests.rate;env=prod;host=web{host};route=/r{route} {value:.3f} 17@@@@@@@@",
        b" ",
        'type = "graphite"',
    ),
    "influx": (
        "http,env=prod,host=web{host},route=/r{route} rate={value:.3f} 17@@@@@@@@000000000",
        b" ",
        'type = "influx"',
    ),
    "json": (
        '{{"ts":17@@@@@@@@.25,"level":"info","host":"web{host}","id":"{id:x}",'
        '"http":{{"method":"GET","route":"/r{route}","status":200,"took":{value:.3f}}}}}',
        b",",
        'type = "json"\nstream = "api.{host}.{http.route}"\nkind = "duration"\n'
        'value = "http.took"\nunit = "ms"\ntime = "ts"',
    ),
}


class Traffic:
    """Lines of interleaved streams, whose times move on each time that they are taken."""

    def __init__(self, line: str, streams: int) -> None:
        rng, self.lines = np.random.default_rng(0), LINES_AT_ONCE
        values = rng.lognormal(rng.choice([2.0, 4.0], self.lines), 0.8).tolist()
        order = rng.permutation(streams).tolist() * (self.lines // streams + 1)
        text = "".join(
            line.format(value=value, host=stream // 10, route=stream % 10, id=hash(value)) + "\n"
            for value, stream in zip(values, order, strict=False)
        )
        self._bytes = np.frombuffer(bytearray(text.encode()), np.uint8)
        self._places = np.flatnonzero(self._bytes == ord("@")).reshape(-1, 8)
        self._rounds = np.arange(len(self._places)) // streams
        self._span, self._second = self.lines // streams + 1, 0

    def take(self) -> bytes:
        seconds = self._second + np.arange(self._span)
        digits = (seconds[:, None] // 10 ** np.arange(7, -1, -1) % 10 + ord("0")).astype(np.uint8)
        self._bytes[self._places] = digits[self._rounds]
        self._second += self._span
        return self._bytes.tobytes()


def serve_bare(pipe: Connection, separator: bytes) -> None:
    """An asyncio server that only reads each line and splits it."""

    async def handle(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while line := await reader.readline():
            line.split(separator)
        writer.close()

    async def main() -> None:
        server = await asyncio.start_server(handle, "127.0.0.1", 0)
        pipe.send(server.sockets[0].getsockname())
        await server.serve_forever()

    asyncio.run(main())


def cpu_of(pids: list[int]) -> float:
    fields = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(f[11]) + int(f[12]) for f in fields) / os.sysconf("SC_CLK_TCK")


def bare(traffic: Traffic, separator: bytes) -> tuple[float, float]:
    """Lines a second, and a second of CPU."""
    ours, theirs = multiprocessing.Pipe()
    process = multiprocessing.Process(target=serve_bare, args=[theirs, separator])
    process.start()
    try:
        address, data, sent = ours.recv(), traffic.take(), 0
        start, cpu = time.perf_counter(), cpu_of([process.pid])
        with socket.create_connection(address) as connection:
            while time.perf_counter() - start < SECONDS / 3:
                connection.sendall(data)
                sent += traffic.lines
            connection.shutdown(socket.SHUT_WR)
            connection.recv(1)
        return sent / (time.perf_counter() - start), sent / (cpu_of([process.pid]) - cpu)
    finally:
        process.kill()
        process.join()


def daemon_rates(traffic: Traffic, settings: str, streams: int) -> tuple[float, float, float]:
    """The same for a daemon, until it has counted every line; and its rate while streams are new.

    A new stream's models cost some milliseconds to start, in whatever format it arrives.
    """
    config = f'[[sources]]\ntype = "tcp"\naddress = "{ANY_PORT}"\n[sources.format]\n{settings}'
    with Daemon(config=config) as daemon, socket.create_connection(daemon.tcp) as connection:

        def cpu() -> float:
            return cpu_of([daemon.process.pid, *daemon.children()])

        def send(lines: int, seconds: float) -> tuple[float, float]:
            before, sent, start, used = accepted(daemon), 0, time.perf_counter(), cpu()
            while sent < lines or time.perf_counter() - start < seconds:
                connection.sendall(traffic.take())
                sent += traffic.lines
            wait_for(lambda: time.sleep(0.2) or accepted(daemon) == before + sent, 300)
            return sent / (time.perf_counter() - start), sent / (cpu() - used)

        young, _ = send(YOUNG * streams, 0)
        return *send(0, SECONDS), young


def daemon_rows(names: list[str], counts: list[int]) -> Iterator[list[object]]:
    for name in names:
        line, separator, settings = FORMATS[name]
        for streams in counts:
            traffic = Traffic(line, streams)
            plain, plain_cpu = bare(traffic, separator)
            ours, ours_cpu, young = daemon_rates(traffic, settings, streams)
            ratios = (f"{r:.2f}" for r in (ours / plain, ours_cpu / plain_cpu, young / plain))
            yield [name, f"{streams:,}", f"{plain:,.0f}", f"{ours:,.0f}", *ratios]


def decoder_rows(names: list[str], counts: list[int]) -> Iterator[list[object]]:
    for name in names:
        line, _, settings = FORMATS[name]
        for streams in counts:
            data = Traffic(line, streams).take()[:BATCH_BYTES].rpartition(b"\n")[0]
            lines = data.count(b"\n") + 1

            def fresh(settings: str = settings):
                return make_decoder(FormatSettings(**tomllib.loads(settings)), LineLimits())

            decode = fresh().decode
            assert sum(samples.records for samples in decode(data).samples) == lines
            known = cpu_seconds(lambda: decode(data), 25)  # noqa: B023
            new = cpu_seconds(lambda: fresh().decode(data), 3) - known  # noqa: B023
            each = f"{known / lines * 1e9:.0f}", f"{new / min(streams, lines) * 1e6:.0f}"
            yield [name, f"{streams:,}", len(data) // lines, *each]


def main(words: tuple[str, ...] = ()) -> None:
    names = [word for word in words if word in FORMATS] or list(FORMATS)
    counts = [int(word) for word in words if word.isdecimal()] or [200, 2000]
    if "daemon" not in words:
        header = "Format", "Streams", "Bytes a line", "ns a line", "µs a new series"
        print_table("Decoding a batch of 2 MB", header, decoder_rows(names, counts))
    if "decoders" not in words:
        columns = "Format", "Streams", "Bare lines/s", "Daemon's", "Ratio", "Per CPU second"
        columns += (f"In a stream's first {YOUNG:,} samples",)
        print_table("Over TCP, with all models on", columns, daemon_rows(names, counts))


if __name__ == "__main__":
    main(tuple(sys.argv[1:]))
