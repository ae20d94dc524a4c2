"""What CSV, JSON, Parquet and logs have in common: named columns of text."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias, TypeVar

import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.files.cells import words
from streamfit.ingest.files.numbers import Point
from streamfit.ingest.formats.log_format import LogFormat
from streamfit.ingest.formats.units import Unit
from streamfit.ingest.labels import Labels
from streamfit.types import Ints, Kind

SAMPLE_ROWS = 500
_LISTED = 30
_FOLDS: tuple[Callable[[str], str], ...] = (
    str.strip,
    lambda text: text.strip().casefold(),
    lambda text: "".join(words(text)),
)

R = TypeVar("R")
Block: TypeAlias = list[tuple[int, R]]
"""Records, each with its place in the file."""
Column: TypeAlias = Callable[[list[R], str], list[str]]
"""Gives the cells that have one name in some records."""


@dataclass
class Cells:
    """Some rows of the columns that were asked for."""

    lines: Ints
    """Each row's line in the file, counted from 1."""
    columns: list[Sequence[str]]


@dataclass(frozen=True)
class Roles:
    """The columns whose meaning the format itself tells, by name. Flags come before these."""

    kind: Kind | None = None
    time: str | None = None
    flow: str | None = None
    size: str | None = None
    took: str | None = None
    took_unit: Unit | None = None
    """Of `took`, where no flag names a column: a column that is named is read as it stands."""
    stamps_end: bool = False
    """Whether `time` is when a request ended."""
    series: str | None = None
    """The column that names each row's stream."""
    tags: tuple[str, ...] = ()
    """Columns that describe a series, and hold no values however they look."""


@dataclass(frozen=True)
class Lines:
    """The text of a table whose rows are the lines of a format that also comes live."""

    blocks: Iterator[str]
    cut: Callable[[str, int, Sequence[int]], Cells]
    """Some columns of a block, given the number of its first line."""
    log: LogFormat | None = None
    """None for JSON."""

    def read(self, wanted: Sequence[int]) -> Iterator[Cells]:
        """All the rows of these columns."""
        return (self.cut(text, first, wanted) for text, first in numbered(self.blocks))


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
    format: str = "a table"
    """What the file was taken for, in words."""
    roles: Roles = Roles()
    units: dict[str, Unit] = field(default_factory=dict)
    """Of the columns whose unit the format tells."""
    labels: dict[str, Labels] = field(default_factory=dict)
    """Of each series, by its name."""
    numbers_are_positions: bool = False
    """Whether `--column 2` is the second column even if another is named 2."""
    lines: Lines | None = None

    def label(self, column: int) -> str:
        """The column as a message names it."""
        return repr(self.names[column]) if self.names[column] else str(column + 1)

    def listing(self, columns: Sequence[int] | None = None) -> str:
        """The columns as a message lists them: by name, or by number with an example."""
        columns = range(len(self.names)) if columns is None else columns
        entries = []
        for i in columns[:_LISTED]:
            example = next(filter(None, self.sample[i]), "")[:30]
            entries.append(self.label(i) + ("" if self.names[i] else f" ({example!r})"))
        return ", ".join(entries) + ", ..." * (len(columns) > _LISTED)

    def find(self, name: str, say: Callable[[str], None] = lambda _: None) -> int:
        """The column with this name, in any letter case and punctuation, or with this number.

        Where a number could be either, `name:2` and `position:2` say which.
        """
        way, _, rest = name.partition(":")
        if way in ("name", "position") and rest and name not in self.names:
            found = self._by_name(rest) if way == "name" else self._by_position(rest)
        else:
            found = self._by_either(name, say)
        if found is None:
            hint = (
                "" if "".join([name, *self.names]).isascii() else " (if garbled, give --encoding)"
            )
            raise InputError(f"there is no column {name!r}; the columns are {self.listing()}{hint}")
        return found

    def _by_either(self, name: str, say: Callable[[str], None]) -> int | None:
        named, placed = self._by_name(name), self._by_position(name)
        if named is None or placed in (None, named):
            return placed if named is None else named
        if self.numbers_are_positions:
            say(f"{name} is taken as a position; for the column named {name}, give name:{name}")
            return placed
        if not self.format.startswith("JSON"):
            say(f"{name} is taken as a name; for column number {name}, give position:{name}")
        return named

    def _by_name(self, name: str) -> int | None:
        for fold in _FOLDS[:1] if name.isdecimal() else _FOLDS:
            found = [i for i, other in enumerate(self.names) if fold(other) == fold(name) != ""]
            if len(found) == 1:
                return found[0]
            if found:
                numbers = " and ".join(str(i + 1) for i in found)
                raise InputError(
                    f"columns {numbers} are all named {name!r}; give the number instead"
                )
        return None

    def _by_position(self, number: str) -> int | None:
        fits = number.isdecimal() and len(number) < 9 and 1 <= int(number) <= len(self.names)
        return int(number) - 1 if fits else None


def numbered(blocks: Iterable[str]) -> Iterator[tuple[str, int]]:
    """Each block of lines, and the number of its first."""
    first = 1
    for text in blocks:
        yield text, first
        first += text.count("\n")


def records_in(text: str, first: int, parse: Callable[[str, int], R | None]) -> Block[R]:
    """What `parse` finds in each line that is not empty. It is also told the line's number."""
    lines = enumerate(text.split("\n"), first)
    return [(n, record) for n, line in lines if line and (record := parse(line, n)) is not None]


def cells_of(block: Block[R], names: Sequence[str], column: Column[R]) -> Cells:
    """The columns with these names."""
    records = [record for _, record in block]
    lines = np.array([line for line, _ in block], np.int64)
    return Cells(lines, [column(records, name) for name in names])


def table_of_records(
    first: Block[R], rest: Iterator[Block[R]], names: list[str], column: Column[R], format_: str
) -> Table:
    """The table whose rows are these records."""

    def read(wanted: Sequence[int]) -> Iterator[Cells]:
        for block in itertools.chain([first], rest):
            yield cells_of(block, [names[i] for i in wanted], column)

    start = [record for _, record in first[:SAMPLE_ROWS]]
    return Table(names, [column(start, name) for name in names], read, format=format_)
