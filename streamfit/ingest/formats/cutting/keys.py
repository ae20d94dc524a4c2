"""Finds which records are alike. A key is some bytes, and keys lie end to end.

A field that only `where` reads gives a key the verdicts of the globs, and not its text. Otherwise
a condition on a URL or a message would make each line a case for Python to plan.
"""

import secrets
from collections.abc import Iterable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from streamfit.ingest.formats.cutting.cuts import FIRST_FIELD, MARGIN, START, STOP, Cuts, copy, same
from streamfit.ingest.lines.tokens import NINE, ZERO, Text, hash_bytes
from streamfit.ingest.primitives import LANES, byte, differ, inlined, trailing_zeros, within
from streamfit.jit import kernel
from streamfit.types import Ints

# No result depends on it; it keeps a sender from choosing keys that collide in the table.
_SEED = secrets.randbits(62)
_FIRST_BYTE, _HASH = range(2)
_U = np.uint64

_STAR, _END = ord("*"), -1


def group(keys: Text, stops: Ints) -> tuple[Ints, list[bytes]]:
    """The group of each key, and the key of each group. `keys` has a margin at its end."""
    size = stops.size
    table = np.full(2 << size.bit_length(), -1, np.int32)
    groups, known = np.empty(size, np.int64), np.empty((size + 1, 2), np.int64)
    joined = np.empty((stops[-1] if size else 0) + MARGIN, np.uint8)
    count = _group(keys, np.ascontiguousarray(stops), _SEED, table, known, joined, groups)
    bounds = known[: count + 1, _FIRST_BYTE].tolist()
    data = joined[: bounds[-1]].tobytes()
    return groups, [data[start:stop] for start, stop in pairwise(bounds)]


@kernel(allocates=False)
def _group(
    keys: Text, stops: Ints, seed: int, table: Any, known: Ints, joined: Text, groups: Ints
) -> int:
    """Fill in `groups`, and return how many there are.

    The distinct keys are copied side by side into `joined`, where they stay in the cache, and
    each has a row of `known`. While keys repeat, the last one's group is tried before any hashing.
    """
    mask = table.size - 1
    count = start = found = known[0, _FIRST_BYTE] = 0
    repeats = False
    for index in range(stops.size):
        stop, last = stops[index], found
        if not (repeats and _is_key(keys, start, stop, joined, known, found)):
            hashed = hash_bytes(keys, start, stop, seed)
            slot = hashed & mask
            found = table[_U(slot)]
            while found >= 0 and not (
                known[_U(found), _HASH] == hashed
                and _is_key(keys, start, stop, joined, known, found)
            ):
                slot = (slot + 1) & mask
                found = table[_U(slot)]
            if found < 0:
                found = table[slot] = count
                count += 1
                known[found, _HASH] = hashed
                known[count, _FIRST_BYTE] = copy(
                    keys, start, stop, joined, known[found, _FIRST_BYTE]
                )
        groups[index], start, repeats = found, stop, found == last
    return count


@inlined
def _is_key(keys: Text, start: int, stop: int, joined: Text, known: Ints, row: int) -> bool:
    at = known[_U(row), _FIRST_BYTE]
    length = known[_U(row + 1), _FIRST_BYTE] - at
    return bool(stop - start == length) and same(keys, start, stop, joined, at)


class Naming(NamedTuple):
    """What chooses a plan, for each group of records."""

    shapes: Ints
    bounds: Ints
    fields: Ints
    """Group g has the rows from `bounds[g]` to `bounds[g + 1]`: a field, and whether it is only
    tried against the globs."""
    globs: Ints


def naming_keys(cuts: Cuts, records: Ints, groups: Ints, naming: Naming) -> tuple[Text, Ints]:
    """For some records, their shape and the text of the fields that name their streams.

    The shape takes eight bytes of a key, and each text follows four bytes of length. In place of
    its text, a field that is only tried has a 0 or a 1 for each glob.
    """
    keys, stops = np.empty(64 * records.size + MARGIN, np.uint8), np.empty(records.size, np.int64)
    while (size := _naming_keys(cuts, records, groups, naming, keys, stops)) > keys.size:
        keys = np.empty(size, np.uint8)
    return keys, stops


