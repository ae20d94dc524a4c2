"""The arrays that every format's kernel fills, and the routines that fill them.

A field has one cell, or several where it is a list of values. A cell is a span of the text.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from streamfit.ingest.lines import tokens
from streamfit.ingest.lines.tokens import (
    HASH,
    NEWLINE,
    RETURN,
    SPACE,
    TAB,
    Text,
    head,
    packed,
    skip_blanks,
    skip_range,
)
from streamfit.ingest.primitives import LANES, byte, differ, inlined, move, trailing_zeros, within
from streamfit.jit import kernel
from streamfit.types import Ints

REASONS = (*tokens.REASONS, "missing_field", "unsupported")
"""Fault -1 is the first of these, -2 the second, and so on."""
MISSING_FIELD, UNSUPPORTED = (~REASONS.index(name) for name in ("missing_field", "unsupported"))

MARGIN = 2 * LANES
"""The padding on either side of the text, for loads that reach past a token."""

# The columns of `lines`; a cell has the first two.
START, STOP, NUMBER = range(3)
# The columns of `records`: its row in `lines`, where its shape ends, its first field, and 0 or why
# it could not be cut.
LINE, SHAPE_STOP, FIRST_FIELD, FAULT = range(4)
# The entries of `used`: how much of each array is filled; the fields kept before a record's own
# for the Kafka key and timestamp; and the bytes that hold lines.
RECORDS, SHAPE_BYTES, FIELDS, CELLS, RESERVED, SIZE = range(6)

_BYTE_ORDER_MARK = packed("\ufeff")
_U = np.uint64

Position: TypeAlias = tuple[int, int, int, int]
"""The first four entries of `used`."""


class Cuts(NamedTuple):
    text: Text
    lines: Ints
    shapes: Text
    """End to end. Each starts with a byte that says which reserved fields are present."""
    records: Ints
    fields: Ints
    """Each field's first cell. The next field's is where it ends."""
    cells: Ints
    used: Ints


def allocate(size: int) -> Cuts:
    """Room for the worst that `size` bytes can hold, which is free until a page is touched."""
    records = size // 2 + 2
    return Cuts(
        text=np.empty(size + 2 * MARGIN + 1, np.uint8),
        lines=np.empty((records, 3), np.int64),
        shapes=np.empty(3 * size + MARGIN, np.uint8),
        records=np.empty((records, 4), np.int64),
        fields=np.empty(size + 2 * records, np.int64),
        cells=np.empty((size + 2 * records, 2), np.int64),
        used=np.zeros(6, np.int64),
    )


def load(cuts: Cuts, data: bytes, extras: bytes = b"") -> Ints:
    """Start anew with these lines, and return their table. `extras` follow them in the text."""
    middle, end = MARGIN + len(data), MARGIN + len(data) + 1 + len(extras)
    cuts.text[MARGIN:middle] = np.frombuffer(data, np.uint8)
    cuts.text[middle : end + MARGIN] = NEWLINE
    cuts.text[middle + 1 : end] = np.frombuffer(extras, np.uint8)
    cuts.used[:], cuts.used[SIZE] = 0, len(data)
    return cuts.lines[: _find_lines(cuts.text, len(data), cuts.lines)]


@kernel(allocates=False)
def _find_lines(text: Text, size: int, lines: Ints) -> int:
    """Note the lines that are neither blank nor comments, without the blanks at their ends."""
    count = number = 0
    end = MARGIN - 1
    while end + 1 < MARGIN + size:
        number += 1
        start = skip_blanks(text, end + 1)
        if head(text, start, 3) == _BYTE_ORDER_MARK:
            start = skip_blanks(text, start + 3)
        end = stop = skip_range(text, start, NEWLINE + 1, NEWLINE - 1)
        while stop > start and is_blank(byte(text, stop - 1)):
            stop -= 1
        if stop > start and byte(text, start) != HASH:
            lines[count, START], lines[count, STOP], lines[count, NUMBER] = start, stop, number
            count += 1
    return count


@inlined
def is_blank(character: int) -> bool:
    return (character == SPACE) | (character == TAB) | (character == RETURN)


@inlined
def find(text: Text, at: int, stop: int, one: int, other: int) -> int:
    """The first position of either byte, or `stop`."""
    while at < stop:
        found = within(text, at, one, one) | within(text, at, other, other)
        if found:
            at += trailing_zeros(found)
            break
        at += LANES
    return at if at < stop else stop


@inlined
def put(cuts: Cuts, character: int) -> None:
    """Add a byte to the shape."""
    cuts.shapes[_U(cuts.used[SHAPE_BYTES])] = character
    cuts.used[SHAPE_BYTES] += 1


@inlined
def copy(source: Text, start: int, stop: int, target: Text, at: int) -> int:
    """Copy a span, and return the position after the copy. Up to LANES more bytes are spoilt."""
    offset = 0
    while offset < stop - start:
        move(source, start + offset, target, at + offset)
        offset += LANES
    return at + stop - start


@inlined
def same(text: Text, start: int, stop: int, other: Text, at: int) -> bool:
    """Whether a span stands at this position too."""
    while start + LANES < stop and not differ(text, start, other, at):
        start, at = start + LANES, at + LANES
    return bool(trailing_zeros(differ(text, start, other, at) | 1 << LANES) >= stop - start)


@inlined
def keep(cuts: Cuts, start: int, stop: int) -> None:
    """Add a span of the text to the shape."""
    cuts.used[SHAPE_BYTES] = copy(cuts.text, start, stop, cuts.shapes, cuts.used[SHAPE_BYTES])


@inlined
def add_cell(cuts: Cuts, start: int, stop: int) -> None:
    """Add a cell to the latest field."""
    cell = _U(cuts.used[CELLS])
    cuts.cells[cell, START], cuts.cells[cell, STOP] = start, stop
    cuts.used[CELLS] += 1


@inlined
def _add_field(cuts: Cuts, start: int, stop: int) -> None:
    cuts.fields[_U(cuts.used[FIELDS])] = cuts.used[CELLS]
    cuts.used[FIELDS] += 1
    add_cell(cuts, start, stop)


@inlined
def cut(cuts: Cuts, start: int, stop: int, mark: int) -> None:
    """Make a span the next field, and mark its place in the shape."""
    _add_field(cuts, start, stop)
    put(cuts, mark)


@inlined
def begin_record(cuts: Cuts, line: int) -> None:
    for _ in range(cuts.used[RESERVED]):
        _add_field(cuts, MARGIN, MARGIN)
    record = _U(cuts.used[RECORDS])
    cuts.records[record, LINE], cuts.records[record, FIRST_FIELD] = line, cuts.used[FIELDS]
    put(cuts, 0)


@inlined
def end_record(cuts: Cuts, fault: int) -> None:
    record = _U(cuts.used[RECORDS])
    cuts.records[record, SHAPE_STOP], cuts.records[record, FAULT] = cuts.used[SHAPE_BYTES], fault
    cuts.used[RECORDS] += 1


@inlined
def position(cuts: Cuts) -> Position:
    """What `go_back` needs to undo all that follows."""
    return cuts.used[RECORDS], cuts.used[SHAPE_BYTES], cuts.used[FIELDS], cuts.used[CELLS]


@inlined
def go_back(cuts: Cuts, to: Position) -> None:
    cuts.used[RECORDS], cuts.used[SHAPE_BYTES], cuts.used[FIELDS], cuts.used[CELLS] = to


@inlined
def refuse(cuts: Cuts, line: int, fault: int) -> None:
    """Add a record that has nothing but its fault."""
    begin_record(cuts, line)
    end_record(cuts, fault)
