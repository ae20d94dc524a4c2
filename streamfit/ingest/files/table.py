"""What CSV, JSON Lines and access logs have in common: named columns of text."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from streamfit.types import Ints

SAMPLE_ROWS = 500

Point: TypeAlias = Literal["decimal", "likely", "unknown"]
"""Whether the point in 1.234 is a decimal one, where no other cell tells."""


@dataclass
class Cells:
    """Some rows of the columns that were asked for."""

    lines: Ints
    """Each row's line in the file, counted from 1."""
    columns: list[Sequence[str]]


@dataclass
class Table:
    """A table of which only the start has been read."""

    names: list[str]
    """Empty for a column that has no name."""
    sample: list[list[str]]
    """Each column's first cells."""
    read: Callable[[Sequence[int]], Iterator[Cells]]
    """All the rows of these columns. It can be called once."""
    point: Point = "decimal"

    def label(self, column: int) -> str:
        """The column as a message names it."""
        return repr(self.names[column]) if self.names[column] else str(column + 1)
