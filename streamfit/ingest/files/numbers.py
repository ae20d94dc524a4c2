"""The numbers in cells, with their marks and units: `1.234,5`, `996 ms`, `1.2 MiB/s`, `0:01:30`."""

import contextlib
import functools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from typing import Literal, TypeAlias

import numpy as np

from streamfit.ingest.formats.spellings import LONGEST, shapes
from streamfit.ingest.formats.units import Unit, to_seconds
from streamfit.types import Floats

Point: TypeAlias = Literal["decimal", "likely", "unknown"]
"""Whether the point in 1.234 is a decimal one, where no other cell tells."""

_SHAPES = {
    mark: re.compile(
        rf"[-+]?(?=[.,]?0)(?:0{{1,3}}(?:[{group}]000?)*[{group}]000|0{{1,3}}(?:[ ']000)+|0*)"
        rf"(?:[{mark}]0*)?(?:[eE][-+]?0+)?"
    )
    for mark, group in (".,", ",.")
}
_MARKS = {"point": ".", "comma": ","}
_BELOW_ONE = re.compile(r"\n[-+]?0([.,])\d")

SECONDS = "s"

_MEASURE = re.compile(
    r"([$€£]?)\s?([-+\N{MINUS SIGN}]?\.?\d(?:[\d.,']|\s\d|[eE][-+]?\d)*+)\s?"
    r"((?:[^\W\d_]|[%°/])(?:[^\W\d_]|[/ ]){0,11})?"
)
_PIECE = r"(\d++(?:\.\d++)?) ?(d|h|min|ms|m|s|us|µs|μs|ns)"
_COMPOUND = re.compile(rf"(?:{_PIECE} ?){{2,6}}")
_STOPWATCH = re.compile(r"(?:(\d++)(?:[-.]| days?,? ))?(\d++):([0-5]\d):([0-5]\d(?:[.,]\d++)?)")
"""Days stand first as in `1-02:03:04` (ps, Slurm), `1.02:03:04` (.NET) and `1 day, 2:03:04`."""
_ISO_8601 = re.compile(r"P(?:(\d++)D)?T(?=\d)(?:(\d++)H)?(?:(\d++)M)?(?:(\d++(?:[.,]\d++)?)S)?")
_TIME_UNITS: dict[Unit, str] = {
    "ns": "ns nsec nanosecond",
    "us": "us µs μs usec µsec microsecond",
    "ms": "ms msec millisecond",
    "s": "s sec second",
    "m": "min minute",
    "h": "h hr hour",
    "d": "d day",
}
_TIMES = {word: unit for unit, words in _TIME_UNITS.items() for word in words.split()}
_PREFIXES = {
    **{f"{letter}i": 1024.0**power for power, letter in enumerate("KMGTPE", 1)},
    "Mil": 1e6,
    "Bil": 1e9,
    "Tri": 1e12,
    "ki": 1024.0,
    **{letter: 1000.0**power for power, letter in enumerate("KMGTPE", 1)},
    "k": 1e3,
    "m": 1e-3,
    "µ": 1e-6,
    "μ": 1e-6,
    "u": 1e-6,
    "n": 1e-9,
}
_BASES = {
    "B": "B byte bytes Byte Bytes",
    "bit": "b bit bits",
    "B/s": "B/s Bps byte/s bytes/s Bytes/sec B/sec",
    "bit/s": "b/s bps bit/s bits/s bits/sec",
    "/s": "/s /sec Hz p/s pps c/s cps ops ops/s req/s reqps rps qps io/s iops rd/s wr/s msg/s",
    **{unit: unit for unit in ("W", "Wh", "V", "A", "J")},
}
_BASE_OF = {"": ""} | {word: base for base, words in _BASES.items() for word in words.split()}


def _plain(text: str) -> str:
    if text.isascii():
        return text
    text = text.replace("\N{MINUS SIGN}", "-").replace("\N{RIGHT SINGLE QUOTATION MARK}", "'")
    # Only digits and spaces are folded: 10² is not 102.
    folded = (
        c if unicodedata.category(c) == "No" else unicodedata.normalize("NFKC", c) for c in text
    )
    return "".join(folded)


