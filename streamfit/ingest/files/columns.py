"""Decides which columns of a table hold the values, the times and the flows."""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.files.cells import CellType, column_type, is_time_name, may_be_time, words
from streamfit.ingest.files.clocks import epoch_seconds, is_clock, is_ordered
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.numbers import SECONDS, MeasureReader, NumberReader, base_unit
from streamfit.ingest.files.options import InputOptions
from streamfit.ingest.files.table import Table
from streamfit.types import Floats, Kind

_SIZE_NAMES = (
    re.compile(r"bytes|size|length|len|frame len"),
    re.compile(
        r"(.* )?(bytes|octets|[io]byt)( .*)?"
        r"|(.* )?(frame|packet|pkt|ip|body|content|response|payload|message|file) (len|length|size)"
    ),
)
"""The plain names first."""
_DURATION_NAME = re.compile(r"\b(lat|latency|duration|took|elapsed|rtt|[mnu]s|sec(ond)?s?)\b")
_INDEX_NAMES = {"", "index", "id", "no", "row", "n", "unnamed0"}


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
    took: int | None
    stamps_end: bool
    """Whether a time is the end of a request, which arrived `took` earlier."""
    types: list[CellType]
    """Of every column."""


def _is_measured(cells: Sequence[str]) -> bool:
    """A setting, such as a timeout, has few values however many rows there are."""
    return len(set(cells)) > min(3, len(cells) / 4)


