"""StatsD, Graphite and InfluxDB lines, as records with a `name` and `tags`."""

import re
from collections.abc import Iterable

from streamfit.ingest.formats.paths import IMPLIED, Record
from streamfit.ingest.formats.rows import LONGEST_TEXT, Refused

_STATSD_TYPES = {
    "ms": ("duration", "ms"),
    "h": ("duration", None),
    "d": ("duration", None),
    "g": ("rate", None),
}
_STATSD_GROUP = r":([^|]*+)\|([a-z]++)(?:\|@[^|:]*+)?+"
_STATSD_MORE = re.compile(_STATSD_GROUP)
_STATSD_LINE = re.compile(
    rf"([^:|]++){_STATSD_GROUP}((?::[^|]*+\|[a-z]++(?:\|@[^|:]*+)?+)*+)(\|.*|)"
)

_NAME = r"(?:[^\\ ,=]++|\\.)++"
_INFLUX_FIELD = rf'({_NAME})=("(?:[^"\\]++|\\.)*+"|[^ ,"]++)'
_INFLUX_LINE = re.compile(
    rf"(?P<name>(?:[^\\ ,]++|\\.)++)(?P<tags>(?:,{_NAME}=(?:[^\\ ,]++|\\.)++)*+) ++"
    rf"(?P<fields>{_INFLUX_FIELD}(?:,{_INFLUX_FIELD})*+)(?: ++(?P<time>\S++))?"
)
_INFLUX_FIELDS = re.compile(_INFLUX_FIELD)
_INFLUX_TAGS = re.compile(rf",({_NAME})=((?:[^\\ ,]++|\\.)++)")
_INFLUX_ESCAPE = re.compile(r"\\([ ,=])")
_INFLUX_FLOAT = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?")
_INFLUX_BOOLEANS = {"t": True, "true": True, "f": False, "false": False}


def _tags(pairs: Iterable[str], separator: str) -> dict[str, str]:
    tags = {}
    for pair in pairs:
        key, _, value = pair.partition(separator)
        if key:
            tags[key] = value
    return tags


def statsd_records(line: str) -> list[Record]:
    """`name:1:2|ms|@0.5|#tag:value|T1766188800`, or Etsy's `name:1|ms:2|ms`.

    The sample rate is ignored, because sampling leaves a distribution as it is.
    """
    if line.startswith(("_e{", "_sc|")):
        raise Refused("unsupported")
    match = _STATSD_LINE.fullmatch(line)
    if match is None:
        raise Refused("malformed")
    name, more, extensions = match.group(1, 4, 5)
    if more and len(name) + len(extensions) > LONGEST_TEXT:
        raise Refused("too_long")
    tags, time = {}, None
    for extension in extensions.split("|"):
        if extension[:1] == "#":
            tags = _tags(extension[1:].split(","), ":")
        elif extension[:1] == "T":
            time = extension[1:]
    records: list[Record] = []
    for values, type_ in [match.group(2, 3), *(_STATSD_MORE.findall(more) if more else ())]:
        # A sign makes a gauge a step from a level that we do not keep, except in DogStatsD.
        is_step = type_ == "g" and values.startswith(("+", "-")) and not extensions
        if type_ not in _STATSD_TYPES or is_step:
            raise Refused("unsupported")
        records.append({"name": name, "tags": tags, "time": time, "type": type_})
        records[-1]["value"], records[-1][IMPLIED] = values.split(":"), _STATSD_TYPES[type_]
    return records


def graphite_records(line: str) -> list[Record]:
    """`path;tag=value 1.5 1766188800`. A time of -1, or none, means now."""
    parts = line.split()
    if len(parts) not in (2, 3):
        raise Refused("malformed")
    name, *tags = parts[0].split(";")
    time = parts[2] if len(parts) == 3 and parts[2] not in ("-1", "N") else None
    return [{"name": name, "tags": _tags(tags, "="), "value": parts[1], "time": time}]


def influx_records(line: str) -> list[Record]:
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
            text[_unescaped(key)] = value[1:-1]
        elif value[-1] in "iu" and value[:-1].lstrip("-").isdecimal():
            fields[_unescaped(key)] = value[:-1]
        elif _INFLUX_FLOAT.fullmatch(value):
            fields[_unescaped(key)] = value
        elif value.lower() in _INFLUX_BOOLEANS:
            fields[_unescaped(key)] = _INFLUX_BOOLEANS[value.lower()]
        else:
            raise Refused("malformed")
    tags = {_unescaped(key): _unescaped(tag) for key, tag in _INFLUX_TAGS.findall(match["tags"])}
    name = _unescaped(match["name"])
    return [{"name": name, "tags": tags, "fields": fields, "text": text, "time": match["time"]}]


def _unescaped(text: str) -> str:
    return _INFLUX_ESCAPE.sub(r"\1", text) if "\\" in text else text
