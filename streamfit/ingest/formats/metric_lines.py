"""StatsD, Graphite and InfluxDB lines, as records with a `name` and `tags`.

Each function reads a line, or the shape of one: then `field` turns each HOLE into a `Field`.
"""

import ipaddress
import re
from collections.abc import Callable, Iterable
from typing import TypeAlias

from streamfit.ingest.formats.cutting.numbers import LONGEST_TEXT
from streamfit.ingest.formats.paths import (
    GAUGE_NAME,
    HOLE,
    IMPLIED,
    SAMPLE_RATE,
    Record,
    Several,
    as_text,
)
from streamfit.ingest.formats.rows import Refused

MakeField: TypeAlias = Callable[[str], str]

_STATSD_TYPES = {
    "ms": ("duration", "ms"),
    "h": ("duration", None),
    "d": ("duration", None),
    "g": ("rate", None),
}
_STATSD_GROUP = r":([^|:]*+)\|([a-z]++)(?:\|@([^|:]*+))?+"
_STATSD_GROUPS = re.compile(_STATSD_GROUP)
_STATSD_REST = re.compile(rf"(?P<groups>(?:{_STATSD_GROUP})++)(?P<extensions>\|.*|)")
# Tags in the name: SignalFx's brackets, or after Telegraf's comma, Librato's # or Graphite's ;
_TAGS_IN_NAME = re.compile(r"([^,#;\[=]++)(?:(\[)([^\]]*+)(\].*)|([,#;])(.*))")
NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_IS_NUMBER = re.compile(NUMBER).fullmatch

_NAME = r"(?:[^\\ ,=]++|\\.)++"
_INFLUX_FIELD = rf'({_NAME})=("(?:[^"\\]++|\\.)*+"|[^ ,"]++)'
_INFLUX_LINE = re.compile(
    rf"(?P<name>(?:[^\\ ,]++|\\.)++)(?P<tags>(?:,{_NAME}=(?:[^\\ ,]++|\\.)++)*+) ++"
    rf"(?P<fields>{_INFLUX_FIELD}(?:,{_INFLUX_FIELD})*+)(?: ++(?P<time>\S++))?"
)
_INFLUX_FIELDS = re.compile(_INFLUX_FIELD)
_INFLUX_TAGS = re.compile(rf",({_NAME})=((?:[^\\ ,]++|\\.)++)")
_INFLUX_ESCAPE = re.compile(r"\\([ ,=])")
_INFLUX_NUMBER = re.compile(rf"{HOLE}|-?\d++[iu]|{NUMBER}")
_INFLUX_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def statsd_records(line: str, field: MakeField = str) -> list[Record]:
    """`name:1:2|ms|@0.5|#tag:value|T1766188800`, or Etsy's `name:1|ms:2|g`: a record a type.

    A type without a distribution, such as a counter, gives a record that is IMPLIED to be None.
    """
    if line.startswith(("_e{", "_sc|")):
        raise Refused("unsupported")
    name = line.partition("|")[0].rpartition(":")[0]
    rest = _STATSD_REST.fullmatch(line, len(name))
    if not name or rest is None:
        raise Refused("malformed")
    groups, extensions = _STATSD_GROUPS.findall(rest["groups"]), rest["extensions"]
    if len(groups) > 1 and len(name) + len(extensions) > LONGEST_TEXT:
        raise Refused("too_long")
    values = [field(value) for value, _, _ in groups]
    pairs: list[str] = []
    time, last_rate = None, ""
    for extension in extensions.split("|"):
        if extension[:1] == "#":
            pairs += extension[1:].split(",")
        elif extension[:1] == "T":
            time = field(extension[1:])
        elif extension[:1] == "@":
            last_rate = extension[1:]
    name, series, tags = _split_name(name)
    series += as_text(datadog_tags := _tags(pairs, ":")) or ""
    shared = {"name": name, "tags": tags | datadog_tags, "$series": series, "time": time}
    return [
        shared
        | {"type": type_, "value": [value], IMPLIED: _STATSD_TYPES.get(type_)}
        | {SAMPLE_RATE: rate or last_rate or "1"}
        # A sign makes a gauge's value a step, except in DogStatsD.
        | {GAUGE_NAME: series if type_ == "g" and not extensions else None}
        for value, (_, type_, rate) in zip(values, groups, strict=True)
    ]


