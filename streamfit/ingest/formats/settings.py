"""How the records of a source become samples."""

from dataclasses import dataclass, fields, replace
from typing import Literal, TypeAlias

from streamfit.errors import InputError
from streamfit.ingest.formats.log_format import compile_pattern
from streamfit.ingest.formats.paths import Template
from streamfit.ingest.formats.units import Unit
from streamfit.ingest.names import NAME_RULE, is_valid_name
from streamfit.types import Kind
from streamfit.zones import find_zone

Format: TypeAlias = Literal["lines", "json", "statsd", "graphite", "influx", "numbers", "log"]
TimeMarks: TypeAlias = Literal["start", "end"]


@dataclass(frozen=True)
class FieldMapping:
    """Which fields of a record make one stream. A field is named by its dotted path."""

    stream: str | None = None
    """The stream's name, with `{path}` for a field, `{path|text}` for one that may be absent,
    `{$key}` for the Kafka key and `{$field}` for the last part of the value's path."""
    kind: Kind | None = None
    """What the values are."""
    value: str | None = None
    """The field with a number or a list of numbers. Its last part may be a glob."""
    time: str | None = None
    """The field with the record's time, or `$timestamp` for the Kafka record's."""
    flow: str | None = None
    """The field with the flow's id, or a template that joins several."""
    size: str | None = None
    """The field with the bytes that an arrival carried."""
    unit: Unit | None = None
    """The unit of the values, which are converted to seconds."""
    where: tuple[str, ...] = ()
    """Conditions `path=glob` or `path!=glob`. A record that fails one is ignored."""
    took: str | None = None
    """The field with an arrival's service time. `unit` then converts this, and not the time."""
    labels: tuple[str, ...] | None = None
    """The fields that become labels; an object gives all its members. By default the tags, or in
    a format without tags the fields in `stream`."""

    def __post_init__(self) -> None:
        for template in (self.stream, self.flow):
            Template(template or "")
        if self.took and self.kind not in ("gap", "time"):
            raise InputError("took is the service time of an arrival, so kind must be gap or time")
        for condition in self.where:
            if "=" not in condition.lstrip("!="):
                raise InputError(
                    f"where must hold conditions such as 'name=net', not {condition!r}"
                )

    def field_names(self) -> set[str]:
        """The fields that the mapping reads, apart from `time`."""
        flow = Template(self.flow or "").paths or [self.flow or ""]
        conditions = (condition.partition("=")[0].rstrip("! ") for condition in self.where)
        names = {self.value, self.size, self.took, *flow, *conditions, *(self.labels or ())}
        names.update(Template(self.stream or "").paths)
        return {name for name in names if name and not name.startswith("$")}


_EVERYWHERE = {"type", "stream", "kind", "unit"}
_KEYS: dict[Format, set[str]] = {
    "lines": {"type", "time_marks"},
    "numbers": _EVERYWHERE,
    "statsd": _EVERYWHERE | {"labels", "flow", "where", "also"},
    "graphite": _EVERYWHERE | {"labels", "flow", "where", "also", "time_unit"},
    "influx": _EVERYWHERE
    | {"labels", "value", "flow", "size", "took", "where", "also", "time_unit", "time_marks"},
    "log": _EVERYWHERE
    | {"labels", "value", "flow", "size", "took", "where", "also", "time_unit", "time_marks"}
    | {"zone", "pattern"},
}
_OPTIONAL_IN_LOGS = {"time", "took", "client", "bytes", "tag", "host"}
"""The fields that a log's mapping has by default, and those of a syslog header."""