def _joined(cells: Sequence[str]) -> str:
    """One line a cell."""
    text = "\n".join(cells)
    if text.isascii() and text.count("\n") < len(cells):
        return text
    return "\n".join(_plain(cell).replace("\n", "?") for cell in cells)


@functools.lru_cache(maxsize=4096)
def _possible_marks(shape: str) -> str:
    """The decimal marks with which the shape is a number."""
    if len(shape) > 4 * LONGEST:
        return ""
    return "".join(mark for mark, pattern in _SHAPES.items() if pattern.fullmatch(shape))


def is_number(cell: str) -> bool:
    """Whether the cell is a number with either decimal mark."""
    return bool(_possible_marks(shapes(_plain(cell))))


class NumberReader:
    """Reads one column, once its cells have shown which mark is the decimal one."""

    def __init__(self, decimal: str | None, point: Point, neighbours: Sequence[str] = ()) -> None:
        self._mark = _MARKS.get(decimal or "")
        self._point = point
        numbers = [cell for cell in neighbours if is_number(cell) and cell[-1] not in ".,"]
        self._otherwise = _evidence(_joined(numbers))
        self._unclear: dict[str, str] = {}
        self._whole_numbers = False

    def learn(self, cells: Sequence[str]) -> None:
        """Look for the decimal mark in more cells."""
        if self._mark:
            return
        text = _joined(cells)
        if "." not in text and "," not in text:
            self._whole_numbers = True
            return
        self._mark = _evidence(text)
        if self._mark is None:
            for shape, cell in dict(zip(shapes(text).split("\n"), cells, strict=False)).items():
                if _possible_marks(shape):
                    self._whole_numbers |= not shape.strip("+-0")
                    self._unclear |= {mark: cell for mark in ".," if mark in shape}

    @property
    def doubt(self) -> str | None:
        """Why the cells so far cannot be read without guessing."""
        if self._mark or self._otherwise:
            return None
        safe = self._point == "decimal" or (self._point == "likely" and not self._whole_numbers)
        cell = self._unclear.get(",") or (None if safe else self._unclear.get("."))
        return cell and (
            f"the mark in {cell!r} may set off decimals or thousands; "
            "name the decimal mark with --decimal point or --decimal comma"
        )

    def read(self, cells: Sequence[str]) -> Floats:
        """The values, with NaN for a cell that is not a number."""
        if (self._mark or self._otherwise) != ",":
            with contextlib.suppress(ValueError):
                return np.fromiter(map(float, cells), np.float64, len(cells))
        return np.array([float(cell) if cell else math.nan for cell in self.plain(cells)])

    def plain(self, cells: Sequence[str]) -> list[str]:
        """The cells with a decimal point and no other mark; empty where one is not a number."""
        mark = self._mark or self._otherwise or "."
        text = _joined(cells)
        bare = str.maketrans(mark, ".", " '" + ".,".replace(mark, ""))
        pairs = zip(shapes(text).split("\n"), text.translate(bare).split("\n"), strict=True)
        return [cell if mark in _possible_marks(shape) else "" for shape, cell in pairs]


def _evidence(text: str) -> str | None:
    """The decimal mark that most of the telling lines have."""
    votes = Counter(_BELOW_ONE.findall("\n" + text))
    for shape, count in Counter(shapes(text).split("\n")).items():
        if len(marks := _possible_marks(shape)) == 1:
            votes[marks] += count
    return votes.most_common(1)[0][0] if votes else None


def split_measure(cell: str) -> tuple[str, str]:
    """The number and the unit of a cell. The unit is empty if the cell is not of that form."""
    if len(cell) <= LONGEST:
        if (found := _MEASURE.fullmatch(cell)) and is_number(found[2]):
            return found[2], found[1] + (found[3] or "")
        if _COMPOUND.fullmatch(cell):
            pieces = re.findall(_PIECE, cell)
            seconds = sum(to_seconds(float(n), _TIMES.get(unit, "m")) for n, unit in pieces)
            return f"{round(seconds * 1e9)}", "ns"
        if found := _STOPWATCH.fullmatch(cell) or _ISO_8601.fullmatch(cell):
            days, hours, minutes, rest = (float(n.replace(",", ".")) for n in found.groups("0"))
            return f"{round((((days * 24 + hours) * 60 + minutes) * 60 + rest) * 1e9)}", "ns"
    return cell, ""


