"""Works out what a field mapping takes from the records of one shape."""

import fnmatch
import math
import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from streamfit.ingest.formats.cutting.keys import is_plain
from streamfit.ingest.formats.cutting.numbers import LONGEST_TEXT
from streamfit.ingest.formats.paths import (
    IMPLIED,
    Field,
    Record,
    Several,
    Template,
    as_text,
    lookup,
)
from streamfit.ingest.formats.rows import Refused, stream_name
from streamfit.ingest.formats.settings import FieldMapping
from streamfit.ingest.formats.units import Unit
from streamfit.ingest.labels import Labels, clean_labels
from streamfit.types import Kind


class Recipe(NamedTuple):
    """How a record feeds its streams, which differ only in their names and values."""

    streams: list[tuple[str | None, Field]]
    """A name is None where it is invalid, which matters only if its value is a number."""
    optional: bool
    """Whether a value that is no number is passed over."""
    kind: Kind
    labels: Labels | None
    unit: Unit | None
    time: Field | None
    time_unit: Unit | None
    flow: list[str]
    """Text and fields, to be joined."""
    size: Field | float
    took: Field | float


def _glob(pattern: str) -> Callable[[str], object]:
    return re.compile(fnmatch.translate(pattern)).match


class Mapper:
    """One mapping, prepared for many shapes."""

    def __init__(self, mapping: FieldMapping, time_unit: Unit | None) -> None:
        self._mapping = mapping
        self._name = Template(mapping.stream or "")
        flow = mapping.flow or ""
        self._flow = Template(flow if "{" in flow or not flow else f"{{{flow}}}")
        self._conditions = [
            (path.removesuffix("!").strip(), path.endswith("!"), pattern.strip())
            for path, _, pattern in (condition.partition("=") for condition in mapping.where)
        ]
        self.globs = {glob: _glob(glob) for _, _, glob in self._conditions}
        self._labels = mapping.labels
        if self._labels is None:
            self._labels = tuple(path for path in self._name.paths if path[0] != "$")
        self._arrivals = mapping.kind == "time"
        self._time = (mapping.time or mapping.value) if self._arrivals else mapping.time
        unit_is_of_times = self._arrivals and not mapping.took
        self._time_unit: Unit | None = (mapping.unit if unit_is_of_times else None) or time_unit
        if self._time == "$timestamp":
            self._time_unit = "ms"
        self._parent, _, last = (mapping.value or "").rpartition(".")
        self._field = last
        self._wildcard = _glob(last) if re.search(r"[*?]", last) and not self._arrivals else None
        self._value = (self._time if self._arrivals else mapping.value) or ""
        self._naming = [*self._labels, *self._name.paths]

    def paths(self, labels: bool = True) -> list[str]:
        """Every path that is read, or all but those of labels. The empty one is the record."""
        naming = self._naming if labels else self._naming[len(self._labels or ()) :]
        others = (self._time, self._mapping.size, self._mapping.took)
        naming = [*naming, *(path for path, _, _ in self._conditions)]
        value = self._parent if self._wildcard else self._value
        return [value, *naming, *self._flow.paths, *filter(None, others)]

    def list_paths(self) -> list[str]:
        """The path that may hold any number of values."""
        return [] if self._wildcard else [self._value]

    def naming_fields(self, record: Record) -> Iterator[tuple[Field, bool]]:
        """The fields that `selects` and `recipe` read, and whether plain globs tell enough."""
        flows = (path for path in self._flow.paths if type(lookup(record, path)) is dict)
        for path in (*self._naming, *flows):
            yield from ((field, False) for field in _fields_in(lookup(record, path)))
        for path, _, glob in self._conditions:
            found = lookup(record, path)
            yield from ((field, field is found and is_plain(glob)) for field in _fields_in(found))

    def selects(self, record: Record) -> bool:
        """Whether the record meets the conditions."""
        for path, negated, glob in self._conditions:
            found = lookup(record, path)
            if type(found) is Field and found.globs is not None:
                matched = glob in found.globs
            else:
                texts = found.values if type(found) is Several else (as_text(found),)
                matched = any(text is not None and self.globs[glob](text) for text in texts)
            if matched == negated:
                return False
        return True

    def recipe(self, record: Record) -> Recipe:
        """What to take from such a record. Raises Refused if it can give nothing."""
        mapping = self._mapping
        usual_kind, usual_unit = record.get(IMPLIED, ("rate", None))
        kind = mapping.kind or usual_kind
        streams = [(self._stream(record, key), value) for key, value in self._values(record)]
        time, time_unit = None, self._time_unit
        if self._time and not self._arrivals:
            time = lookup(record, self._time)
        if time is None and not self._arrivals:
            time, time_unit = record.get("$timestamp"), "ms"
        if time is not None and type(time) is not Field:
            raise Refused("bad_time")
        try:
            flow = self._flow.parts(record) if mapping.flow else []
        except KeyError:
            flow = []
        if sum(len(part) for part in flow if type(part) is not Field) > LONGEST_TEXT:
            raise Refused("too_long")
        size = lookup(record, mapping.size) if mapping.size else None
        took = lookup(record, mapping.took) if mapping.took else None
        no_took = took is None or (type(took) is str and took in ("", "-"))
        return Recipe(
            streams,
            self._wildcard is not None,
            kind,
            clean_labels(self._tags(record)) if self._labels else None,
            mapping.unit or usual_unit,
            time,
            time_unit,
            flow,
            0.0 if size is None else _amount(size),
            math.nan if no_took else _amount(took),
        )

    def _values(self, record: Record) -> list[tuple[str, Field]]:
        """Each field of values, with the last part of its path."""
        if matches := self._wildcard:
            parent = lookup(record, self._parent) if self._parent else record
            values = [
                (key, item)
                for key, item in (parent.items() if type(parent) is dict else ())
                if type(item) is Field and not key.startswith("$") and matches(key)
            ]
            if not values:
                raise Refused("missing_field", f"no number at {self._mapping.value}")
            return values
        found = lookup(record, self._value)
        if found is None:
            raise Refused("missing_field", f"no field {self._value}")
        items = found if type(found) is list else [found]
        if any(type(item) is not Field for item in items):
            raise Refused("bad_time" if self._arrivals else "malformed")
        return [(self._field, item) for item in items]

    def _stream(self, record: Record, key: str) -> str | None:
        record["$field"] = key
        try:
            text = self._name.render(record)
        except KeyError as error:
            raise Refused("missing_field", f"no field {error.args[0]}") from None
        name = stream_name(text) if len(text) <= LONGEST_TEXT else None
        if name is None and (len(text) > LONGEST_TEXT or not self._wildcard):
            raise Refused("bad_name", text)
        return name

    def _tags(self, record: Record) -> Iterator[tuple[str, object]]:
        for path in self._labels or ():
            found = lookup(record, path)
            yield from found.items() if type(found) is dict else [(_label_name(path), found)]


def _label_name(path: str) -> str:
    return path.removeprefix("tags.").removeprefix("$")


def _fields_in(found: Any) -> Iterator[Field]:
    if type(found) is Field:
        yield found
    elif type(found) is dict:
        for item in found.values():
            if type(item) is not str:
                yield from _fields_in(item)


def _amount(found: Any) -> Field | float:
    """A size or a service time: a field, or a number that a tag holds."""
    if type(found) is Field:
        return found
    try:
        number = float(found if type(found) is str and "_" not in found else "")
    except ValueError:
        raise Refused("malformed") from None
    if not 0 <= number < math.inf:
        raise Refused("negative" if number < 0 else "not_finite")
    return number
