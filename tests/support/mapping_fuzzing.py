"""Good and mangled records of each mapped format, to compare the decoder with its oracle."""

import json
import re

from streamfit.ingest.formats import noisy_tags
from streamfit.ingest.formats.cutting.cuts import allocate
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.mapped import MappedDecoder
from streamfit.ingest.formats.settings import FieldMapping, FormatSettings
from streamfit.ingest.settings import LineLimits
from support.mapping_reference import expected, found

NUMBERS = ["1", "0", "2.5", "1e3", "0.1234567890123456789012", "-4", "17", "9007199254740993"]
TIMES = ["1706702400", "1706702400123", "1706702400.25", "1706702400123456789"]
PIECES = [
    *'{}[]":,|#@= \\;-.eTgi\t',
    "ms",
    "1",
    "host",
    "é",
    "\x01",
    "|c",
    "nan",
    "\\u00e9",
    "null",
]
KEYS = ["a", "b", "a.b", "v", "v", "v", "host", "host", "ts", "all", "0", 'q"\\', "é"]

SETTINGS = [
    FormatSettings(type="statsd"),
    FormatSettings("{name}.{tags.host|all}", flow="{tags.z}", where=("tags.z!=2",), type="statsd"),
    FormatSettings(type="graphite"),
    FormatSettings(type="influx"),
    FormatSettings(
        "{name}.{text.s|none}",
        "duration",
        "v",
        flow="{fields.w}:{tags.host}",
        size="tags.z",
        unit="ms",
        type="influx",
        also=(FieldMapping("hits{tags}", "time", size="fields.v", where=("fields.w=1*",)),),
    ),
    FormatSettings("s.{host}", "duration", "v", "ts", "{a.b}", type="json", records="all"),
    FormatSettings("{$field}{a|}", "rate", "*", type="json", records="a.all"),
    FormatSettings(
        "{host|none}",
        "rate",
        "a.0.v",
        where=("b!=1*",),
        type="json",
        also=(
            FieldMapping("t", "time", time="ts", flow="{a}", size="v"),
            FieldMapping("w.{$field}", "gap", "b.*", unit="h"),
        ),
    ),
    *(FormatSettings("{name}.{tags.z|}", type=name) for name in ("statsd", "graphite", "influx")),
]


def some(rng, items, most):
    return rng.choices(items, k=rng.randint(0, most))


def statsd(rng):
    # Signed values are left to the tests of gauges, since the oracle keeps no levels.
    values = ":".join(rng.choices(NUMBERS, k=rng.choice([1, 1, 3])))
    group = f":{values}|{rng.choice(['ms', 'h', 'd', 'c'])}{rng.choice(['', '|@0.5'])}"
    name = rng.choice(["a", "b.c", "a,z=1,host=x", "a#host=x:80", "a[z=2].b", "a;host=y"])
    tags = "|#" + ",".join(some(rng, ["host:x", "host:y", "z:1", "z:2", "on"], 3))
    extensions = some(rng, [tags, tags, "|T" + rng.choice(TIMES), "|c:ab"], 2)
    return name + group * rng.choice([1, 1, 2]) + "".join(extensions)


def graphite(rng):
    path = ";".join([rng.choice(["a", "b.c"]), *some(rng, ["host=x", "z=1", "z=2"], 2)])
    return f"{path} {rng.choice(NUMBERS)} {rng.choice([*TIMES, '-1', 'N', ''])}"


def influx(rng):
    head = ",".join([rng.choice(["a", "b\\ c"]), *some(rng, ["host=x", "z=1", "k\\==\\,"], 2)])
    values = [*NUMBERS, "3i", "4u", "true", '"x, y=1"', '"\\"z\\""']
    fields = [f"{rng.choice('vvws')}={rng.choice(values)}" for _ in range(rng.randint(1, 3))]
    return f"{head} {','.join(fields)} {rng.choice([*TIMES, ''])}"


def tree(rng, depth):
    kind = rng.random() if depth else 1
    if kind < 0.25:
        return record(rng, depth - 1)
    if kind < 0.45:
        return [tree(rng, depth - 1) for _ in range(rng.randint(0, 3))]
    return rng.choice([1, 2.5, 17, -4, "3", "x y", "é\n", "info", True, None, 1706702400])


