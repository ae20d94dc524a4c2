"""Decides which columns of a table hold the values, the times and the flows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.files.layout import column_type
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.numbers import NumberReader
from streamfit.ingest.files.options import InputOptions
from streamfit.ingest.files.table import Table
from streamfit.ingest.formats.times import UNREADABLE, TimeReader
from streamfit.ingest.formats.units import find_zone
from streamfit.types import Floats, Kind

_TIME_WORDS = {
    "time",
    "timestamp",
    "ts",
    "t",
    "date",
    "datetime",
    "epoch",
    "unixtime",
    "at",
    "when",
}
_SIZE_NAMES = {"bytes", "size", "length", "len"}
_INDEX_NAMES = {"", "index", "id", "no", "row", "n", "unnamed0"}
_LISTED = 30


@dataclass(frozen=True)
class Choice:
    """Positions of columns."""

    kind: Kind
    value: int | None
    """None for the kind `time`."""
    time: tuple[int, ...]
    """No column, one, or a date and a time of day."""
    flow: int | None
    size: int | None
    took: int | None = None


def words(name: str) -> list[str]:
    """The words of a column's name, in lower case: `latencyMs`, `Latency (ms)`, `latency_ms`."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def find_column(table: Table, name: str) -> int:
    """The column with this name, in any letter case and punctuation, or with this number."""
    for fold in (str.strip, lambda text: text.strip().casefold(), lambda t: "".join(words(t))):
        found = [i for i, other in enumerate(table.names) if fold(other) == fold(name) != ""]
        if len(found) == 1:
            return found[0]
        if found:
            numbers = " and ".join(str(i + 1) for i in found)
            raise InputError(f"columns {numbers} are all named {name!r}; give the number instead")
    if name.isdecimal() and 1 <= int(name) <= len(table.names):
        return int(name) - 1
    hint = "" if "".join([name, *table.names]).isascii() else " (if garbled, give --encoding)"
    raise InputError(f"there is no column {name!r}; the columns are {_listing(table)}{hint}")


def _listing(table: Table, columns: Sequence[int] | None = None) -> str:
    columns = range(len(table.names)) if columns is None else columns
    entries = []
    for i in columns[:_LISTED]:
        example = next(filter(None, table.sample[i]), "")[:30]
        entries.append(table.label(i) + ("" if table.names[i] else f" ({example!r})"))
    return ", ".join(entries) + ", ..." * (len(columns) > _LISTED)


def choose_columns(table: Table, options: InputOptions, notes: Notes) -> Choice:
    """The user's columns, or the only ones that fit."""
    return _Chooser(table, options, notes).choose()