class ColumnChooser:
    """Takes the user's columns, or those that the format tells, or the only ones that fit."""

    def __init__(self, table: Table, options: InputOptions, notes: Notes) -> None:
        self._table = table
        self._roles = table.roles
        self._options = options
        self._notes = notes
        self._flow = self._named(options.flow_column)
        self._value = self._named(options.column)
        self._took = self._named(options.took_column)
        self._size = self._named(options.size_column)
        self._types = [column_type(cells) for cells in table.sample]

    def choose(self) -> Choice:
        options = self._options
        kind = self._kind()
        if (self._took, self._size) != (None, None) and kind not in ("gap", "time"):
            raise InputError("service times and sizes belong to arrivals: --kind time or gap")
        choice = self._arrivals() if kind == "time" else self._values(kind)
        if options.time_marks == "end" and (kind != "time" or choice.took is None):
            raise InputError("--time-marks end needs --kind time, and --took-column")
        if options.rate_measure == "bytes" and kind in ("gap", "time") and choice.size is None:
            raise InputError(
                "--rate-measure bytes needs each arrival's size; pick it with --size-column: "
                + self._table.listing()
            )
        return choice

    def _kind(self) -> Kind:
        options, roles = self._options, self._roles
        is_of_arrivals = roles.kind == "time" and options.column is None
        if is_of_arrivals and options.kind == "gap":
            return "time"
        if options.kind:
            return options.kind
        if (self._took, self._size) != (None, None) and self._clocks:
            return "time"
        if is_of_arrivals and options.likely_kind != "duration":
            return "time"
        if options.counter:
            return "rate"
        if roles.took and options.column in (roles.took, *self._table.units):
            return "duration"
        if roles.kind and roles.kind != "time":
            return options.likely_kind or roles.kind
        return self._kind_of_a_list()

    def _arrivals(self) -> Choice:
        options, roles = self._options, self._roles
        time = self._value
        if time is None:
            time = self._named(options.time_column or roles.time)
        if time is None:
            time = self._only(self._arrival_columns(), "times", "--column")
        times = self._with_clock(time)
        flow = self._role(roles.flow) if self._flow is None else self._flow
        took = self._role(roles.took) if self._took is None else self._took
        size = self._role(roles.size) if self._size is None else self._size
        size = self._likely_size(time) if size is None else size
        stamps_end = roles.stamps_end and took is not None and self._role(roles.time) in times
        stamps_end = options.time_marks == "end" if options.time_marks else stamps_end
        return Choice("time", None, times, flow, size, took, stamps_end, self._types)

    def _values(self, kind: Kind) -> Choice:
        table, roles = self._table, self._roles
        named = self._options.time_column
        if self._value is None and kind == "duration":
            self._value = self._role(roles.took)
        if self._value is None and kind == "duration":
            self._value = self._stopwatch()
        if self._value is None and roles.kind == "time" and not roles.took:
            raise InputError(
                "this log holds arrival times, and no request time that is known; leave out "
                f"--kind, describe the lines with --pattern, or give --column: {table.listing()}"
            )
        if named:
            time = None if named.lower() == "none" else self._named(named)
        else:
            time = self._role(roles.time) if roles.time else self._time_beside_values(kind)
        if self._value is None:
            self._value = self._likely_value(kind, time)
        if self._types[self._value] == "date":
            raise InputError(f"column {table.label(self._value)} holds dates; give --kind time")
        if self._value == time and roles.series:
            raise InputError(f"column {table.label(time)} is the clock, of {table.listing()}")
        times = () if time is None else self._with_clock(time)
        flow, size, took = self._flow, self._size, self._took
        return Choice(kind, self._value, times, flow, size, took, False, self._types)

    def _stopwatch(self) -> int | None:
        """Durations such as 0:01:30 look like times of day, but do not follow one another."""
        if self._value_columns(None) != [i for i in self._of_type("number") if i in self._clocks]:
            return None
        found = []
        for i in self._of_type("clock"):
            cells = self._table.sample[i]
            seconds = MeasureReader(cells, None, True, None, "decimal").read(cells)
            if not is_ordered(seconds) and not is_time_name(self._table.names[i]):
                found.append(i)
        return self._only(found, "durations", "--column") if found else None

    def _named(self, name: str | None) -> int | None:
        return None if name is None else self._table.find(name, self._notes.say)

    def _role(self, name: str | None) -> int | None:
        return None if name is None else self._table.names.index(name)

    def _of_type(self, wanted: str) -> list[int]:
        taken = self._flow, self._took, self._size
        tags, names = self._roles.tags, self._table.names
        columns = [i for i, found in enumerate(self._types) if found == wanted]
        return [i for i in columns if i not in taken and names[i] not in tags]

    def _kind_of_a_list(self) -> Kind:
        likely = self._options.likely_kind
        is_list = sum(found != "blank" for found in self._types) == 1
        if likely and not (is_list and likely in ("gap", "time")):
            return likely
        if not is_list:
            raise InputError(
                "a table needs --kind (gap, time, rate or duration); "
                f"its columns are {self._table.listing()}"
            )
        ordered = (is_ordered(self._numbers(i)) for i in self._of_type("number"))
        is_epoch = any(epoch_seconds(cells).size for cells in self._table.sample)
        times = bool(self._clocks) or ((likely == "time" or is_epoch) and any(ordered))
        return "time" if times else "gap"

    def _only(self, columns: list[int], what: str, flag: str) -> int:
        table = self._table
        if len(columns) > 1:
            pairs = len(table.names) == 2 and not any(table.names) and table.point == "decimal"
            raise InputError(
                f"several columns hold {what}; pick one with {flag}: {table.listing(columns)}"
                + "; or, if these are numbers with a decimal comma, give --decimal comma" * pairs
            )
        if not columns:
            reason = " (a time of day needs its date)" * (
                what == "times" and "clock" in self._types
            )
            raise InputError(f"no column holds {what}{reason}; the columns are {table.listing()}")
        return columns[0]

    def _numbers(self, column: int) -> Floats:
        reader = NumberReader(self._options.decimal, self._table.point)
        reader.learn(self._table.sample[column])
        values = reader.read(self._table.sample[column])
        return values[np.isfinite(values)]

    @functools.cached_property
    def _clocks(self) -> list[int]:
        if dates := self._of_type("date"):
            return dates
        table = self._table
        numbers = {i: found for i in self._of_type("number") if (found := self._numbers(i)).size}
        rising = {i for i, found in numbers.items() if is_ordered(found) and found.max() > 1e6}
        return [
            i
            for i, found in numbers.items()
            if is_clock(table.names[i], table.sample[i], found, bool(rising - {i}))
        ]

    def _arrival_columns(self) -> list[int]:
        named = [i for i, name in enumerate(self._table.names) if is_time_name(name)]
        if len(self._types) > 1 and not self._clocks and (named or "clock" in self._types):
            return [i for i in named if self._types[i] == "number"]
        if self._clocks:
            return self._clocks
        numbers = self._value_columns(None)
        epochs = [i for i in numbers if may_be_time(self._table.sample[i][-1])]
        if len(numbers) == 1 and not epochs and len(self._types) > 1:
            return [i for i in numbers if is_ordered(self._numbers(i))]
        return [i for i in epochs if is_ordered(self._numbers(i))] or numbers

    def _time_beside_values(self, kind: Kind) -> int | None:
        names = self._table.names
        clocks = [i for i in self._clocks if i != self._value]
        # The bounds of a query stand in every row of its export.
        clocks = [i for i in clocks if len(set(self._table.sample[i])) > 1] or clocks
        if self._value is None and clocks == self._of_type("number"):
            clocks = [i for i in clocks if is_time_name(names[i]) and len(self._types) > 1]
        if len(clocks) > 1 and kind == "rate":
            return self._only(clocks, "times", "--time-column")
        for i, name in enumerate(names):
            is_unread = self._types[i] in ("text", "clock") and i != self._value
            if not clocks and is_time_name(name) and is_unread:
                example = next(filter(None, self._table.sample[i]), "")
                raise InputError(
                    f"column {name!r} holds {example!r}, which is not a date that can be read; "
                    "write dates as 2024-01-31 12:00:00, or give --time-column none"
                )
        if len(clocks) > 1:
            # The rows are in the order of one of them, which is then the file's own clock.
            which = self._table.listing(clocks)
            self._notes.say(f"several columns hold times; --time-column picks one: {which}")
            return next(filter(self._runs_forward, clocks), None)
        return clocks[0] if clocks else None

    def _runs_forward(self, column: int) -> bool:
        cells = self._table.sample[column]
        is_plain = all(re.match(r"\d{4}[-/\d]", cell) for cell in cells)
        return is_plain and cells == sorted(cells) and cells[0] != cells[-1]

    def _likely_value(self, kind: Kind, time: int | None) -> int:
        table = self._table
        columns = self._value_columns(time)
        columns = [i for i in columns if time is None or i not in self._clocks] or columns
        timed = [i for i in columns if kind != "rate" and base_unit(table.sample[i]) == SECONDS]
        timed = [i for i in timed if _is_measured(table.sample[i])]
        plain = [i for i in columns if not base_unit(table.sample[i])]
        if timed:
            timed += [i for i in plain if _DURATION_NAME.search(" ".join(words(table.names[i])))]
        if len(timed or plain) == 1:
            columns = timed or plain
        value = self._only(columns, "numbers", "--column")
        cells = table.sample[value]
        texts = [table.sample[i] for i in self._of_type("text")]
        is_prose = len(texts) > 1 and (table.point == "likely" or not table.names[value])
        is_constant = is_prose and len(cells) >= 10 and len(set(cells)) == 1
        if is_constant and any(len(set(c)) > 1 and re.search(r"\d", c[0]) for c in texts):
            raise InputError(
                f"the only column of numbers always holds {cells[0]}; if the values stand inside "
                f"the text, describe the lines with --pattern, or else give --column {value + 1}"
            )
        return value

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
        clocks = [i for i in clocks if i == column or i != self._value]
        days = [i for i in dates if not any(":" in cell for cell in self._table.sample[i])]
        if column in days and clocks:
            return column, min(clocks, key=lambda i: (abs(i - column), -i))
        if column in clocks and days:
            return min(days, key=lambda i: abs(i - column)), column
        return (column,)

    def _likely_size(self, time: int) -> int | None:
        names = {i: " ".join(words(self._table.names[i])) for i in self._of_type("number")}
        for pattern in _SIZE_NAMES:
            if sizes := [i for i, name in names.items() if i != time and pattern.fullmatch(name)]:
                return sizes[0] if len(sizes) == 1 else None
        return None
