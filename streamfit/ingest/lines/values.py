"""The numbers of a record, checked against what their kind allows."""

import numpy as np

from streamfit.ingest.lines.decimals import (
    INFINITY,
    TIME_LIMIT,
    read_decimal,
    to_float,
    to_nanoseconds,
)
from streamfit.ingest.lines.tokens import (
    AT,
    BAD_TIME,
    COMMA,
    DURATION,
    FLOW,
    FLOW_SEED,
    MALFORMED,
    MINUS,
    NEGATIVE,
    NEWLINE,
    NOT_FINITE,
    PLUS,
    RATE,
    TIME,
    TOO_MANY_VALUES,
    TOOK,
    Text,
    hash_bytes,
    head,
    packed,
    skip_blanks,
)
from streamfit.ingest.primitives import byte, inlined, routine
from streamfit.types import Ints

UNDECIDED = INFINITY
"""Added to a number's position, this makes a NaN that asks Python's `float` for the value.

That happens to about one in a thousand numbers of more than 19 digits, and to whole rates from
2^53 to 1e20, which may be a counter's and need their remainders.
"""

_NAN, _INF, _LOWER_CASE = packed("nan"), packed("inf"), packed("   ")
_SIGN = -(1 << 63)
_EPOCH = DURATION + 1  # in place of a kind: a time as a float
_INEXACT = int(np.float64(2**53).view(np.int64))
_AT_LIMIT = int(np.float64(TIME_LIMIT / 1e9).view(np.int64))


@inlined
def _read_value(text: Text, start: int, kind: int) -> tuple[int, int]:
    """Read a number: the position after it or a fault, and its nanoseconds or its float's bits."""
    first = start
    # A loop, so that the compiler branches on a sign rather than making every number wait for it.
    while (byte(text, first) == MINUS or byte(text, first) == PLUS) and first == start:
        first += 1
    stop, mantissa, power, rest = read_decimal(text, first)
    if stop == first:
        letters = head(text, first, 3) | _LOWER_CASE
        return NOT_FINITE if (letters == _NAN) | (letters == _INF) else MALFORMED, 0
    if kind == TIME:
        bits = to_nanoseconds(mantissa, power, rest)
        if bits >= TIME_LIMIT:
            return BAD_TIME, 0
    else:
        bits = to_float(mantissa, power)
        above = to_float(mantissa + np.uint64(1), power) if rest else bits
        if above >= INFINITY:
            return NOT_FINITE, 0
        if kind == _EPOCH and above >= _AT_LIMIT:
            return BAD_TIME, 0
        if above != bits or (bits >= _INEXACT and kind == RATE and 0 <= power <= 1):
            bits = UNDECIDED + first
    if byte(text, start) == MINUS and bits:
        return stop if kind == RATE else NEGATIVE, bits | _SIGN
    return stop, bits


@inlined
def read_values(
    text: Text, at: int, kind: int, listed: bool, values: Ints, used: int, limit: int
) -> tuple[int, int]:
    """Read numbers into `values[used:]`: the position of what follows or a fault, and their count.

    Commas separate them if they are `listed`, and otherwise blanks.
    """
    count = 0
    while True:
        stop, bits = _read_value(text, at, kind)
        if stop < 0:
            return at if stop == MALFORMED and count and not listed else stop, count
        if count == limit:
            return TOO_MANY_VALUES, count
        values[np.uint64(used + count)] = bits
        count += 1
        if byte(text, stop) == NEWLINE:
            return stop, count
        at = skip_blanks(text, stop)
        if listed and byte(text, at) == COMMA:
            at = skip_blanks(text, at + 1)
        elif listed or at == stop:
            return at if listed else MALFORMED, count


@routine
def read_fields(text: Text, flags: int, spans: Ints, fields: Ints) -> int:
    """Read the fields of `flags`, each from its pair in `spans`: the flags, or a fault."""
    for field in range(TOOK + 1):
        start, stop = spans[2 * field], spans[2 * field + 1]
        if not flags >> field & 1:
            continue
        if field == FLOW:
            fields[field] = hash_bytes(text, start, stop, FLOW_SEED)
            continue
        after, bits = _read_value(text, start, _EPOCH if field == AT else DURATION)
        if after != stop:
            return after if after < 0 else MALFORMED
        fields[field] = bits
    return flags
