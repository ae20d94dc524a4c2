"""Cells that carry a unit or an SI prefix, such as `996 ms`, `1.2 MiB/s` and `0:01:30`."""

import functools
import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from streamfit.ingest.files.numbers import NumberReader, is_number
from streamfit.ingest.files.table import Point
from streamfit.ingest.formats.spellings import LONGEST, shapes
from streamfit.ingest.formats.units import Unit, to_seconds
from streamfit.types import Floats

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
