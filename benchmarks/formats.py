"""StatsD, Graphite, InfluxDB and mapped JSON, against a bare asyncio loop on the same lines.

python -m benchmarks.formats [decoders] [daemon] [SHAPE ...] [STREAMS ...]

SHAPES has the names. The daemon is sent one shape of each format, unless others are named.
The lines are generated. In the daemon, models, drift and refits are at their defaults, and the
sender shares the machine. CPU time is given too, since other work on the machine changes it less.
"""

import re
import socket
import sys
import time
import tomllib
from collections.abc import Iterator

import numpy as np

from benchmarks.bare import bare_rates, cpu_of
from benchmarks.harness import print_table
from benchmarks.parser import cpu_seconds
from benchmarks.traffic import accepted
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.settings import LineLimits
from support.daemon import ANY_PORT, Daemon, wait_for

SECONDS = 12
YOUNG = 8000
"""A stream's first samples, which are timed apart."""
BATCH_BYTES = 2 << 20
LINES_AT_ONCE = 200_000
START = 1_700_000_000
# Each @ is a character of the time: ten of epoch seconds, or nineteen of an ISO date.
_EPOCH, _DATE = "@" * 10, "@" * 19
_JSON = 'kind = "duration"\nunit = "ms"\n'
SHAPES = {
    "statsd": (
        "http.server.duration:{value:.3f}|ms|#env:prod,service:shop,host:web{host},route:/r{route}",
        "",
    ),
    "graphite": (
        "servers.requests.rate;env=prod;host=web{host};route=/r{route} {value:.3f} " + _EPOCH,
        "",
    ),
    "influx": (
        "http,env=prod,host=web{host},route=/r{route} rate={value:.3f} " + _EPOCH + "000000000",
        "",
    ),
    "json": (
        '{{"ts":' + _EPOCH + '.25,"level":"info","host":"web{host}","id":"{id:x}",'
        '"http":{{"method":"GET","route":"/r{route}","status":200,"took":{value:.3f}}}}}',
        _JSON + 'stream = "api.{host}.{http.route}"\nvalue = "http.took"\ntime = "ts"',
    ),
    "statsd-short": ("web{host}.r{route}:{value:.0f}|ms|@0.1", ""),
    "statsd-gauge": ("web{host}.r{route}:{value:.1f}|g", ""),
    "graphite-short": ("web{host}.r{route} {value:.2f} " + _EPOCH, ""),
    "influx-fields": (
        'net,host=web{host},if=eth{route} in={value:.1f},out={value:.0f}i,state="up" '
        + _EPOCH
        + "000000000",
        "",
    ),
    "json-short": (
        '{{"name": "web{host}.r{route}", "ms": {value:.3f}}}',
        _JSON + 'stream = "{name}"\nvalue = "ms"',
    ),
    "json-wide": (
        '{{"host":"web{host}","route":"/r{route}","took":{value:.3f},'
        + "".join(f'"text{i}":"{{id:x}}","count{i}":{{host}},' for i in range(10))
        + '"ok":true}}',
        _JSON + 'stream = "{host}.{route}"\nvalue = "took"',
    ),
    "json-where": (
        '{{"host":"web{host}.r{route}","path":"/orders/{id:x}","took":{value:.3f}}}',
        _JSON + 'stream = "{host}"\nvalue = "took"\nwhere = ["path=/orders/*"]',
    ),
    "json-escaped": (
        '{{"host":"web{host}.r{route}","path":"\\/orders\\/{id:x}","took":{value:.3f}}}',
        _JSON + 'stream = "{host}"\nvalue = "took"',
    ),
    "json-dates": (
        '{{"time": "' + _DATE + '.250Z", "service": "web{host}.r{route}", "ms": {value}}}',
        _JSON + 'stream = "{service}"\nvalue = "ms"\ntime = "time"',
    ),
}
"""A line, and the keys of its format. The name starts with the format's type."""
SEPARATORS = {"statsd": b"|", "graphite": b" ", "influx": b" ", "json": b","}
"""What the bare loop splits a line at."""


def shape(name: str) -> tuple[str, bytes, str]:
    """A line, its separator and the source's format."""
    (line, keys), type_ = SHAPES[name], name.partition("-")[0]
    return line, SEPARATORS[type_], f'type = "{type_}"\n{keys}'


