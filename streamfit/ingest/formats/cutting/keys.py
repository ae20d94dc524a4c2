"""Finds which records are alike. A key is some bytes, and keys lie end to end."""

import secrets
from itertools import pairwise

import numpy as np

from streamfit.ingest.formats.cutting.cuts import FIRST_FIELD, MARGIN, START, STOP, Cuts, copy
from streamfit.ingest.lines.tokens import NINE, ZERO, Text, hash_bytes, head
from streamfit.ingest.primitives import byte, inlined, word
from streamfit.jit import kernel
from streamfit.types import Ints

# No result depends on it; it keeps a sender from choosing keys that collide in the table.
_SEED = secrets.randbits(62)
_U = np.uint64


def group(keys: Text, stops: Ints) -> tuple[Ints, list[bytes]]:
    """The group of each key, and the key of each group."""
    groups, starts, joined = _group(keys, np.ascontiguousarray(stops), _SEED)
    data, bounds = joined.tobytes(), starts.tolist()
    return groups, [data[start:stop] for start, stop in pairwise(bounds)]


@kernel
def _group(keys: Text, stops: Ints, seed: int) -> tuple[Ints, Ints, Text]:
    """The distinct keys are copied side by side, where they stay in the cache."""
    size = stops.size
    slots = 16
    while slots < 2 * size:
        slots *= 2
    table = np.full(slots, -1, np.int32)
    groups = np.empty(size, np.int64)
    hashes, starts = np.empty(size, np.int64), np.empty(size + 1, np.int64)
    joined = np.empty((stops[-1] if size else 0) + MARGIN, np.uint8)
    count = start = starts[0] = 0
    for index in range(size):
        stop = stops[index]
        hashed = hash_bytes(keys, start, stop, seed)
        slot = hashed & (slots - 1)
        found = table[_U(slot)]
        while found >= 0:
            known, end = starts[_U(found)], starts[_U(found + 1)]
            if hashes[_U(found)] == hashed and _same(keys, start, stop, joined, known, end):
                break
            slot = (slot + 1) & (slots - 1)
            found = table[_U(slot)]
        if found < 0:
            found = table[slot] = count
            hashes[count] = hashed
            starts[count + 1] = copy(keys, start, stop, joined, starts[count])
            count += 1
        groups[index], start = found, stop
    return groups, starts[: count + 1], joined[: starts[count]]


@inlined
def _same(text: Text, start: int, stop: int, other: Text, at: int, end: int) -> bool:
    if stop - start != end - at:
        return False
    while start + 8 < stop and word(text, start) == word(other, at):
        start, at = start + 8, at + 8
    return head(text, start, stop - start) == head(other, at, stop - start)


@kernel
def naming_keys(
    cuts: Cuts, records: Ints, groups: Ints, shapes: Ints, bounds: Ints, naming: Ints
) -> tuple[Text, Ints]:
    """For some records, their shape and the text of the fields that name their streams.

    A record of group g has the shape `shapes[g]`, which takes eight bytes of its key, and the
    fields `naming[bounds[g] : bounds[g + 1]]`, each of which follows four bytes of length.
    """
    size = 0
    for record in records:
        size += 8
        for entry in range(bounds[groups[record]], bounds[groups[record] + 1]):
            cell = cuts.fields[cuts.records[record, FIRST_FIELD] + naming[entry]]
            size += 4 + cuts.cells[cell, STOP] - cuts.cells[cell, START]
    keys, stops = np.empty(size + MARGIN, np.uint8), np.empty(records.size, np.int64)
    at = 0
    for index, record in enumerate(records):
        at = _put_number(keys, at, shapes[groups[record]], 8)
        for entry in range(bounds[groups[record]], bounds[groups[record] + 1]):
            cell = cuts.fields[cuts.records[record, FIRST_FIELD] + naming[entry]]
            start, stop = cuts.cells[cell, START], cuts.cells[cell, STOP]
            at = copy(cuts.text, start, stop, keys, _put_number(keys, at, stop - start, 4))
        stops[index] = at
    return keys, stops


@inlined
def _put_number(keys: Text, at: int, number: int, size: int) -> int:
    for offset in range(size):
        keys[_U(at + offset)] = number >> 8 * offset & 255
    return at + size


@kernel
def spelling_keys(text: Text, spans: Ints) -> tuple[Text, Ints]:
    """The text of each span, with every digit replaced by 0."""
    stops, size = np.empty(len(spans), np.int64), 0
    for index in range(len(spans)):
        size = stops[index] = size + spans[index, STOP] - spans[index, START]
    keys, at = np.empty(size + MARGIN, np.uint8), 0
    for index in range(len(spans)):
        for source in range(spans[index, START], spans[index, STOP]):
            character = byte(text, source)
            keys[_U(at)] = ZERO if ZERO <= character <= NINE else character
            at += 1
    return keys, stops


@kernel
def renumber(numbers: Ints, limit: int) -> tuple[Ints, Ints]:
    """Numbers below `limit`, counted anew from 0 as they appear; and the old one of each."""
    new, old = np.full(limit, -1, np.int32), np.empty(numbers.size, np.int64)
    result, count = np.empty(numbers.size, np.int64), 0
    for index, number in enumerate(numbers):
        if new[number] < 0:
            new[number], old[count] = count, number
            count += 1
        result[index] = new[number]
    return result, old[:count]
