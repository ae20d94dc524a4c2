"""Numbers with decimal points or commas, and with thousands marks."""

import contextlib
import functools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

import numpy as np

from streamfit.ingest.files.table import Point
from streamfit.ingest.formats.spellings import LONGEST, shapes
from streamfit.types import Floats

_SHAPES = {
    mark: re.compile(
        rf"[-+]?(?=[.,]?0)(?:0{{1,3}}(?:[{group}]000?)*[{group}]000|0{{1,3}}(?:[ ']000)+|0*)"
        rf"(?:[{mark}]0*)?(?:[eE][-+]?0+)?"
    )
    for mark, group in (".,", ",.")
}
_MARKS = {"point": ".", "comma": ","}
_BELOW_ONE = re.compile(r"\n[-+]?0([.,])\d")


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