@functools.lru_cache(maxsize=256)
def _meaning(suffix: str, is_time: bool) -> tuple[str, float]:
    """The base unit, and how many of it the suffix stands for. A lone `m` has two meanings."""
    word = suffix.lower() if len(suffix) > 2 else suffix
    unit = _TIMES.get(word) or (_TIMES.get(word.removesuffix("s")) if len(word) > 2 else None)
    if unit or (suffix == "m" and is_time):
        return SECONDS, to_seconds(1.0, unit or "m")
    if word.removesuffix("s") == "week":
        return SECONDS, to_seconds(7.0, "d")
    for prefix, factor in _PREFIXES.items():
        rest = suffix.removeprefix(prefix)
        # Nobody counts thousandths of a bit: `mbps` is a careless `Mbps`.
        if rest != suffix and (rest in _BASE_OF or rest.startswith(" ")):
            base = _BASE_OF.get(rest.strip(), rest.strip())
            return base, 1e6 if prefix == "m" and base.startswith(("B", "bit")) else factor
    return _BASE_OF.get(suffix, suffix), 1.0


def base_unit(cells: Sequence[str], is_time: bool = True) -> str:
    """What most of the cells measure: SECONDS, a unit such as `B/s`, or nothing for numbers."""
    bases: Counter[str] = Counter()
    for shape, count in Counter(shapes(cell) for cell in cells if cell.strip("0.,")).items():
        number, unit = split_measure(shape)
        if unit or is_number(number):
            bases[_meaning(unit, is_time)[0]] += count
    return bases.most_common(1)[0][0] if bases else ""


class MeasureReader:
    """Reads one column in the base unit of most of its cells. A cell in another gives NaN."""

    def __init__(
        self,
        sample: Sequence[str],
        unit: Unit | None,
        is_time: bool,
        decimal: str | None,
        point: Point,
        neighbours: Sequence[str] = (),
    ) -> None:
        """`unit` is that of cells that name none."""
        self._numbers = NumberReader(decimal, point, neighbours)
        self._unit: Unit | None = unit
        self._is_time = is_time
        self.base = base_unit(sample, is_time)
        self.has_units = any(split_measure(shape)[1] for shape in set(map(shapes, sample)))

    @property
    def doubt(self) -> str | None:
        """Why the cells so far cannot be read without guessing."""
        return self._numbers.doubt

    def learn(self, cells: Sequence[str]) -> None:
        """Look for the decimal mark in more cells."""
        self._numbers.learn([split_measure(cell)[0] for cell in cells] if self.has_units else cells)

    def read(self, cells: Sequence[str]) -> Floats:
        """The values, with NaN for a cell that cannot be read."""
        values = to_seconds(self._numbers.read(cells), self._unit)
        if self.base == SECONDS and not self._unit:
            values[values != 0] = np.nan
        rows = [row for row in np.flatnonzero(np.isnan(values)).tolist() if cells[row]]
        if rows:
            numbers, suffixes = zip(*(split_measure(cells[row]) for row in rows), strict=True)
            factors = np.array([self._factor(suffix) for suffix in suffixes])
            found = self._numbers.read(numbers)
            # Dividing makes 9 ms the float that is nearest to 0.009.
            with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
                values[rows] = np.where(factors < 1, found / np.round(1 / factors), found * factors)
        return values

    def _factor(self, suffix: str) -> float:
        base, factor = _meaning(suffix, self._is_time)
        if base == SECONDS:
            return factor if self.base == SECONDS or self._unit else np.nan
        return to_seconds(factor, self._unit) if suffix and base == self.base else np.nan
