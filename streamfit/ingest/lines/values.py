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
    DURATION,
    MALFORMED,
    MINUS,
    NEGATIVE,
    NOT_FINITE,
    PLUS,
    RATE,
    TIME,
    Text,
    head,
    packed,
)
from streamfit.ingest.primitives import byte, inlined, routine
from streamfit.types import Ints

UNDECIDED = INFINITY
"""Added to a number's position, this makes a NaN that asks Python's `float` for the value.

That happens to about one in a thousand numbers of more than 19 digits, and to no others.
"""

_NAN, _INF, _LOWER_CASE = packed("nan"), packed("inf"), packed("   ")
_SIGN = -(1 << 63)


@routine
def read_value(text: Text, start: int, kind: int) -> tuple[int, int]:
    """Read a number: the position after it or a fault, and its nanoseconds or its float's bits."""
    sign = byte(text, start)
    first = start
    if sign == MINUS or sign == PLUS:
        first += 1
    stop, mantissa, power, rest = read_decimal(text, first)
    if stop == first:
        letters = head(text, first, 3) | _LOWER_CASE
        return NOT_FINITE if letters == _NAN or letters == _INF else MALFORMED, 0
    if kind == TIME:
        bits = to_nanoseconds(mantissa, power, rest)
        if bits >= TIME_LIMIT:
            return BAD_TIME, 0
    else:
        bits = to_float(mantissa, power)
        above = to_float(mantissa + np.uint64(1), power) if rest else bits
        if above >= INFINITY:
            return NOT_FINITE, 0
        if above != bits:
            bits = UNDECIDED + first
    if sign == MINUS and bits:
        return stop if kind == RATE else NEGATIVE, bits | _SIGN
    return stop, bits


@inlined
def read_field(text: Text, start: int, field: int, fields: Ints) -> int:
    """Read the number of the field AT or SIZE into its slot."""
    stop, bits = read_value(text, start, DURATION)
    fields[field] = bits
    if field == AT and stop >= 0 and read_value(text, start, TIME)[0] < 0:
        return BAD_TIME
    return stop