class Traffic:
    """Lines of interleaved streams. Each round of the streams shares a time, a second later."""

    def __init__(self, line: str, streams: int) -> None:
        rng, self.lines = np.random.default_rng(0), LINES_AT_ONCE
        values = rng.lognormal(rng.choice([2.0, 4.0], self.lines), 0.8).tolist()
        order = rng.permutation(streams).tolist() * (self.lines // streams + 1)
        text = "".join(
            line.format(value=value, host=stream // 10, route=stream % 10, id=hash(value)) + "\n"
            for value, stream in zip(values, order, strict=False)
        )
        self.samples = self.lines * line.count("{value")
        self._bytes = np.frombuffer(bytearray(text.encode()), np.uint8)
        self._width = len(_DATE) if _DATE in line else len(_EPOCH)
        starts = [found.start() for found in re.finditer("@" * self._width, text)]
        self._starts, self._rounds = np.array(starts, int), np.arange(len(starts)) // streams
        self._span, self._second = self.lines // streams + 1, START

    def take(self) -> bytes:
        seconds = self._second + np.arange(self._span)
        self._second += self._span
        times = seconds.astype("datetime64[s]") if self._width == len(_DATE) else seconds
        spelled = f"S{self._width}"
        at_each_byte = np.ndarray(self._bytes.size - self._width, spelled, self._bytes, 0, (1,))
        at_each_byte[self._starts] = times.astype(spelled)[self._rounds]
        return self._bytes.tobytes()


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
            total = before + sent // traffic.lines * traffic.samples
            wait_for(lambda: time.sleep(0.2) or accepted(daemon) == total, 300)
            return sent / (time.perf_counter() - start), sent / (cpu() - used)

        young, _ = send(YOUNG * streams, 0)
        return *send(0, SECONDS), young


def daemon_rows(names: list[str], counts: list[int]) -> Iterator[list[object]]:
    for name in names:
        line, separator, settings = shape(name)
        for streams in counts:
            traffic = Traffic(line, streams)
            plain, plain_cpu = bare_rates(traffic.take(), separator)
            ours, ours_cpu, young = daemon_rates(traffic, settings, streams)
            chunked, _ = bare_rates(traffic.take(), separator, in_chunks=True)
            ratios = ours / plain, ours_cpu / plain_cpu, young / plain, ours / chunked
            rates = (f"{count:,.0f}" for count in (streams, plain, ours))
            yield [name, *rates, *(f"{ratio:.2f}" for ratio in ratios)]


def decoder_rows(names: list[str], counts: list[int]) -> Iterator[list[object]]:
    for name in names:
        line, _, settings = shape(name)
        for streams in counts:
            data = Traffic(line, streams).take()[:BATCH_BYTES].rpartition(b"\n")[0]
            lines = data.count(b"\n") + 1

            def fresh(settings: str = settings):
                return make_decoder(FormatSettings(**tomllib.loads(settings)), LineLimits())

            decode = fresh().decode
            assert sum(s.records for s in decode(data).samples) == lines * line.count("{value")
            known = cpu_seconds(lambda: decode(data), 15)  # noqa: B023
            new = cpu_seconds(lambda: fresh().decode(data), 2) - known  # noqa: B023
            each = f"{known / lines * 1e9:.0f}", f"{new / min(streams, lines) * 1e6:.0f}"
            yield [name, f"{streams:,}", len(data) // lines, *each]


def main(words: tuple[str, ...] = ()) -> None:
    names = [word for word in words if word in SHAPES]
    counts = [int(word) for word in words if word.isdecimal()] or [200, 2000]
    if "daemon" not in words:
        header = "Format", "Streams", "Bytes a line", "ns a line", "µs a new series"
        print_table("Decoding a batch of 2 MB", header, decoder_rows(names or [*SHAPES], counts))
    if "decoders" not in words:
        columns = "Format", "Streams", "Bare lines/s", "Daemon's", "Ratio", "Per CPU second"
        columns += (f"In a stream's first {YOUNG:,} samples", "Against a loop that reads chunks")
        rows = daemon_rows(names or [*SEPARATORS], counts)
        print_table("Over TCP, with all models on", columns, rows)


if __name__ == "__main__":
    main(tuple(sys.argv[1:]))