def record(rng, depth):
    members = {key: tree(rng, depth) for key in some(rng, KEYS, 5)}
    usual = {"host": "h", "v": 1.5, "ts": rng.choice([1706702400.5, "2024-01-31T12:00:00.5Z"])}
    return usual | members if rng.random() < 0.6 else members


def message(rng):
    content = record(rng, 3) if rng.random() < 0.8 else [record(rng, 2), tree(rng, 2)]
    return json.dumps(content, ensure_ascii=rng.random() < 0.5, indent=None)


def mangled(rng, line):
    for _ in range(rng.choice([0, 0, 1, 1, 3])):
        place = rng.randint(0, len(line))
        line = (
            line[:place] + "".join(some(rng, PIECES, 2)) + line[place + rng.choice([0, 0, 1, 4]) :]
        )
    return line


def alike(rng, line):
    """The JSON line with other scalars, mostly: it then needs no parsing."""
    others = [
        *NUMBERS,
        '""',
        '"x"',
        '"\\u00e9"',
        '"' + "long" * 9 + '"',
        "true",
        "null",
        "NaN",
        "[]",
    ]
    scalar = r'(?<=[:,\[] )(?:"[^"\\]*"(?!:)|[-\d.]+|true|null)'
    return re.sub(scalar, lambda old: rng.choice(others) if rng.random() < 0.2 else old[0], line)


def is_comparable(line, settings):
    """False where the decoder looks beyond the line, or passes over a member that is repeated."""
    if settings.type == "statsd":
        return "|g" not in line
    if settings.type == "influx":
        return '"' not in line or bool(expected(line.encode(), SETTINGS[3])[0])
    repeats = []

    def note(pairs):
        repeats.append(len(dict(pairs)) < len(pairs))

    try:
        json.loads(line, object_pairs_hook=note)
    except ValueError:
        return True
    return not any(repeats)


def assert_agrees(rng, settings):
    """Two batches through one decoder, so that the second meets plans that are already made."""
    make = {"statsd": statsd, "graphite": graphite, "influx": influx, "json": message}
    decoder = make_decoder(settings, LineLimits())
    for _ in range(2):
        lines = [mangled(rng, make[settings.type](rng)) for _ in range(rng.choice([1, 2, 40]))]
        if settings.type == "json":
            usual = message(rng)
            lines += [mangled(rng, alike(rng, usual)) for _ in lines]
        make_decoder(settings, LineLimits()).decode("\n".join(lines).encode())
        data = "\n".join(line for line in lines if is_comparable(line, settings)).encode()
        streams, must, may = expected(data, settings)
        batch = decoder.decode(data)
        assert found(batch) == streams, data
        assert must <= bool(batch.rejected) <= may, data


DENSEST = {
    "statsd": [b"a", b"a" + b":" * 999 + b"|h", b"a" + b":|h" * 99, b"a:1|g" + b"|T" * 99, b":"],
    "graphite": [b"a", b"a 1 1"],
    "influx": [b"a", b"a " + b'b="",' * 99 + b"v=1", b'a b="', b"a \\"],
    "json": [b"1", b"[" + b"1," * 999 + b"{}]", b"[" + b"{}," * 999 + b"{}]", b'{"v":[1,1,1]}'],
}


def fuzz(rng, rounds):
    """The long form, for bounds checks: no array has room to spare from a larger batch."""
    noisy_tags._MANY_VALUES = 3
    MappedDecoder._room_for = lambda self, size: allocate(size)
    for settings in SETTINGS:
        decoder = make_decoder(settings, LineLimits())
        for line in DENSEST[settings.type]:
            for count in (1, 50):
                decoder.decode(b"\n".join([line] * count))
                decoder.decode_records([b"\n".join([line] * count)], [None], [-1])
        for _ in range(rounds):
            assert_agrees(rng, settings)
    print(f"{2 * rounds * len(SETTINGS):,} batches of mapped formats agreed with the reference")
