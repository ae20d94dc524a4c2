"""Reads every cell as a number."""

import numpy as np

from streamfit.ingest.formats.cutting.cuts import START, STOP, is_blank
from streamfit.ingest.lines.decimals import INFINITY, digits_before, read_decimal, to_float
from streamfit.ingest.lines.tokens import (
    MALFORMED,
    MINUS,
    NINE,
    NOT_FINITE,
    PLUS,
    ZERO,
    Text,
    head,
    packed,
    skip_range,
)
from streamfit.ingest.primitives import byte, inlined
from streamfit.jit import kernel
from streamfit.types import Floats, Ints

LONGEST_TEXT = 1024
"""Bounds what the many values of one record share, so that its cost stays linear in its length."""

_UNDECIDED = 1
_NAN, _INF, _INFINITY, _LOWER_CASE = map(packed, ("nan", "inf", "infinity", " " * 8))
_INEXACT = 2.0**53
_U = np.uint64


def read_numbers(text: Text, cells: Ints) -> tuple[Floats, Ints]:
    """The number in each cell, with the bits that `float` gives, and 0 or why there is none."""
    bits, faults = np.zeros((2, len(cells)), np.int64)
    _read_numbers(text, cells, bits, faults)
    numbers: Floats = bits.view(np.float64)
    for cell in np.flatnonzero(faults == _UNDECIDED).tolist():
        numbers[cell] = float(text[cells[cell, START] : cells[cell, STOP]].tobytes())
        faults[cell] = 0 if np.isfinite(numbers[cell]) else NOT_FINITE
    return numbers, faults


@kernel(allocates=False)
def _read_numbers(text: Text, cells: Ints, bits: Ints, faults: Ints) -> None:
    for cell in range(len(cells)):
        start, stop = cells[cell, START], cells[cell, STOP]
        while start < stop and is_blank(byte(text, start)):
            start += 1
        while start < stop and is_blank(byte(text, stop - 1)):
            stop -= 1
        sign = byte(text, start)
        start += (sign == MINUS) | (sign == PLUS)
        if not 0 < stop - start <= LONGEST_TEXT:
            faults[cell] = MALFORMED
            continue
        end, mantissa, power, rest = read_decimal(text, start)
        if end != stop:
            faults[cell] = NOT_FINITE if _is_nan_or_infinity(text, start, stop) else MALFORMED
            continue
        number = to_float(mantissa, power)
        if rest and to_float(mantissa + _U(1), power) != number:
            faults[cell] = _UNDECIDED
        elif number >= INFINITY:
            faults[cell] = NOT_FINITE
        bits[cell] = number | -(1 << 63) if sign == MINUS and number else number


@inlined
def _is_nan_or_infinity(text: Text, start: int, stop: int) -> bool:
    if stop - start == 3:
        letters = head(text, start, 3) | _LOWER_CASE & 0xFFFFFF
        return (letters == _NAN) | (letters == _INF)
    return stop - start == 8 and head(text, start, 8) | _LOWER_CASE == _INFINITY


@inlined
def remainder(text: Text, start: int, stop: int, number: float) -> float:
    """What a whole number up to 2^64 lost in becoming this float."""
    if not _INEXACT <= number <= 2.0**64 or skip_range(text, start, ZERO, NINE) != stop:
        return 0.0
    exact = _U(0)
    for at in range(start, stop):
        exact = exact * _U(10) + _U(byte(text, at) - ZERO)
    # Both sides wrap at 2^64, and their difference is small.
    return float(np.int64(exact - _U(number / 2) * _U(2)))


def read_digits(text: Text, starts: Ints, offset: int, count: int) -> Ints:
    """The number that `count` digits make, at an offset from each start. It wraps at 2^63."""
    numbers = np.empty(starts.size, np.int64)
    _read_digits(text, starts, offset + count, count, numbers)
    return numbers


@kernel(allocates=False)
def _read_digits(text: Text, starts: Ints, end: int, count: int, numbers: Ints) -> None:
    for index in range(starts.size):
        numbers[index] = digits_before(text, starts[index] + end, count)