@dataclass(frozen=True)
class FormatSettings(FieldMapping):
    """The format of one source, and the mapping of its records."""

    type: Format = "lines"
    """What the source speaks."""
    records: str | None = None
    """The field that holds a list of records, where a JSON message is a batch."""
    time_unit: Unit | None = None
    """The unit of epoch times. By default their size tells."""
    zone: str = "UTC"
    """The zone of dates that name none."""
    also: tuple[FieldMapping, ...] = ()
    """More streams from the same records. Each inherits `time` and nothing else."""
    time_marks: TimeMarks = "start"
    """With "end", a record's time is when the request ended, so it arrived `took` earlier."""
    pattern: str | None = None
    """The lines of a log: an nginx `log_format`, or a regular expression with named groups."""

    def __post_init__(self) -> None:
        super().__post_init__()
        find_zone(self.zone)
        for field in fields(self):
            allowed = self.type == "json" or field.name in _KEYS[self.type]
            if not allowed and getattr(self, field.name) != field.default:
                raise InputError(f"{field.name} does not apply to the format {self.type!r}")
        if self.pattern and self.type != "log":
            raise InputError("pattern needs the format 'log'")
        for mapping in self.mappings():
            self._check(mapping)
        timed = any(mapping.took and mapping.kind == "time" for mapping in self.mappings())
        if self.time_marks == "end" and self.type != "lines" and not timed:
            raise InputError("time_marks = 'end' needs the kind 'time', and took")

    def mappings(self) -> list[FieldMapping]:
        """Every mapping of the source, with the format's defaults filled in."""
        own = FieldMapping(**{f.name: getattr(self, f.name) for f in fields(FieldMapping)})
        return [self._completed(mapping) for mapping in (own, *self.also)]

    def _completed(self, mapping: FieldMapping) -> FieldMapping:
        if self.type == "json":
            gives_time = mapping.kind == "time" and mapping.value
            return mapping if gives_time else replace(mapping, time=mapping.time or self.time)
        if self.type == "log":
            return _completed_for_log(mapping)
        if self.type == "numbers":
            return replace(mapping, value="value")
        value, stream = "value", "{$series}" if self.type == "statsd" else "{name}{tags}"
        if mapping.labels is None:
            mapping = replace(mapping, labels=("tags",))
        if mapping.took and "." not in mapping.took:
            mapping = replace(mapping, took=f"fields.{mapping.took}")
        if self.type == "influx" and mapping.kind != "time":
            value = "fields." + (mapping.value or "*").removeprefix("fields.")
            stream = "{name}.{$field}{tags}"
        return replace(mapping, stream=mapping.stream or stream, value=value, time="time")

    def _check(self, mapping: FieldMapping) -> None:
        if self.type in ("json", "numbers") and not (mapping.stream and mapping.kind):
            raise InputError(f"the format {self.type!r} needs stream and kind")
        if self.type == "numbers" and set(Template(mapping.stream or "").paths) - {"$key"}:
            raise InputError("the only field that bare numbers have is {$key}")
        fixed = "_".join((mapping.stream or "").split())
        if fixed and "{" not in fixed and not is_valid_name(fixed):
            raise InputError(f"stream is not a valid name: {NAME_RULE}")
        if self.type == "log" and self.pattern is not None:
            has = compile_pattern(self.pattern).fields
            needed = {mapping.value or "time"} | (mapping.field_names() - _OPTIONAL_IN_LOGS)
            if lacking := sorted(needed - has.keys()):
                raise InputError(f"the pattern has no field {lacking[0]}; it has {', '.join(has)}")
        if self.type != "json" or mapping.value:
            return
        if mapping.kind != "time":
            raise InputError(f"the kind {mapping.kind!r} needs value, the field that holds it")
        if not mapping.time:
            raise InputError("the kind 'time' needs time: a field, or '$timestamp' on Kafka")


def _completed_for_log(mapping: FieldMapping) -> FieldMapping:
    """Arrivals with their clients, sizes and request times; or the request times as durations."""
    kind = mapping.kind or ("duration" if mapping.value else "time")
    mapping = replace(mapping, stream=mapping.stream or "{tag|web}", kind=kind, time="time")
    if kind != "time":
        return replace(mapping, value=mapping.value or "took")
    flow, size = mapping.flow or "client", mapping.size or "bytes"
    return replace(mapping, flow=flow, size=size, took=mapping.took or "took")
