"""What the mapping of a log source means where it is silent, and whether a pattern can serve it."""

from dataclasses import replace
from typing import TYPE_CHECKING

from streamfit.errors import InputError
from streamfit.ingest.formats.log_pattern import compile_pattern
from streamfit.ingest.formats.paths import Template

if TYPE_CHECKING:
    from streamfit.ingest.formats.settings import FieldMapping

_OPTIONAL = {"time", "took", "client", "bytes", "tag", "host"}
"""Those that a mapping has by default, and those of a syslog header."""


def complete_log_mapping(mapping: "FieldMapping") -> "FieldMapping":
    """Arrivals with their clients, sizes and request times; or the request times as durations."""
    kind = mapping.kind or ("duration" if mapping.value else "time")
    mapping = replace(mapping, stream=mapping.stream or "{tag|web}", kind=kind, time="time")
    if kind != "time":
        return replace(mapping, value=mapping.value or "took")
    flow, size = mapping.flow or "client", mapping.size or "bytes"
    return replace(mapping, flow=flow, size=size, took=mapping.took or "took")


def fields_of(mapping: "FieldMapping") -> set[str]:
    """The fields that the mapping reads."""
    flow = Template(mapping.flow or "").paths or [mapping.flow or ""]
    conditions = (condition.partition("=")[0].rstrip("! ") for condition in mapping.where)
    names = {mapping.value, mapping.size, mapping.took, *flow, *conditions, *(mapping.labels or ())}
    names.update(Template(mapping.stream or "").paths)
    return {name for name in names if name and not name.startswith("$")}


def check_log_mapping(mapping: "FieldMapping", pattern: str | None) -> None:
    """Raise InputError if the pattern is bad, or lacks a field without which no line would do."""
    if pattern is None:
        return
    fields = compile_pattern(pattern).fields
    needed = {mapping.value or "time"} | (fields_of(mapping) - _OPTIONAL)
    if lacking := sorted(needed - fields.keys()):
        raise InputError(f"the pattern has no field {lacking[0]}; it has {', '.join(fields)}")
