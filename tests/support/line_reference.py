"""The line protocol in plain Python, as the oracle for the compiled parser."""

import json
import math
import re
import unicodedata
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal

KINDS = ("gap", "time", "rate", "duration")
NUMBER = re.compile(r"([-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+))(?:[eE]([-+]?[0-9]+))?")
TIME_LIMIT = 9_200_000_000
BLANKS = " \t\r"
EXACT = Context(prec=100_000)


class Bad(Exception):
    pass


class Number(str):
    """A JSON number, as it was written."""


class Members(list):
    """A JSON object, as its pairs."""


@dataclass
class Record:
    stream: str
    kind: str
    values: list
    at: float | None = None
    flow: bytes | None = None
    size: float | None = None
    end: bool = False


def require(condition):
    if not condition:
        raise Bad


def number(token, kind):
    match = NUMBER.fullmatch(token)
    require(match)
    if kind == "time":
        power = max(-9999, min(9999, int(match[2] or 0)))
        exact = Decimal(match[1]).scaleb(power + 9, EXACT)
        value = int(exact.to_integral_value(ROUND_HALF_UP))
        require(0 <= value < TIME_LIMIT * 10**9)
        return value
    value = float(token) + 0.0
    require(math.isfinite(value) and (value >= 0 or kind == "rate"))
    require(kind != "at" or value < TIME_LIMIT)
    return value


def text_record(line):
    tokens = re.split(f"[{BLANKS}]+", line)
    require(len(tokens) >= 3 and tokens[1] in KINDS)
    record, rest, seen = Record(tokens[0], tokens[1], []), tokens[2:], set()
    while rest and NUMBER.fullmatch(rest[0]):
        record.values.append(number(rest.pop(0), record.kind))
    for token in rest:
        key, _, value = token.partition("=")
        require(key not in seen and (token == "end" or (key in ("at", "flow", "size") and value)))
        require(min(token) > " ")
        seen.add(key)
        if key == "flow":
            record.flow = value.encode("latin-1")
        else:
            setattr(record, key, key == "end" or number(value, key))
    return record


def depth(value):
    if not isinstance(value, list):
        return 0
    items = [item for _, item in value] if isinstance(value, Members) else value
    return 1 + max(map(depth, items), default=0)


def json_bytes(text):
    """A string's bytes, where raw ones were read as Latin-1 and escapes marked by `json_record`."""
    return b"".join(
        bytes([ord(c) - 0xF0000])
        if 0xF0080 <= ord(c) <= 0xF00FF
        else c.encode(errors="surrogatepass")
        for c in text
    )


def json_record(line, limits):
    marked = "".join(chr(0xF0000 + ord(c)) if c >= "\x80" else c for c in line)
    hooks = dict.fromkeys(("parse_float", "parse_int", "parse_constant"), Number)
    try:
        pairs = json.loads(marked, object_pairs_hook=Members, **hooks)
    except (ValueError, RecursionError):
        raise Bad from None
    require(depth(pairs) <= limits.max_depth)
    found = {}
    for key, value in pairs:
        key = "values" if key == "value" else key
        if key in ("stream", "kind", "values", "at", "flow", "size", "end") and value is not None:
            require(key not in found)
            found[key] = value
    require(type(found.get("stream")) is str and type(found.get("kind")) is str)
    require(found["kind"] in KINDS and "values" in found)
    values = found["values"] if type(found["values"]) is list else [found["values"]]
    require(all(type(value) is Number for value in values))
    record = Record(json_bytes(found["stream"]).decode("latin-1"), found["kind"], [])
    record.values = [number(value, record.kind) for value in values]
    for key in {"at", "size"} & found.keys():
        require(type(found[key]) is Number)
        setattr(record, key, number(found[key], key))
    flow = found.get("flow", "")
    require(isinstance(flow, str) and not (type(flow) is Number and flow[0] in "NI"))
    record.flow = json_bytes(flow).replace(b"\n", b"\0") or None
    record.end = found.get("end", False)
    require(type(record.end) is bool)
    return record


def checked_name(latin):
    require(1 <= len(latin) <= 1024)
    try:
        name = latin.encode("latin-1").decode()
    except UnicodeDecodeError:
        raise Bad from None
    require(not any(c.isspace() or unicodedata.category(c) == "Cc" for c in name))
    return name


def parse(data, limits):
    """The good records, and the numbers of the bad lines."""
    records, bad = [], []
    for index, raw in enumerate(data.split(b"\n"), 1):
        line = re.sub("^(\xef\xbb\xbf)*", "", raw.decode("latin-1")).strip(BLANKS)
        if not line or line.startswith("#"):
            continue
        try:
            require(len(raw) <= limits.max_line_bytes)
            record = json_record(line, limits) if line[0] == "{" else text_record(line)
            require(1 <= len(record.values) <= limits.max_values)
            record.stream = checked_name(record.stream)
            records.append(record)
        except Bad:
            bad.append(index)
    return records, bad
