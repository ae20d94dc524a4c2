"""Reading speed of each file format, and how it grows with the input."""

import gzip
import struct
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table, timed
from streamfit.ingest.files.options import InputOptions
from streamfit.ingest.files.reader import FileReader

START = 1_766_188_800


def gaps(count: int) -> list[float]:
    return np.random.default_rng(1).exponential(0.01, count).tolist()


def dates(count: int, unit: str = "us") -> list[str]:
    micros = (START + np.cumsum(gaps(count))) * 1e6
    return np.datetime_as_string(micros.astype("datetime64[us]"), unit).tolist()


def plain(count: int) -> bytes:
    return "".join(f"{gap!r}\n" for gap in gaps(count // 10)).encode() * 10


def table(count: int) -> bytes:
    rows = (f"{date},{gap:.6f},web\n" for date, gap in zip(dates(count), gaps(count), strict=True))
    return ("time,latency,host\n" + "".join(rows)).encode()


def european_table(count: int) -> bytes:
    rows = (
        f'"{d[8:10]}.{d[5:7]}.{d[:4]} {d[11:]}";"{gap:.6f}";"web"\r\n'.replace('"0.', '"0,')
        for d, gap in zip(dates(count, "s"), gaps(count), strict=True)
    )
    return ("Zeit;Dauer;Host\r\n" + "".join(rows)).encode("utf-16")


def json_lines(count: int) -> bytes:
    rows = zip(dates(count), gaps(count), strict=True)
    return "".join(f'{{"ts":"{d}Z","req":{{"took":{gap:.6f}}}}}\n' for d, gap in rows).encode()


def access_log(count: int) -> bytes:
    rest = '"GET /index.html HTTP/1.1" 200 1497 "-" "Mozilla/5.0 (X11; Linux x86_64)"'
    return "".join(
        f"10.0.{i % 50}.{i % 199} - - [20/Dec/2025:{date[11:]} +0000] {rest}\n"
        for i, date in enumerate(dates(count, "s"))
    ).encode()


def timed_log(count: int) -> bytes:
    lines = zip(access_log(count).splitlines(), gaps(count), strict=True)
    return b"".join(b"%b %.3f\n" % pair for pair in lines)


def capture(count: int) -> bytes:
    start = bytes(12) + bytes.fromhex("0800 4500 001c 0000 0000 4011 0000 0a000001 0a000002")
    return struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 1) + b"".join(
        struct.pack("<IIII", START + i // 1000, i % 1000 * 1000, 42, 42)
        + start
        + struct.pack(">HHHH", 1024 + i // 100 % 60_000, 53, 8, 0)
        for i in range(count)
    )


FILES: list[tuple[str, Callable[[int], bytes], int, dict[str, str]]] = [
    ("one value a line, 17 digits", plain, 10**7, {}),
    ("the same, gzip", lambda count: gzip.compress(plain(count), 1), 10**7, {}),
    ("CSV, ISO dates", table, 10**6, {"kind": "duration"}),
    ("CSV, UTF-16, quoted, decimal commas", european_table, 10**6, {"kind": "duration"}),
    ("JSON Lines", json_lines, 10**6, {"kind": "duration"}),
    ("Combined Log Format", access_log, 10**6, {}),
    ("the same, with request times", timed_log, 10**6, {}),
    ("pcap, 100 packets a flow", capture, 10**6, {}),
]


def seconds_to_read(path: Path, content: bytes, count: int, flags: dict[str, str]) -> float:
    path.write_bytes(content)

    def read() -> int:
        reader = FileReader(InputOptions(str(path), **flags), lambda _: None, follow=False)
        return sum(len(samples.values) for batch in reader for samples in batch.samples)

    seconds, found = timed(read, repeat=2)
    assert found == count
    return seconds


def file_rows(path: Path) -> Iterator[list[str]]:
    for name, make, count, flags in FILES:
        tenth, whole = (seconds_to_read(path, make(n), n, flags) for n in (count // 10, count))
        yield [name, f"{count:,}", f"{whole:.2f}", f"{count / whole:,.0f}", f"{whole / tenth:.1f}"]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        header = ["Format", "Records", "Seconds", "Records a second", "Time against a tenth"]
        print_table("Reading files", header, file_rows(Path(folder, "input")))


if __name__ == "__main__":
    main()