@kernel(allocates=False)
def _naming_keys(
    cuts: Cuts, records: Ints, groups: Ints, naming: Naming, keys: Text, stops: Ints
) -> int:
    """Write as much as fits, and return the size that `keys` needs."""
    at, room = 0, keys.size - MARGIN
    for index in range(records.size):
        record = _U(records[index])
        group, first = _U(groups[record]), cuts.records[record, FIRST_FIELD]
        if at <= room:
            _put_number(keys, at, naming.shapes[group], 8)
        at += 8
        for row in range(naming.bounds[group], naming.bounds[group + _U(1)]):
            field, is_tried = naming.fields[_U(row), 0], naming.fields[_U(row), 1]
            cell = _U(cuts.fields[_U(first + field)])
            start, stop = cuts.cells[cell, START], cuts.cells[cell, STOP]
            length = len(naming.globs) if is_tried else stop - start
            at += 4 + length
            if at > room:
                continue
            _put_number(keys, at - length - 4, length, 4)
            if is_tried:
                for glob in range(length):
                    keys[at - length + glob] = _matches(cuts.text, start, stop, naming.globs, glob)
            else:
                copy(cuts.text, start, stop, keys, at - length)
        stops[index] = at
    return at + MARGIN


@inlined
def _put_number(keys: Text, at: int, number: int, size: int) -> None:
    for offset in range(size):
        keys[_U(at + offset)] = number >> 8 * offset & 255


def group_spellings(text: Text, spans: Ints) -> tuple[Ints, list[bytes]]:
    """`group` for the text of each span, with every digit replaced by 0."""
    keys = np.empty(int((spans[:, STOP] - spans[:, START]).sum()) + MARGIN, np.uint8)
    stops, runs = np.empty((2, len(spans)), np.int64)
    count = _spelling_keys(text, spans, keys, stops, runs)
    groups, spellings = group(keys, stops[:count])
    return groups[runs], spellings


@kernel(allocates=False)
def _spelling_keys(text: Text, spans: Ints, keys: Text, stops: Ints, runs: Ints) -> int:
    """Write a key for each run of spans that are spelled alike, and return how many there are."""
    count = at = first = first_digits = 0
    length = -1
    for index in range(len(spans)):
        start, stop = spans[index, START], spans[index, STOP]
        digits = within(text, start, ZERO, NINE)
        unlike = differ(text, start, text, first) & ~(digits & first_digits)
        if stop - start != length or trailing_zeros(unlike | 1 << LANES) < length:
            for source in range(start, stop):
                character = byte(text, source)
                keys[_U(at)] = ZERO if ZERO <= character <= NINE else character
                at += 1
            first, length, first_digits = start, stop - start, digits
            stops[count] = at
            count += 1
        runs[index] = count - 1
    return count


def renumber(numbers: Ints, limit: int) -> tuple[Ints, Ints]:
    """Numbers below `limit`, counted anew from 0 as they appear; and the old one of each."""
    result, old = np.empty((2, numbers.size), np.int64)
    return result, old[: _renumber(numbers, np.full(limit, -1, np.int32), result, old)]


@kernel(allocates=False)
def _renumber(numbers: Ints, new: Ints, result: Ints, old: Ints) -> int:
    count = 0
    for index in range(numbers.size):
        number = _U(numbers[index])
        if new[number] < 0:
            new[number], old[count] = count, number
            count += 1
        result[index] = new[number]
    return count


def is_plain(glob: str) -> bool:
    """Whether stars are its only wildcards, so that it can be matched byte by byte."""
    return glob.isprintable() and "?" not in glob and "[" not in glob


def glob_table(globs: Iterable[str]) -> Ints:
    """A row of bytes for each plain glob."""
    rows = [list(glob.encode()) for glob in globs]
    width = max(map(len, rows), default=0) + 1
    padded = [row + [_END] * (width - len(row)) for row in rows]
    return np.array(padded, np.int64).reshape(-1, width)


@inlined
def _matches(text: Text, at: int, stop: int, globs: Ints, row: int) -> bool:
    """After a mismatch, the latest star takes one more byte."""
    place = after_star = resume = 0
    while True:
        wanted = globs[row, place]
        if wanted == _STAR:
            place = after_star = place + 1
            resume = at
            if globs[row, place] == _END:
                return True
        elif at == stop:
            return bool(wanted == _END)
        elif wanted == byte(text, at):
            place, at = place + 1, at + 1
        elif after_star:
            resume += 1
            place, at = after_star, resume
        else:
            return False
