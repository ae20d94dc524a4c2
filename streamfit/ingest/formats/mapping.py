"""Applies a field mapping to records."""

import fnmatch
import math
import re
from collections.abc import Callable
from typing import Any

from streamfit.ingest.formats.paths import IMPLIED, Record, Template, as_text, lookup
from streamfit.ingest.formats.rows import LONGEST_TEXT, Collector, Refused, check_values
from streamfit.ingest.formats.settings import FieldMapping
from streamfit.ingest.formats.units import Unit, to_seconds


def _glob(pattern: str) -> Callable[[str], object]:
    return re.compile(fnmatch.translate(pattern)).match


class Mapper:
    """One mapping, prepared for many records."""

    def __init__(self, mapping: FieldMapping, time_unit: Unit | None, max_values: int) -> None:
        self._mapping = mapping
        self._max_values = max_values
        self._name = Template(mapping.stream or "")
        flow = mapping.flow or ""
        self._flow = Template(flow if "{" in flow or not flow else f"{{{flow}}}")
        self._conditions = [
            (path.removesuffix("!").strip(), path.endswith("!"), _glob(pattern.strip()))
            for path, _, pattern in (condition.partition("=") for condition in mapping.where)
        ]
        self._arrivals = mapping.kind == "time"
        self._time = (mapping.time or mapping.value) if self._arrivals else mapping.time
        unit_is_of_times = self._arrivals and not mapping.took
        self._time_unit: Unit | None = (mapping.unit if unit_is_of_times else None) or time_unit
        if self._time == "$timestamp":
            self._time_unit = "ms"
        self._parent, _, last = (mapping.value or "").rpartition(".")
        self._field = last
        self._wildcard = _glob(last) if re.search(r"[*?]", last) and not self._arrivals else None

    def selects(self, record: Record) -> bool:
        """Whether the record meets the conditions."""
        for path, negated, matches in self._conditions:
            text = as_text(lookup(record, path))
            if (text is not None and bool(matches(text))) == negated:
                return False
        return True

    def apply(self, record: Record, line: int, collector: Collector) -> None:
        """Give the collector the record's samples, or raise Refused."""
        if self._wildcard:
            self._apply_to_matches(record, line, collector, self._wildcard)
            return
        path = self._time if self._arrivals else self._mapping.value
        found = lookup(record, path or "")
        if found is None:
            raise Refused("missing_field", f"no field {path}")
        record["$field"] = self._field
        items = found if type(found) is list else [found]
        if len(items) > self._max_values:
            raise Refused("too_many_values")
        if not self._arrivals:
            self._add(record, line, collector, list(map(_number, items)))
        elif all(type(item) is str for item in items):
            for time in items:
                self._add(record, line, collector, [0.0], time)
        else:
            raise Refused("bad_time")

    def _apply_to_matches(
        self, record: Record, line: int, collector: Collector, matches: Callable[[str], object]
    ) -> None:
        """Every number under a matching key is a stream; text and booleans are passed over."""
        parent = lookup(record, self._parent) if self._parent else record
        numbers = {}
        for key, item in parent.items() if type(parent) is dict else ():
            if type(key) is str and not key.startswith("$") and matches(key):
                try:
                    numbers[key] = _number(item)
                except Refused:
                    continue
        if not numbers:
            raise Refused("missing_field", f"no number at {self._mapping.value}")
        if len(numbers) > self._max_values:
            raise Refused("too_many_values")
        check_values(list(numbers.values()), self._mapping.kind or "rate")
        for record["$field"], number in numbers.items():
            self._add(record, line, collector, [number])

    def _add(
        self, record: Record, line: int, into: Collector, values: list[float], time: Any = None
    ) -> None:
        mapping = self._mapping
        try:
            name = self._name.render(record)
        except KeyError as error:
            raise Refused("missing_field", f"no field {error.args[0]}") from None
        try:
            flow = self._flow.render(record) if mapping.flow else ""
        except KeyError:
            flow = ""
        usual_kind, usual_unit = record.get(IMPLIED, ("rate", None))
        kind = mapping.kind or usual_kind
        if unit := mapping.unit or usual_unit:
            for i, value in enumerate(values):
                values[i] = to_seconds(value, unit)
        time_unit = self._time_unit
        if time is None and self._time:
            time = lookup(record, self._time)
        if time is None and kind == "rate":
            time, time_unit = record.get("$timestamp"), "ms"
        if time is not None and type(time) is not str:
            raise Refused("bad_time")
        size = _size(lookup(record, mapping.size)) if mapping.size else 0.0
        took = lookup(record, mapping.took) if mapping.took else None
        took = math.nan if took in (None, "", "-") else to_seconds(_size(took), mapping.unit)
        into.add(line, (name, kind), values, (time, time_unit), flow, size, took)


def _number(item: Any) -> float:
    if type(item) is str and len(item) <= LONGEST_TEXT and "_" not in item:
        try:
            return float(item)
        except ValueError:
            pass
    raise Refused("malformed")


def _size(item: Any) -> float:
    size = 0.0 if item is None else _number(item)
    if not 0 <= size < math.inf:
        raise Refused("negative" if size < 0 else "not_finite")
    return size
