"""The cost of parsing, and of clocks and flows, on one core: `python -m benchmarks.parser`."""

import json
import time
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import print_table
from streamfit.ingest.arrivals import Arrivals
from streamfit.ingest.batch import Samples
from streamfit.ingest.lines import parse_lines, parse_numbers, parse_records

BATCH_BYTES = 2 << 20
EPOCH = 1_766_188_800
RNG = np.random.default_rng(0)


def cpu_seconds(work: Callable[[], object], repeat: int) -> float:
    """The least CPU time of several runs, the first of which also compiles."""
    runs = []
    for _ in range(repeat):
        start = time.thread_time()
        work()
        runs.append(time.thread_time() - start)
    return min(runs)


def lines_of(make: Callable[[str, Iterator[float]], str], streams: int) -> list[bytes]:
    """One batch of lines, with the streams interleaved at random."""
    values = iter(RNG.exponential(0.003, BATCH_BYTES // 4).tolist())
    lines, size = [], 0
    for stream in RNG.integers(streams, size=BATCH_BYTES // 8).tolist():
        lines.append(make(f"edge{stream}.eth0", values).encode())
        size += len(lines[-1]) + 1
        if size > BATCH_BYTES:
            break
    return lines


def short(name: str, values: Iterator[float]) -> str:
    return f"{name} gap {next(values):.6f}"


def full(name: str, values: Iterator[float]) -> str:
    return f"{name} gap {next(values)!r}"


def hundred_short(name: str, values: Iterator[float]) -> str:
    return f"{name} gap " + " ".join(f"{next(values):.6f}" for _ in range(100))


def hundred_full(name: str, values: Iterator[float]) -> str:
    return f"{name} gap " + " ".join(repr(next(values)) for _ in range(100))


def flow_time(name: str, values: Iterator[float]) -> str:
    return f"{name} time {EPOCH + next(values):.6f} flow=c{int(next(values) * 1e6)}"


def one_json(name: str, values: Iterator[float]) -> str:
    return json.dumps({"stream": name, "kind": "gap", "value": next(values)})


def hundred_json(name: str, values: Iterator[float]) -> str:
    return json.dumps({"stream": name, "kind": "gap", "values": [next(values) for _ in range(100)]})


def split_and_float(data: bytes) -> None:
    """The least that a parser in Python does."""
    for line in data.split(b"\n"):
        if line[0] == ord("{"):
            json.loads(line)
            continue
        for token in line.split()[2:]:
            if not token.startswith(b"flow="):
                float(token)


def parser_rows() -> Iterator[tuple[object, ...]]:
    for title, make, streams in (
        ("1 value a line, 6 decimals", short, 100),
        ("1 value a line, 17 digits", full, 100),
        ("1 value a line, 17 digits", full, 10_000),
        ("1 value a line, a new name on each", short, 10**9),
        ("100 values a line, 6 decimals", hundred_short, 100),
        ("100 values a line, 17 digits", hundred_full, 100),
        ("1 time a line, with a flow", flow_time, 100),
        ("JSON, 1 value", one_json, 100),
        ("JSON, 100 values", hundred_json, 100),
    ):
        data = b"\n".join(lines_of(make, streams))
        batch = parse_lines(data)
        assert not batch.rejected
        count = sum(samples.values.size for samples in batch.samples)
        ours = cpu_seconds(lambda data=data: parse_lines(data), 25) / count
        plain = cpu_seconds(lambda data=data: split_and_float(data), 3) / count
        yield title, f"{len(batch.samples):,}", f"{ours * 1e9:.1f}", f"{plain * 1e9:.0f}"
    records = lines_of(full, 100)
    stamps = [EPOCH * 1000] * len(records)
    ours = cpu_seconds(lambda: parse_records(records, stamps), 25) / len(records)
    yield "Kafka records of 1 value, 17 digits", 100, f"{ours * 1e9:.1f}", ""
    numbers = b"\n".join(record.split()[2] for record in records)
    ours = cpu_seconds(lambda: parse_numbers(numbers, "x", "gap"), 25) / len(records)
    yield "bare numbers, 17 digits", 1, f"{ours * 1e9:.1f}", ""


def push_all(samples: Samples, step: int, count: int) -> None:
    arrivals = Arrivals(samples.kind)
    for start in range(0, count, step):
        part = slice(start, start + step)
        flows = None if samples.flows is None else samples.flows[part]
        arrivals.push(Samples("x", samples.kind, samples.values[part], 1, flows=flows), EPOCH)


def arrival_rows() -> Iterator[tuple[object, ...]]:
    count = 1 << 19
    gaps = RNG.exponential(0.5, count)
    times = EPOCH * 10**9 + (gaps.cumsum() * 1e9).astype(np.int64)
    flows = 1 + np.arange(count) // 10 + RNG.integers(100, size=count)
    for title, samples in (
        ("gaps", Samples("x", "gap", gaps, 1)),
        ("gaps rounded to seconds", Samples("x", "gap", gaps.round(), 1)),
        ("times", Samples("x", "time", times, 1)),
        ("times on a 1 s clock", Samples("x", "time", times - times % 10**9, 1)),
        ("times with flows", Samples("x", "time", times, 1, flows=flows)),
    ):
        heavy = cpu_seconds(lambda samples=samples: push_all(samples, 4096, count), 5) / count
        light = cpu_seconds(lambda samples=samples: push_all(samples, 4, 8000), 3) / 2000
        yield title, f"{heavy * 1e9:.1f}", f"{light * 1e6:.1f}"


def main() -> None:
    header = "Input", "Streams", "ns a value", "Python's split and float, or json.loads"
    print_table("Parsing a batch of 2 MB", header, parser_rows())
    header_clocks = "Stream", "ns a value, 4,096 a call", "µs a call of 4"
    print_table("Clocks and flows", header_clocks, arrival_rows())


if __name__ == "__main__":
    main()
