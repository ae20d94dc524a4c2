"""Reads the time column of a table."""

import re
from collections.abc import Sequence
from datetime import UTC
from typing import cast

import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.files.cells import column_type, words
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.numbers import NumberReader
from streamfit.ingest.files.options import InputOptions
from streamfit.ingest.formats.spellings import ZONE_HOURS, shapes, spelling
from streamfit.ingest.formats.times import EPOCH_RANGE, UNREADABLE, TimeReader
from streamfit.ingest.formats.units import SECOND, DateOrder, Unit
from streamfit.types import Ints
from streamfit.zones import find_zone

_UNIT_WORDS = {
    "ns": "ns nsec nanos nanoseconds",
    "us": "us μs usec micros microseconds",
    "ms": "ms msec millis milliseconds",
    "s": "s sec secs seconds",
}
_COMPACT = re.compile(r"((?:19|20)\d\d)(0[1-9]|1[0-2])([0-3]\d)(?:([0-2]\d)([0-5]\d)([0-5]\d)?)?")
_EXCEL_1970 = 25569
_EXCEL_DAYS = (29221, 73051)
"""1980 to 2100."""

_DATE = re.compile(r"^\[?(?:[A-Za-z]+\.?,? +)?(\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d))(?![\d,])", re.M)


def unit_in_name(name: str) -> Unit | None:
    """The unit that ends a column's name, as in `latency_ms`."""
    last = words(name)[-1:]
    found = (unit for unit, names in _UNIT_WORDS.items() if last and last[0] in names.split())
    return cast(Unit | None, next(found, None))


class TimeColumn:
    """Dates, epoch numbers, or numbers counted from the start of a recording."""

    def __init__(
        self, name: str, sample: Sequence[str], options: InputOptions, notes: Notes
    ) -> None:
        sample = [cell for cell in sample if cell]
        unit = options.time_unit
        numeric = column_type(sample) == "number"
        compact = sum(bool(_COMPACT.fullmatch(cell)) for cell in sample)
        self._compact = numeric and unit is None and compact > 0.9 * len(sample)
        if numeric and unit is None and not self._compact:
            unit = _unit_of_numbers(name, sample, notes)
        if not numeric and options.zone is None:
            _check_zones(sample)
        self._excel = unit == "excel"
        self.unit: Unit | None = None if unit == "excel" else unit
        self._numbers = NumberReader(options.decimal, "decimal") if numeric and unit else None
        self._dates = _DateOrderFinder(options.date_order)
        self._zone = find_zone(options.zone or "UTC")
        self._reader: TimeReader | None = None

    def preview(self, cells: Sequence[str]) -> Ints:
        """Times that are good for comparing with one another, whatever is still in doubt."""
        return TimeReader(self.unit, UTC).read(cells, self._dates.order or "dmy")

    def are_plain(self, cells: Sequence[str]) -> bool:
        """Whether these are dates or epoch times that a decoder reads in the same way."""
        times = TimeReader(self.unit, UTC).read(cells)
        if self._compact or self._excel or not np.array_equal(times, self.preview(cells)):
            return False
        times = times[times != UNREADABLE]
        if not times.size or times.min() < EPOCH_RANGE[0] * SECOND:
            return False
        # The hour that autumn repeats is told by the order of the rows.
        return self._zone.utcoffset(None) is not None or bool(times[0] <= times[-1])

    def learn(self, cells: Sequence[str]) -> None:
        """Look for the order of day and month, or for the decimal mark, in more cells."""
        (self._numbers or self._dates).learn(cells)

    @property
    def doubt(self) -> str | None:
        """Why the cells so far cannot be read without guessing."""
        return (self._numbers or self._dates).doubt

    def read(self, cells: Sequence[str]) -> Ints:
        """Epoch nanoseconds, or UNREADABLE."""
        if self._compact:
            cells = [_spelled_out(cell) for cell in cells]
        elif self._numbers:
            cells = self._numbers.plain(cells)
        if self._excel:
            cells = list(map(_from_excel, cells))
        if self._reader is None:
            steps = np.diff(TimeReader(self.unit, UTC).read(cells[:1000], self._dates.order))
            newest_first = bool((steps < 0).sum() > (steps > 0).sum())
            self._reader = TimeReader(self.unit, self._zone, newest_first)
        return self._reader.read(cells, self._dates.order)


