"""The vocabulary of the scanner, and the routines that find and hash tokens.

A routine that reads returns the position after what it read, or one of the negative faults.
The text ends with a newline and padding, so no routine needs to know its length.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamfit.ingest.primitives import LANES, byte, inlined, mix, trailing_zeros, within, word
from streamfit.types import KINDS

Text: TypeAlias = NDArray[np.uint8]

REASONS = (
    "malformed",
    "not_finite",
    "negative",
    "bad_time",
    "unknown_kind",
    "bad_name",
    "too_long",
    "too_many_values",
    "too_deep",
)
MALFORMED, NOT_FINITE, NEGATIVE, BAD_TIME, UNKNOWN_KIND, BAD_NAME = range(-1, -7, -1)
TOO_LONG, TOO_MANY_VALUES, TOO_DEEP = range(-7, -10, -1)

GAP, TIME, RATE, DURATION = range(4)

# The optional fields: their slots in a record, and their flags.
AT, FLOW, SIZE, TOOK, END = range(5)
HAS_AT, HAS_FLOW, HAS_TOOK, HAS_END = (1 << field for field in (AT, FLOW, TOOK, END))

FLOW_SEED = 0x5F10_3D2B_91C4_77A3

TAB, NEWLINE, RETURN, SPACE, QUOTE, HASH, PLUS, COMMA, MINUS, POINT = b'\t\n\r "#+,-.'
ZERO, NINE, COLON, BACKSLASH, LOWER_E = b"09:\\e"
OPEN_LIST, CLOSE_LIST, OPEN_OBJECT, CLOSE_OBJECT = b"[]{}"


def packed(token: str) -> int:
    """Up to eight bytes as `head` reads them."""
    return int.from_bytes(token.encode(), "little")


_GAP, _TIME, _RATE, _DURATION = map(packed, KINDS)
_KEEP = np.array([(1 << 8 * count) - 1 for count in range(8)] + [-1])


@inlined
def head(text: Text, start: int, count: int) -> int:
    """The first `count` bytes from a position, eight at most, as one integer."""
    bits: int = word(text, start) & _KEEP[np.uint64(count if count < 8 else 8)]
    return bits


@inlined
def skip_blanks(text: Text, at: int) -> int:
    """Past spaces, tabs and carriage returns."""
    while True:
        character = byte(text, at)
        if character > SPACE or not (1 << character) & (1 << SPACE | 1 << TAB | 1 << RETURN):
            return at
        at += 1


@inlined
def skip_range(text: Text, at: int, low: int, high: int) -> int:
    """Past the bytes from `low` to `high`. The range may wrap around 255."""
    while within(text, at, low, high) == (1 << LANES) - 1:
        at += LANES
    stop: int = at + trailing_zeros(~within(text, at, low, high))
    return stop


@inlined
def kind_at(text: Text, at: int) -> tuple[int, int]:
    """The index in KINDS of the kind that the text starts with or UNKNOWN_KIND, and its end."""
    token = word(text, at)
    if token & 0xFFFFFF == _GAP:
        return GAP, at + 3
    if token & 0xFFFFFFFF == _TIME:
        return TIME, at + 4
    if token & 0xFFFFFFFF == _RATE:
        return RATE, at + 4
    return DURATION if token == _DURATION else UNKNOWN_KIND, at + 8


@inlined
def hash_bytes(text: Text, start: int, stop: int, seed: int) -> int:
    """A 64-bit hash that is never 0. Snapshots hold the hashes of flows, so it cannot change."""
    state: int = mix(seed + stop - start)
    while start < stop:
        state = mix(state ^ head(text, start, stop - start))
        start += 8
    state = mix(state)
    return state if state else 1