class _Chooser:
    def __init__(self, table: Table, options: InputOptions, notes: Notes) -> None:
        self._table = table
        self._options = options
        self._notes = notes
        self._flow = self._named(options.flow_column)
        self._value = self._named(options.column)
        self._took, self._sized = map(self._named, (options.took_column, options.size_column))
        self._types = [column_type(cells) for cells in table.sample]

    def choose(self) -> Choice:
        has_work = self._took is not None or self._sized is not None
        kind = self._options.kind or (
            "time" if has_work and self._clocks() else self._kind_of_a_list()
        )
        if has_work and kind not in ("gap", "time"):
            raise InputError("service times and sizes belong to arrivals: --kind time or gap")
        if self._options.time_marks == "end" and (kind != "time" or self._took is None):
            raise InputError("--time-marks end needs --kind time, and --took-column")
        named = self._options.time_column
        if kind == "time":
            time = self._named(self._options.column or named)
            time = (
                self._only(self._arrival_columns(), "times", "--column") if time is None else time
            )
            size = self._size(time) if self._sized is None else self._sized
            return Choice(kind, None, self._with_clock(time), self._flow, size, self._took)
        if named:
            time = None if named.lower() == "none" else find_column(self._table, named)
        else:
            time = self._time_beside_values(kind)
        if self._value is None:
            self._value = self._only(self._value_columns(time), "numbers", "--column")
        if self._types[self._value] == "date":
            raise InputError(
                f"column {self._table.label(self._value)} holds dates; give --kind time"
            )
        times = () if time is None else self._with_clock(time)
        return Choice(kind, self._value, times, self._flow, self._sized, self._took)

    def _named(self, name: str | None) -> int | None:
        return None if name is None else find_column(self._table, name)

    def _of_type(self, wanted: str) -> list[int]:
        taken = self._flow, self._took, self._sized
        return [i for i, found in enumerate(self._types) if found == wanted and i not in taken]

    def _kind_of_a_list(self) -> Kind:
        likely = self._options.likely_kind
        is_list = sum(found != "blank" for found in self._types) == 1
        if likely and not (is_list and likely in ("gap", "time")):
            return likely
        if not is_list:
            raise InputError(
                "a table needs --kind (gap, time, rate or duration); "
                f"its columns are {_listing(self._table)}"
            )
        ordered = map(self._is_ordered, self._of_type("number"))
        times = bool(self._clocks()) or (likely == "time" and any(ordered))
        what = "arrival times" if times else "gaps between arrivals"
        kind: Kind = "time" if times else "gap"
        if kind != likely:
            self._notes.say(f"reading the values as {what}; --kind says otherwise")
        return kind

    def _only(self, columns: list[int], what: str, flag: str) -> int:
        table = self._table
        if len(columns) > 1:
            pairs = len(table.names) == 2 and not any(table.names) and table.point == "decimal"
            raise InputError(
                f"several columns hold {what}; pick one with {flag}: {_listing(table, columns)}"
                + "; or, if these are numbers with a decimal comma, give --decimal comma" * pairs
            )
        if not columns:
            reason = " (a time of day needs its date)" * (
                what == "times" and "clock" in self._types
            )
            raise InputError(f"no column holds {what}{reason}; the columns are {_listing(table)}")
        if len(table.names) > 1:
            self._notes.say(f"reading {what} from column {table.label(columns[0])}")
        return columns[0]

    def _numbers(self, column: int) -> Floats:
        reader = NumberReader(self._options.decimal, self._table.point)
        reader.learn(self._table.sample[column])
        values = reader.read(self._table.sample[column])
        return values[np.isfinite(values)]

    def _is_ordered(self, column: int) -> bool:
        steps = np.diff(self._numbers(column))
        return bool(min((steps > 0).sum(), (steps < 0).sum()) <= 0.1 * steps.size)

    def _is_epoch(self, column: int) -> bool:
        times = TimeReader(None, find_zone("UTC")).read(self._table.sample[column])
        return bool(2 * (times != UNREADABLE).sum() > times.size)

    def _is_clock(self, column: int) -> bool:
        """Whether numbers are times. Byte counts can be as large, and latencies are "times" too."""
        name = words(self._table.names[column])
        if not self._is_epoch(column):
            return bool(name) and name[0] in _TIME_WORDS and self._is_ordered(column)
        return bool(_TIME_WORDS.intersection(name)) or self._is_ordered(column)

    def _clocks(self) -> list[int]:
        return self._of_type("date") or list(filter(self._is_clock, self._of_type("number")))

    def _arrival_columns(self) -> list[int]:
        named = [i for i, name in enumerate(self._table.names) if _is_time_name(name)]
        if len(self._types) > 1 and not self._clocks() and (named or "clock" in self._types):
            return [i for i in named if self._types[i] == "number"]
        return self._clocks() or self._value_columns(None)

    def _time_beside_values(self, kind: Kind) -> int | None:
        clocks = [i for i in self._clocks() if i != self._value]
        if self._value is None and clocks == self._of_type("number"):
            named = [i for i in clocks if _is_time_name(self._table.names[i])]
            clocks = named if len(self._types) > 1 else []
        if len(clocks) > 1 and kind == "rate":
            return self._only(clocks, "times", "--time-column")
        for i, name in enumerate(self._table.names):
            if not clocks and _is_time_name(name) and self._types[i] in ("text", "clock"):
                example = next(filter(None, self._table.sample[i]), "")
                raise InputError(
                    f"column {name!r} holds {example!r}, which is not a date that can be read; "
                    "write dates as 2024-01-31 12:00:00, or give --time-column none"
                )
        return clocks[0] if len(clocks) == 1 else None

    def _value_columns(self, time: int | None) -> list[int]:
        columns = [i for i in self._of_type("number") if i != time]
        return [i for i in columns if not self._is_index(i)] or columns

    def _is_index(self, column: int) -> bool:
        named = "".join(words(self._table.names[column])) in _INDEX_NAMES
        steps = np.abs(np.diff(self._numbers(column)))
        return named and (any(self._table.names) or steps.size >= 10) and bool((steps == 1).all())

    def _with_clock(self, column: int) -> tuple[int, ...]:
        """A date and a time of day in separate columns belong together."""
        dates, clocks = self._of_type("date"), self._of_type("clock")
        days = [i for i in dates if not any(":" in cell for cell in self._table.sample[i])]
        if column in days and clocks:
            return column, min(clocks, key=lambda i: (abs(i - column), -i))
        if column in clocks and days:
            return min(days, key=lambda i: abs(i - column)), column
        return (column,)

    def _size(self, time: int) -> int | None:
        names = self._table.names
        sizes = [i for i in self._of_type("number") if names[i].casefold() in _SIZE_NAMES]
        return sizes[0] if len(sizes) == 1 and sizes[0] != time else None


def _is_time_name(name: str) -> bool:
    return bool(words(name)) and _TIME_WORDS.issuperset(words(name))
