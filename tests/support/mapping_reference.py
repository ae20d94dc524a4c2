"""Field mappings the plain way, record by record: the oracle for the compiled decoder."""

import fnmatch
import json
import math
import re
from datetime import UTC

from streamfit.ingest.formats.metric_lines import graphite_records, influx_records, statsd_records
from streamfit.ingest.formats.paths import IMPLIED, Template, as_text, lookup
from streamfit.ingest.formats.rows import Refused, stream_name
from streamfit.ingest.formats.times import UNREADABLE, TimeReader
from streamfit.ingest.formats.units import to_seconds
from streamfit.ingest.lines import hash_flows

NUMBER = re.compile(r"[ \t\r]*[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf|infinity)[ \t\r]*", re.I)


def require(condition, reason="refused"):
    if not condition:
        raise Refused(reason)


def number(text, signed):
    require(type(text) is str and text.isascii() and NUMBER.fullmatch(text))
    require(math.isfinite(float(text)) and (signed or float(text) >= 0))
    return float(text)


def records_of(line, settings):
    if settings.type == "json":
        try:
            message = json.loads(line, parse_float=str, parse_int=str, parse_constant=str)
        except ValueError:
            raise Refused("malformed") from None
        if type(message) is dict and settings.records:
            batch = lookup(message, settings.records)
            message = batch if type(batch) is list else message
        return message if type(message) is list else [message]
    if settings.type != "statsd":
        return {"graphite": graphite_records, "influx": influx_records}[settings.type](line)
    # Packed values are hidden from the grammar, which knows one field a type.
    name, bar, rest = line.partition("|")
    cut = name.rfind(":") if "=" in name.partition(":")[0] else name.find(":")
    packed = re.match(r"(?:[a-z]+(?:\|@[^|:]*)?:[^|]*\|)*", rest).end()
    groups = re.sub(r":([^|]*)", lambda found: ":" + found[1].replace(":", "\0"), rest[:packed])
    line = name[: cut + 1] + name[cut + 1 :].replace(":", "\0") + bar + groups + rest[packed:]
    return [r | {"value": r["value"][0].split("\0")} for r in statsd_records(line)]


def selects(mapping, record):
    for path, _, pattern in (condition.partition("=") for condition in mapping.where):
        found = lookup(record, path.rstrip("!"))
        texts = getattr(found, "values", None) if isinstance(found, str) else None
        texts = texts or [as_text(found)]
        if any(t is not None and fnmatch.fnmatchcase(t, pattern) for t in texts) == ("!" in path):
            return False
    return True


def rows_of(mapping, record):
    """(stream, kind, value, time, flow, size) for each sample."""
    kind, unit = record.get(IMPLIED, ("rate", None))
    kind, unit = mapping.kind or kind, mapping.unit or unit
    path = mapping.time if kind == "time" else mapping.value
    parent, _, last = path.rpartition(".")
    if "*" in last:
        members = lookup(record, parent) if parent else record
        items = [
            (key, item)
            for key, item in (members.items() if type(members) is dict else ())
            if fnmatch.fnmatchcase(key, last) and not key.startswith("$")
            if type(item) is str and item.isascii() and NUMBER.fullmatch(item)
        ]
        require(items)
    else:
        found = lookup(record, path)
        require(found is not None)
        items = [(last, item) for item in (found if type(found) is list else [found])]
    try:
        flow = Template(mapping.flow or "").render(record)
    except KeyError:
        flow = ""
    flow = "" if flow == "-" else flow
    size = lookup(record, mapping.size) if mapping.size else None
    require(isinstance(size, str | None))
    size = number(size, signed=False) if items and size not in (None, "", "-") else 0
    if kind != "time" and mapping.time:  # even where there are no values
        require(isinstance(lookup(record, mapping.time), str | None))
    rows = []
    for record["$field"], item in items:
        try:
            name = stream_name(Template(mapping.stream).render(record))
        except KeyError:
            name = None
        require(name)
        time = item if kind == "time" else mapping.time and lookup(record, mapping.time)
        if time is not None or kind == "time":
            require(type(time) is str and len(time) <= 80)
            time = int(TimeReader(None, UTC).read([time])[0])
            if time == UNREADABLE and kind == "time":  # costs no other time of a list
                rows.append(None)
                continue
            require(time != UNREADABLE)
        value = time if kind == "time" else to_seconds(number(item, kind == "rate"), unit)
        at = None if time is None or kind == "time" else time // 10**9 + time % 10**9 / 1e9
        rows.append((name, kind, value, at, int(hash_flows([flow])[0]), size))
    return rows


def expected(data, settings):
    """The rows of each stream, and whether a rejection must, and may, be counted."""
    streams, must, may = {}, False, False
    for line in data.split(b"\n"):
        text = line.decode(errors="surrogateescape").strip(" \t\r")
        if not text or text[0] == "#":
            continue
        try:
            records = records_of(text, settings)
        except Refused:
            records = [None]
        for record in records:
            given = False
            refused = type(record) is not dict or record.get(IMPLIED, ()) is None
            for mapping in () if refused else settings.mappings():
                try:
                    if selects(mapping, record):
                        rows = rows_of(mapping, record)
                        refused |= None in rows
                        for name, kind, *row in filter(None, rows):
                            streams.setdefault((name, kind), []).append(tuple(row))
                        given = True
                except Refused:
                    refused = True
            must, may = must or (refused and not given), may or refused
    return streams, must, may


def found(batch):
    streams = {}
    for s in batch.samples:
        at = [None] * len(s.values) if s.at is None else [t if t == t else None for t in s.at]
        flows, sizes = ([0] * len(s.values) if c is None else c for c in (s.flows, s.sizes))
        assert (s.stream, s.kind) not in streams
        streams[s.stream, s.kind] = list(zip(s.values.tolist(), at, flows, sizes, strict=True))
    return streams
