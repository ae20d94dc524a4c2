"""Dates and epoch numbers, from text to exact nanoseconds."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from functools import partial
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamfit.ingest.formats.cutting.keys import group_spellings
from streamfit.ingest.formats.cutting.numbers import read_digits
from streamfit.ingest.formats.spellings import ZONE_HOURS, Spelling, shapes, spelling
from streamfit.ingest.formats.units import NANOSECONDS, SECOND, DateOrder, Unit
from streamfit.types import Ints

UNREADABLE = np.iinfo(np.int64).min
"""Stands for a time that could not be read."""

EPOCH_RANGE = (315_532_800, 4_102_444_800)
"""1980 to 2100 in seconds: the times whose size tells their unit."""

_LATEST = 9 * 10**18
_UNIT_BY_THOUSANDS: dict[int, Unit] = {3: "s", 4: "ms", 5: "us", 6: "ns"}
"""By a third of the number of digits."""
_POSITIONS = {
    "dmy": ("first", "middle", "last"),
    "mdy": ("middle", "first", "last"),
    "ymd": ("last", "middle", "first"),
}
"""Where day, month and year stand."""
_QUARTER_HOUR = 900
_SCIENTIFIC = re.compile(rb"0\.(0{1,30})[eE]\+?(00?)")
"""The shape in which Java writes epoch seconds that it holds as a double."""
_MONTH_STARTS = np.arange("1970", "2300", dtype="M8[M]").astype("M8[D]").astype(np.int64)
"""In days. A month outside the table gets no days, so none of its dates is valid."""

_RECENT = (1_262_304_000, 2_208_988_800)
"""2010 to 2040, in seconds."""


class _Fields:
    """The fields of some times that have one spelling."""

    def __init__(self, found: Spelling, digits_at: Callable[[int, int], Ints]) -> None:
        self.spelling = found
        self._digits_at = digits_at
        """Of each time, the number that so many digits make from this position."""

    @classmethod
    def of(cls, found: Spelling, texts: Sequence[str]) -> Self:
        characters = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8)
        return cls.of_bytes(found, characters.reshape(len(texts), -1))

    @classmethod
    def of_bytes(cls, found: Spelling, rows: NDArray[np.uint8]) -> Self:
        def digits_at(start: int, count: int) -> Ints:
            digits = rows[:, start : start + count] - np.uint8(48)
            number: Ints = digits @ 10 ** np.arange(count - 1, -1, -1)
            return number

        return cls(found, digits_at)

    def digits(self, name: str) -> int:
        return len(self.spelling.words.get(name, ""))

    def number(self, name: str, most: int = 19) -> Ints:
        """The field's first `most` digits; 0 if it is absent, negative if it overflows."""
        start, end = self.spelling.spans.get(name, (0, 0))
        return self._digits_at(start, min(end - start, most))

    def fraction(self, of: int) -> Ints:
        """The decimals, as a share of `of` nanoseconds."""
        scale = 10 ** min(self.digits("fraction"), 9)
        decimals = self.number("fraction", 9)
        share: Ints = decimals * (of // scale) if of >= scale else decimals // (scale // of)
        return share


_Spellings: TypeAlias = Iterator[tuple[Ints | slice, _Fields]]
"""For each spelling, the rows that have it."""


class TimeReader:
    """Reads the times of one source in order, which settles the hour that autumn repeats."""

    def __init__(self, unit: Unit | None, zone: tzinfo, newest_first: bool = False) -> None:
        self._unit: Unit | None = unit
        self._zone = zone
        self._newest_first = newest_first
        self._previous = 0
        self._turned = False
        self._hourly = True

    def read(self, texts: Sequence[str], order: DateOrder | None = None) -> Ints:
        """Epoch nanoseconds, or UNREADABLE. Without `order`, so is a date such as 01/02/2024."""
        return self._read(_by_spelling(texts), len(texts), order)

    def read_spans(self, text: NDArray[np.uint8], spans: Ints) -> Ints:
        """The same for spans of UTF-8 text, with no Python for each one."""
        return self._read(_spans_by_spelling(text, spans), len(spans), None)

    def _read(self, spellings: _Spellings, count: int, order: DateOrder | None) -> Ints:
        times = np.full(count, UNREADABLE)
        local = np.zeros(count, np.bool_)
        for rows, fields in spellings:
            if fields.digits("whole"):
                times[rows] = _epoch(fields, self._unit)
                continue
            words = fields.spelling.words
            times[rows] = _date(fields, order)
            local[rows] = "sign" not in words and words.get("zone") not in ZONE_HOURS
        local &= times != UNREADABLE
        if local.any():
            times[local] -= self._offsets(times[local] // SECOND) * SECOND
        return times

    def _offsets(self, seconds: Ints) -> Ints | int:
        if (fixed := self._zone.utcoffset(None)) is not None:
            return int(fixed.total_seconds())
        quarters, index = np.unique(seconds // _QUARTER_HOUR, return_inverse=True)
        both = np.array([self._both_offsets(int(q) * _QUARTER_HOUR) for q in quarters])[index]
        offsets: Ints = both[:, 0]
        self._hourly &= not (seconds % 3600).any()
        for row in np.flatnonzero(both[:, 0] > both[:, 1]):
            offsets[row] = both[row, int(self._is_second_pass(int(seconds[row])))]
        return offsets

    def _both_offsets(self, seconds: int) -> list[int]:
        moment = datetime(1970, 1, 1, tzinfo=self._zone) + timedelta(seconds=seconds)
        offsets = (moment.replace(fold=fold).utcoffset() or timedelta() for fold in (0, 1))
        return [int(offset.total_seconds()) for offset in offsets]

    def _is_second_pass(self, seconds: int) -> bool:
        """Whether a time in the repeated hour comes after the clock was set back."""
        step = self._previous - seconds if self._newest_first else seconds - self._previous
        if abs(step) > 7200:
            self._turned = False
        elif step <= -600 or (step == 0 and self._hourly):
            self._turned = True
        self._previous = seconds
        return self._turned != self._newest_first


def _by_spelling(texts: Sequence[str]) -> _Spellings:
    joined = "\n".join(texts)
    if not joined.isascii() or joined.count("\n") >= len(texts) or _has_exponent(joined):
        texts = [_plain(text) for text in texts]
        joined = "\n".join(texts)
    all_shapes = shapes(joined).split("\n")
    numbers = {shape: number for number, shape in enumerate(set(all_shapes))}
    if len(numbers) == 1:
        if found := spelling(all_shapes[0]):
            yield slice(None), _Fields.of(found, texts)
        return
    index = np.fromiter(map(numbers.__getitem__, all_shapes), np.int64)
    for shape, rows in zip(numbers, _rows_of_each(index), strict=True):
        if found := spelling(shape):
            yield rows, _Fields.of(found, [texts[row] for row in rows.tolist()])


def _spans_by_spelling(text: NDArray[np.uint8], spans: Ints) -> _Spellings:
    index, found_shapes = group_spellings(text, spans)
    groups = _rows_of_each(index) if len(found_shapes) > 1 else [np.arange(len(spans))]
    unusual = []
    for shape, rows in zip(found_shapes, groups, strict=True):
        if shape.isascii() and (found := spelling(shape.decode())):
            yield rows, _Fields(found, partial(read_digits, text, spans[:, 0][rows]))
            continue
        if parts := _SCIENTIFIC.fullmatch(shape):
            starts = spans[:, 0][rows]
            powers = read_digits(text, starts, parts.start(2), len(parts[2]))
            usual = (powers < 19) & (text[starts] != ord("0"))
            for power in np.flatnonzero(np.bincount(powers[usual])).tolist():
                some = usual & (powers == power)
                yield rows[some], _written_out(text, starts[some], len(parts[1]), power)
            rows = rows[~usual]
        if rows.size:
            unusual.append(rows)
    if unusual:
        rows = np.concatenate(unusual)
        texts = [text[a:b].tobytes().decode(errors="replace") for a, b in spans[rows].tolist()]
        for some, fields in _by_spelling(texts):
            yield rows[some], fields


def _written_out(text: NDArray[np.uint8], starts: Ints, decimals: int, power: int) -> _Fields:
    """The fields of numbers such as 1.7E9, with the point moved `power` places."""
    whole, fraction = power + 1, max(decimals - power, 0)
    digits = np.full((starts.size, whole + fraction), ord("0"), np.uint8)
    digits[:, : decimals + 1] = text[starts[:, None] + np.delete(np.arange(decimals + 2), 1)]
    words = {"whole": "0" * whole, "fraction": "0" * fraction}
    places = {"whole": (0, whole), "fraction": (whole, whole + fraction)}
    return _Fields.of_bytes(Spelling(places, words), digits)


def _rows_of_each(index: Ints) -> list[Ints]:
    counts = np.bincount(index)
    narrow = index.astype(np.min_scalar_type(counts.size))  # which numpy sorts in linear time
    return np.split(np.argsort(narrow, kind="stable"), np.cumsum(counts)[:-1])


def _has_exponent(text: str) -> bool:
    return ("e" in text or "E" in text) and "0e" in shapes(text).lower()


def _plain(text: str) -> str:
    """The text in ASCII, on one line, and with an exponent written out."""
    text = unicodedata.normalize("NFKD", text.replace("年", "-").replace("月", "-"))
    text = " ".join(text.replace("日", " ").replace("\N{MINUS SIGN}", "-").split())
    text = "".join(c for c in text if not unicodedata.combining(c)) if not text.isascii() else text
    try:
        number = Decimal(text.replace(",", ".")) if _has_exponent(text) else None
    except ArithmeticError:
        return text
    return f"{number:f}" if number is not None and abs(number.adjusted()) < 20 else text


def _epoch(fields: _Fields, unit: Unit | None) -> Ints | int:
    earliest, latest = (0, _LATEST) if unit else (limit * SECOND for limit in EPOCH_RANGE)
    unit = unit or _UNIT_BY_THOUSANDS.get(fields.digits("whole") // 3)
    if unit is None:
        return UNREADABLE
    length, whole = NANOSECONDS[unit], fields.number("whole")
    valid = (whole >= earliest // length) & (whole < latest // length)
    return np.where(valid, whole * length + fields.fraction(length), UNREADABLE)


def _date(fields: _Fields, order: DateOrder | None) -> Ints:
    days, seconds = _days(fields, order), _seconds_of_day(fields)
    words = fields.spelling.words
    offset = fields.number("zone_hour") * 3600 + fields.number("zone_minute") * 60
    if "sign" not in words:
        offset += ZONE_HOURS.get(words.get("zone", ""), 0) * 3600
    utc = days * 86400 + seconds + (offset if words.get("sign") == "-" else -offset)
    valid = (days >= 0) & (seconds >= 0) & (utc >= 0) & (utc < _LATEST // SECOND)
    return np.where(valid, utc * SECOND + fields.fraction(SECOND), UNREADABLE)


def _days(fields: _Fields, order: DateOrder | None) -> Ints:
    """Days since 1970, or -1."""
    names = _POSITIONS[order or "dmy"] if fields.digits("first") else ("day", "month", "year")
    day, month, year = (fields.number(name) for name in names)
    month += fields.spelling.month
    if fields.digits(names[2]) == 2:
        year += np.where(year < 70, 2000, 1900)
    months = (year - 1970) * 12 + month - 1
    start, end = (_MONTH_STARTS.take(months + i, mode="clip") for i in (0, 1))
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= end - start)
    if order is None and fields.digits("first"):
        valid[:] = False
    return np.where(valid, start + day - 1, -1)


def _seconds_of_day(fields: _Fields) -> Ints:
    """Seconds since midnight, or -1."""
    hour, minute, second = (fields.number(name) for name in ("hour", "minute", "second"))
    valid = (minute < 60) & (second <= 60) & (hour * 3600 + minute * 60 + second <= 86400)
    if half := fields.spelling.words.get("half"):
        valid &= hour <= 12
        hour = hour % 12 + (12 if half == "p" else 0)
    return np.where(valid, hour * 3600 + minute * 60 + second, -1)


class EpochCheck:
    """Tells a time that is missing, or in the wrong unit, from a clock that counts from its start.

    A time before 1980 is refused if it is 0, which agents send for none, or if the same number is
    a recent date in seconds or milliseconds. Any other shows that the source's clock does not
    count from 1970, and then all are taken.
    """

    def __init__(self) -> None:
        self._counts_from_start = False

    def checked(self, times: Ints, unit: Unit | None, warnings: list[str]) -> Ints:
        """The times, with UNREADABLE for those that are refused."""
        early = (times < EPOCH_RANGE[0] * SECOND) & (times != UNREADABLE)
        if self._counts_from_start or not early.any():
            return times
        numbers = times / NANOSECONDS[unit or "s"]
        refused = times == 0
        for scale in (1, 1000):
            refused |= (numbers >= _RECENT[0] * scale) & (numbers < _RECENT[1] * scale)
        if not (early & ~refused).any():
            return np.where(early, UNREADABLE, times)
        self._counts_from_start = True
        warnings.append("some times lie before 1980; if they are dates, check their unit")
        return times