def _unit_of_numbers(name: str, sample: Sequence[str], notes: Notes) -> Unit | None:
    """None for epoch times, whose size tells their unit."""
    if 2 * (TimeReader(None, UTC).read(sample) != UNREADABLE).sum() > len(sample):
        return None
    if unit := unit_in_name(name):
        return unit
    middle = np.median(TimeReader("s", UTC).read(sample) / SECOND)
    if middle < 0:
        raise InputError(f"the unit of times such as {sample[0]} is unclear; give --time-unit")
    if _EXCEL_DAYS[0] <= middle < _EXCEL_DAYS[1]:
        raise InputError(
            f"times such as {sample[0]} may be a spreadsheet's day numbers or seconds; "
            "give --time-unit excel or --time-unit s"
        )
    notes.say("the times are not epoch times, and are read as seconds; --time-unit says otherwise")
    return "s"


def _check_zones(sample: Sequence[str]) -> None:
    for found in filter(None, map(spelling, set(map(shapes, sample)))):
        zone = found.words.get("zone", "utc")
        if zone not in ZONE_HOURS and "sign" not in found.words:
            raise InputError(
                f"the zone {zone.upper()} is unknown, or has several meanings; "
                "name it with --zone, as in --zone America/Chicago"
            )


def _spelled_out(cell: str) -> str:
    match = _COMPACT.fullmatch(cell)
    return "{}-{}-{} {}:{}:{}".format(*match.groups("00")) if match else ""


def _from_excel(cell: str) -> str:
    """A day number as a local date, to the millisecond that a spreadsheet keeps."""
    try:
        return str(np.datetime64(round((float(cell) - _EXCEL_1970) * 86_400_000), "ms"))
    except (ValueError, OverflowError):
        return ""


class _DateOrderFinder:
    """Tells day from month in dates such as 01/02/2024, by the order under which most exist."""

    def __init__(self, given: DateOrder | None) -> None:
        self._given = given
        self._dates: dict[str, None] = {}
        self.order: DateOrder | None = given
        self.doubt: str | None = None
        """Why the dates so far cannot be read without guessing."""

    def learn(self, cells: Sequence[str]) -> None:
        """Take more dates into account."""
        if self._given or not _DATE.search("\n".join(cells[:: max(len(cells) // 100, 1)])):
            return
        known = len(self._dates)
        self._dates |= dict.fromkeys(_DATE.findall("\n".join(cells)))
        if len(self._dates) > known:
            self._decide(list(self._dates))

    def _decide(self, dates: list[str]) -> None:
        orders: list[DateOrder] = ["dmy", "mdy", "ymd"]
        days = {order: TimeReader(None, UTC).read(dates, order) for order in orders}
        exists = {order: times != UNREADABLE for order, times in days.items()}
        day_first, month_first = exists["dmy"] & ~exists["mdy"], exists["mdy"] & ~exists["dmy"]
        most = max(int(found.sum()) for found in exists.values())
        orders = [order for order in orders if exists[order].sum() == most]
        if day_first.any() and month_first.any():
            one, other = dates[day_first.argmax()], dates[month_first.argmax()]
            raise InputError(f"the dates mix day first ({one}) and month first ({other})")
        # Nearly any date with a short year can be read year first; it counts as a
        # possibility only where it brings the dates closer together.
        spans = {order: np.ptp(days[order][exists[order]]) if most else 0 for order in orders}
        if len(orders) > 1 and "ymd" in orders and spans["ymd"] >= spans[orders[0]]:
            orders.remove("ymd")
        self.order = orders[0]
        differ = days[orders[0]] != days[orders[-1]]
        self.doubt = None
        if differ.any():
            self.doubt = (
                f"day and month cannot be told apart in dates such as {dates[differ.argmax()]}; "
                f"give --date-order {' or '.join(orders)}"
            )