def _split_name(text: str) -> tuple[str, str, Record]:
    """The name without its tags; the name as it was spelled, with them in order; and the tags."""
    found = _TAGS_IN_NAME.fullmatch(text) if "=" in text else None
    if found is None:
        return text, text, {}
    name, opening = found[1], found[2] or found[5]
    listed, closing = (found[3], found[4]) if found[2] else (found[6], "")
    separator = ";" if opening == ";" else ","
    pairs = listed.split(separator)
    if not closing and _hides_values(pairs[-1].partition("=")[2]):
        raise Refused("malformed", "several values cannot follow tags in the name")
    pairs.sort(key=lambda pair: pair.partition("=")[::2])
    return name + closing[1:], name + opening + separator.join(pairs) + closing, _tags(pairs, "=")


def _hides_values(tag: str) -> bool:
    """Whether the last tag ends in what may be packed values, and is no address or port."""
    host, colon, port = tag.rpartition(":")
    if not colon or not _IS_NUMBER(port):
        return False
    try:
        ipaddress.IPv6Address(tag)
    except ValueError:
        return not port.isdecimal() or (":" in host and bool(_IS_NUMBER(host.rpartition(":")[2])))
    return False


def _tags(pairs: Iterable[str], separator: str) -> Record:
    """A key that comes with several values keeps them all."""
    tags: Record = {}
    repeated: dict[str, set[str]] = {}
    for pair in pairs:
        key, _, value = pair.partition(separator)
        if key and tags.setdefault(key, value) != value:
            repeated.setdefault(key, {tags[key]}).add(value)
    return tags | {key: Several(values) for key, values in repeated.items()}


def graphite_records(line: str, field: MakeField = str) -> list[Record]:
    """`path;tag=value 1.5 1766188800`. A time of -1, or none, means now."""
    parts = line.split()
    if len(parts) not in (2, 3) or HOLE in parts[0]:
        raise Refused("malformed")
    name, *pairs = parts[0].split(";")
    tags = {key: tag for key, _, tag in (pair.partition("=") for pair in pairs) if key}
    value = field(parts[1])
    time = field(parts[2]) if len(parts) == 3 and parts[2] not in ("-1", "N") else None
    return [{"name": name, "tags": tags, "value": value, "time": time}]


def influx_records(line: str, field: MakeField = str) -> list[Record]:
    """`name,tag=value field=1.5,other=2i 1766188800000000000`.

    Text fields are put under `text`, so that `fields` holds numbers and booleans only.
    """
    match = _INFLUX_LINE.fullmatch(line)
    if match is None:
        raise Refused("malformed")
    fields: Record = {}
    text: Record = {}
    for key, value in _INFLUX_FIELDS.findall(match["fields"]):
        if value[0] == '"':
            text[_unescaped(key)] = field(value[1:-1])
        elif _INFLUX_NUMBER.fullmatch(value):
            fields[_unescaped(key)] = field(value.rstrip("iu"))
        elif value.lower() in _INFLUX_BOOLEANS:
            fields[_unescaped(key)] = _INFLUX_BOOLEANS[value.lower()]
        else:
            raise Refused("malformed")
    tags = {_unescaped(key): _unescaped(tag) for key, tag in _INFLUX_TAGS.findall(match["tags"])}
    name, time = _unescaped(match["name"]), match["time"] and field(match["time"])
    return [{"name": name, "tags": tags, "fields": fields, "text": text, "time": time}]


def _unescaped(text: str) -> str:
    return _INFLUX_ESCAPE.sub(r"\1", text) if "\\" in text else text
