"""Groups records by stream and kind: a hash table while scanning, then a counting sort."""

import numpy as np

from streamfit.ingest.lines.tokens import (
    AT,
    HAS_END,
    SPACE,
    TOOK,
    Text,
    head,
)
from streamfit.ingest.primitives import byte, inlined, routine
from streamfit.jit import kernel
from streamfit.types import Bools, Ints

# A group is a row of eight words, which is one cache line.
HASHED, NAME, SHAPE, VALUE_COUNT, RECORDS, FLAGS, FIRST_LINE, FIRST_BYTE = range(8)
GROUP_WORDS = 8

# A record is a word of group, count of values and flags. If it has flags, its fields follow,
# of which the last, `took`, takes room only where there is one.
_GROUP_SHIFT, _COUNT_SHIFT = 34, 5
FIELD_WORDS = 4

_U = np.uint64


@inlined
def find_slot(
    text: Text, start: int, shape: int, hashed: int, table: Ints, mask: int, groups: Ints
) -> int:
    """The slot that holds a name's group, or the free one (-1) where it belongs.

    A shape is four times the name's length, plus the kind.
    """
    length = shape >> 2
    slot = hashed & mask
    while table[_U(slot)] >= 0:
        group = _U(table[_U(slot)])
        if groups[group, HASHED] == hashed and groups[group, SHAPE] == shape:
            known, same = groups[group, NAME], 0
            while same < length and (
                head(text, start + same, length - same) == head(text, known + same, length - same)
            ):
                same += 8
            if same >= length:
                break
        slot = (slot + 1) & mask
    return slot


@routine
def rebuild_table(table: Ints, mask: int, groups: Ints, count: int) -> None:
    """Enter the first `count` groups into the first `mask + 1` slots."""
    for slot in range(mask + 1):
        table[_U(slot)] = -1
    for group in range(count):
        slot = groups[group, HASHED] & mask
        while table[slot] >= 0:
            slot = (slot + 1) & mask
        table[slot] = group


@inlined
def start_group(
    groups: Ints, group: int, hashed: int, shape: int, name: int, line: int, line_start: int
) -> None:
    row = _U(group)
    groups[row, HASHED], groups[row, SHAPE], groups[row, NAME] = hashed, shape, name
    groups[row, FIRST_LINE], groups[row, FIRST_BYTE] = line, line_start
    groups[row, VALUE_COUNT] = groups[row, RECORDS] = groups[row, FLAGS] = 0


@inlined
def add_record(
    records: Ints, written: int, groups: Ints, group: int, count: int, flags: int, fields: Ints
) -> int:
    """Write a record at `written`, count it in its group, and return the position after it."""
    groups[_U(group), VALUE_COUNT] += count
    groups[_U(group), RECORDS] += 1
    records[_U(written)] = group << _GROUP_SHIFT | count << _COUNT_SHIFT | flags
    if not flags:
        return written + 1
    groups[_U(group), FLAGS] |= flags
    for field in range(FIELD_WORDS):
        records[_U(written + 1 + field)] = fields[field]
    return written + FIELD_WORDS + (flags >> TOOK & 1)


@routine
def copy_name(text: Text, start: int, stop: int, out: int) -> int:
    """Append a name and a space at `out`, and return the position after them.

    Names side by side stay in the cache, and Python decodes them all at once. A space inside a
    name, which JSON can carry, becomes a NUL, which is as invalid.
    """
    while start < stop:
        text[_U(out)] = byte(text, start) if byte(text, start) != SPACE else 0
        start += 1
        out += 1
    text[_U(out)] = SPACE
    return out + 1


@kernel(allocates=False)
def stamp_records(records: Ints, stops: Ints, times: Ints) -> None:
    """Where a record has minus its position for a time, put in that of the message it came in.

    Message i ends before the position `stops[i]`, and `times[i]` holds the bits of its time.
    """
    read = message = 0
    while read < records.size:
        flags = records[_U(read)] & (1 << _COUNT_SHIFT) - 1
        at = _U(read + 1 + AT)
        if flags >> AT & 1 and records[at] < 0:
            while message + 1 < stops.size and stops[_U(message)] <= -records[at]:
                message += 1
            records[at] = times[_U(message)]
        read += FIELD_WORDS + (flags >> TOOK & 1) if flags else 1


@kernel(allocates=False)
def sort_values(records: Ints, values: Ints, places: Ints, out: Ints, ends: Bools) -> None:
    """Copy each record's values to `out[0]` from `places[group]`, and its fields to later rows.

    The rows of fields, and `ends`, come filled with what stands for an absent field.
    """
    read = taken = 0
    while read < records.size:
        record = records[_U(read)]
        read += 1
        group = _U(record >> _GROUP_SHIFT)
        place = places[group]
        stop = places[group] = place + ((record & (1 << _GROUP_SHIFT) - 1) >> _COUNT_SHIFT)
        first = place
        while place < stop:
            out[0, _U(place)] = values[_U(taken)]
            place += 1
            taken += 1
        if record & (1 << _COUNT_SHIFT) - 1:
            for field in range(FIELD_WORDS):
                place = first if record >> field & 1 else stop
                while place < stop:
                    out[_U(1 + field), _U(place)] = records[_U(read + field)]
                    place += 1
            if record & HAS_END:
                ends[_U(stop - 1)] = True
            read += FIELD_WORDS - 1 + (record >> TOOK & 1)
