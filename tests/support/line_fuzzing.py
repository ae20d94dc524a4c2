"""Random lines, damaged at random, and the comparison of both parsers on them."""

import json
import math
import struct
from decimal import Decimal

import numpy as np

from streamfit.ingest.lines import hash_flows, parse_lines, parse_numbers
from streamfit.ingest.settings import LineLimits
from support import line_reference

NAMES = [
    "a",
    "web",
    "edge1.eth0",
    "é/ü",
    "x" * 31,
    "y" * 1024,
    "z" * 1025,
    "😀",
    'q"\\',
    "a\u2028b",
    "#",
]
PIECES = [
    *(bytes([code]) for code in b' \t\r\n"\\,:[]{}.-+eE019#=\0\x7f\x80\xff'),
    *b"nan inf NaN -Infinity null true false end at= size= flow= gap time \xef\xbb\xbf".split(),
    *b"\\u0000 \\ud800 \\udc00 \\ud83d\\ude00 \\u00e9 \\u00a0 \\n \\u12".split(),
    *b'\xc2\x85 "value":1, e999'.split(),
    b"0" * 40,
    b"[" * 70,
    b" " * 40,
]


def random_float(rng):
    value = struct.unpack("d", rng.randbytes(8))[0]
    return abs(value) if math.isfinite(value) else 5e-324


def random_number(rng):
    """Spellings that reach every path, with those on or beside a rounding boundary."""
    style = rng.randrange(9)
    if style == 0:
        return repr(random_float(rng))
    if style == 1:
        return repr(rng.expovariate(1) * 10 ** rng.randint(-8, 8))
    if style == 2:
        value = rng.expovariate(1) * 10 ** rng.randint(-8, 12)
        return f"{value:.{rng.randint(0, 35)}{rng.choice('fe')}}"
    if style == 3:
        return f"{rng.uniform(1e9, 9.3e9):.{rng.randint(0, 12)}f}"
    if style == 4:
        low = rng.choice([random_float(rng) / 2, rng.uniform(0, 2e19), rng.uniform(0, 2e16)])
        exact = line_reference.EXACT
        middle = exact.divide(exact.add(Decimal(low), Decimal(math.nextafter(low, math.inf))), 2)
        return f"{middle:.{rng.choice([16, 18, 19, 25, 780])}e}"
    digits = "".join(rng.choices("0123456789" if style < 8 else "0009", k=rng.randint(1, 26)))
    point = rng.randint(0, len(digits))
    text = digits if style == 5 else f"{digits[:point]}.{digits[point:]}"
    return text + (f"e{rng.randint(-345, 310)}" if style == 6 else "")


def random_line(rng):
    name, kind = rng.choice(NAMES), rng.choice(line_reference.KINDS)
    values = ["-" * (rng.random() < 0.05) + random_number(rng) for _ in range(rng.randint(1, 4))]
    fields = {
        "at": f"{rng.uniform(0, 2e9):.3f}",
        "flow": str(rng.randrange(5)),
        "size": random_number(rng),
    }
    fields = {key: value for key, value in fields.items() if rng.random() < 0.3}
    end = rng.random() < 0.2
    if rng.random() < 0.5:
        tail = [f"{key}={value}" for key, value in fields.items()] + ["end"] * end
        rng.shuffle(tail)
        return rng.choice([" ", " ", "\t", "  "]).join([name, kind, *values, *tail]).encode()
    members = fields | {"stream": json.dumps(name, ensure_ascii=rng.random() < 0.5)}
    members |= {"kind": f'"{kind}"', "end": json.dumps(end)}
    members |= {"values": f"[{', '.join(values)}]"} if values[1:] else {"value": values[0]}
    if rng.random() < 0.3:
        members |= {"flow": '"c\\t7"', "extra": '{"a": [1, {"value": []}, "}"], "b": {}}'}
    pairs = [f'"{key}":{rng.choice(["", " "])}{value}' for key, value in members.items()]
    rng.shuffle(pairs)
    return ("{" + ",".join(pairs) + "}").encode()


def damaged(rng, line):
    while rng.random() < 0.45:
        start = rng.randint(0, len(line))
        stop = start + rng.choice([0, 0, 1, 1, 3, 1000])
        line = line[:start] + rng.choice([b"", rng.choice(PIECES)]) + line[stop:]
    return line


def expected_columns(records):
    def column(field, absent):
        if all(getattr(record, field) is None for record in records):
            return None
        fields = [getattr(record, field) for record in records for _ in record.values]
        return [absent if value is None else value for value in fields]

    flows = column("flow", b"")
    ends = [r.end and i == len(r.values) for r in records for i in range(1, len(r.values) + 1)]
    return {
        "values": [value for record in records for value in record.values],
        "at": column("at", math.nan),
        "sizes": column("size", 0.0),
        "flows": flows and hash_flows(flows),
        "ends": ends if any(ends) else None,
    }


def assert_agrees(data, limits):
    """Both parsers keep the same lines and read the same bits. Returns how many they kept."""
    batch = parse_lines(data, limits)
    records, bad = line_reference.parse(data, limits)
    assert sum(rejection.count for rejection in batch.rejected.values()) == len(bad)
    assert {rejection.first_line for rejection in batch.rejected.values()} <= set(bad)
    streams = {}
    for record in records:
        streams.setdefault((record.stream, record.kind), []).append(record)
    assert [(samples.stream, samples.kind) for samples in batch.samples] == list(streams)
    for samples, own in zip(batch.samples, streams.values(), strict=True):
        assert samples.records == len(own)
        for field, expected in expected_columns(own).items():
            actual = getattr(samples, field)
            assert (actual is None) == (expected is None), field
            assert actual is None or actual.tobytes() == np.array(expected).tobytes(), field
    return len(records)


def assert_numbers_agree(rng):
    kind, lines = rng.choice(line_reference.KINDS), [random_number(rng) for _ in range(30)]
    data = damaged(rng, "\n".join(lines).encode())
    expected = []
    for line in data.split(b"\n"):
        token = line.decode("latin-1").removeprefix("\xef\xbb\xbf").strip(line_reference.BLANKS)
        try:
            expected.append(line_reference.number(token, kind))
        except line_reference.Bad:
            continue
    samples = parse_numbers(data, "x", kind).samples
    assert (samples[0].values.tolist() if samples else []) == expected, data


def fuzz_round(rng):
    """One random batch; returns how many lines it had, and how many were good."""
    lines = [damaged(rng, random_line(rng)) for _ in range(rng.choice([1, 1, 5, 100]))]
    limits = rng.choice([LineLimits(), LineLimits(), LineLimits(120, 3, 3)])
    assert_numbers_agree(rng)
    try:
        return len(lines), assert_agrees(rng.choice([b"\n", b"\r\n"]).join(lines), limits)
    except AssertionError as error:
        for line in lines:
            try:
                assert_agrees(line, limits)
            except AssertionError:
                error.add_note(f"{line!r} with {limits}")
        raise
