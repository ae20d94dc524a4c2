"""Decimal numbers to correctly rounded floats, and to exact nanoseconds.

Floats follow Lemire, "Number parsing at a gigabyte per second" (2021): one product with a 128-bit
power of five decides the rounding of any number of up to 19 digits.
"""

import numpy as np

from streamfit.ingest.lines.tokens import LOWER_E, MINUS, NINE, PLUS, POINT, ZERO, Text
from streamfit.ingest.primitives import (
    byte,
    high_product,
    inlined,
    leading_zeros,
    routine,
    trailing_zeros,
    within,
    word,
)
from streamfit.vector_math import float_bits

INFINITY = 0x7FF << 52
"""The bits of an infinite float. Those of a finite positive one are a smaller integer."""

TIME_LIMIT = 9_200_000_000 * 10**9
"""Nanoseconds from here on (the year 2261) leave no room for arithmetic in an int64."""

_MAX_DIGITS = 19
_SMALLEST_POWER, _LARGEST_POWER = -342, 308


def _power_of_five(power: int) -> tuple[int, int]:
    """The leading 128 bits of 5^power, in two words."""
    if power >= 0:
        bits: int = 5**power << 128
    else:
        divisor = 5**-power
        length = divisor.bit_length()
        bits = (1 << (length + 127 if power >= -27 else 2 * length + 128)) // divisor + 1
    return divmod(bits >> (bits.bit_length() - 128), 1 << 64)


_FIVES = np.array([_power_of_five(p) for p in range(_SMALLEST_POWER, _LARGEST_POWER + 1)], "u8")
_TENS = np.array([10**power % 2**64 for power in range(25)], np.uint64)
_EXACT_TENS = np.array([float(10**power) for power in range(23)])
_NIBBLES = np.array([0x0F0F0F0F0F0F0F0F >> 8 * n << 8 * n for n in range(8, -1, -1)], np.uint64)
_TIME_LIMITS = np.array([(TIME_LIMIT - 1) // 10**power for power in range(20)], np.uint64)
_U = np.uint64


@inlined
def _eight_digits(text: Text, stop: int, count: int) -> np.uint64:
    """The value of the `count` digits before `stop`, 0 to 8 of them, in three multiplications."""
    digits = _U(word(text, stop - 8)) & _NIBBLES[_U(count)]
    pairs = (digits * _U(10 << 8 | 1)) >> _U(8) & _U(0x00FF00FF00FF00FF)
    fours = (pairs * _U(100 << 16 | 1)) >> _U(16) & _U(0x0000FFFF0000FFFF)
    value: np.uint64 = (fours * _U(10000 << 32 | 1)) >> _U(32)
    return value


@inlined
def digits_before(text: Text, stop: int, count: int) -> np.uint64:
    """The value of the `count` digits before `stop`, up to 24 of them."""
    if count <= 8:
        return _eight_digits(text, stop, count)
    middle = count - 8 if count < 16 else 8
    value = _eight_digits(text, stop - 16, count - 8 - middle) * _U(10**16)
    value += _eight_digits(text, stop - 8, middle) * _U(10**8)
    return value + _eight_digits(text, stop, 8)


@routine
def _read_long(text: Text, at: int) -> tuple[int, np.uint64, int, int]:
    """`read_decimal` without the exponent, for any length: 19 significant digits are kept."""
    mantissa, power, rest, dropped, after_point = _U(0), 0, 0, 0, 0
    while ZERO <= byte(text, at) <= NINE or (byte(text, at) == POINT and not after_point):
        digit = byte(text, at) - ZERO
        at += 1
        if digit < 0:
            after_point = 1
        elif mantissa < _U(10 ** (_MAX_DIGITS - 1)):
            mantissa = mantissa * _U(10) + _U(digit)
            power -= after_point
        else:
            if digit and not rest:
                rest = 2 if digit >= 5 and not dropped else 1
            dropped, power = 1, power + 1 - after_point
    return at, mantissa, power, rest


@inlined
def _read_exponent(text: Text, at: int) -> tuple[int, int]:
    """The position after the exponent that starts at `at`, and its value; `at` if it is empty."""
    sign = byte(text, at + 1)
    stop = first = at + 1 + ((sign == MINUS) | (sign == PLUS))
    power = 0
    while ZERO <= byte(text, stop) <= NINE:
        if power < 1 << 40:
            power = power * 10 + byte(text, stop) - ZERO
        stop += 1
    return stop if stop > first else at, -power if sign == MINUS else power


@inlined
def read_decimal(text: Text, start: int) -> tuple[int, np.uint64, int, int]:
    """Read an unsigned number as (stop, mantissa, power, rest); stop is `start` if there is none.

    The number is (mantissa + r) * 10^power, where r is 0, below a half or from a half up
    as rest is 0, 1 or 2. One search finds both the point and the end, since the next token
    cannot be started before it is done.
    """
    others = ~within(text, start, ZERO, NINE)
    whole = length = trailing_zeros(others)
    decimals = 0
    if byte(text, start + whole) == POINT:
        length = trailing_zeros(others & (others - 1))
        decimals = length - whole - 1
    count, stop = whole + decimals, start + length
    if count == 0:
        return start, _U(0), 0, 0
    if count > 15:
        leading = trailing_zeros(~within(text, start, POINT, ZERO))
        count = count if count > 24 else count - leading + (leading > whole)
    if count <= _MAX_DIGITS:
        mantissa = digits_before(text, start + whole, whole) * _TENS[_U(decimals)]
        mantissa, scale, rest = mantissa + digits_before(text, stop, decimals), -decimals, 0
    else:
        stop, mantissa, scale, rest = _read_long(text, start)
    power = 0
    if byte(text, stop) | 32 == LOWER_E:
        stop, power = _read_exponent(text, stop)
    return stop, mantissa, power + scale, rest


@routine
def to_float(mantissa: np.uint64, power: int) -> int:
    """The bits of the float nearest to mantissa * 10^power, with ties to even."""
    if (mantissa < _U(10**15)) & (power <= 0) & (power >= -22):
        # Both operands are exact, so the division rounds correctly.
        exact: int = float_bits(np.int64(mantissa) / _EXACT_TENS[_U(-power)])
        return exact
    if mantissa == _U(0) or power < _SMALLEST_POWER:
        return 0
    if power > _LARGEST_POWER:
        return INFINITY
    zeros: int = leading_zeros(mantissa)
    mantissa <<= _U(zeros)
    row = _U(power - _SMALLEST_POWER)
    high, low = high_product(mantissa, _FIVES[row, 0]), mantissa * _FIVES[row, 0]
    if high & _U(511) == _U(511):
        carry = high_product(mantissa, _FIVES[row, 1])
        low += carry
        high += _U(low < carry)
    top = int(np.int64(high >> _U(63)))
    bits: int = int(np.int64(high >> _U(top + 9)))
    exponent = (217706 * power >> 16) + top - zeros + 1086
    if exponent <= 0:
        bits = bits >> (1 - exponent) if exponent > -60 else 0
        return (bits + 1) >> 1
    if low <= _U(1) and -4 <= power <= 23 and _U(bits) << _U(top + 9) == high and bits & 3 == 1:
        bits -= 1
    # The hidden bit, and any carry out of the rounding, add to the exponent.
    return ((bits + 1) >> 1) + ((exponent - 1) << 52) if exponent < 2047 else INFINITY


@inlined
def to_nanoseconds(mantissa: np.uint64, power: int, rest: int) -> int:
    """The nearest count of nanoseconds to a decimal of seconds, or at least TIME_LIMIT."""
    power += 9
    if power < -_MAX_DIGITS or mantissa == _U(0):
        return 0
    if power < 0:
        return int(np.int64((mantissa // _TENS[_U(-power - 1)] + _U(5)) // _U(10)))
    if power > _MAX_DIGITS or mantissa > _TIME_LIMITS[_U(power)]:
        return TIME_LIMIT
    return int(np.int64(mantissa * _TENS[_U(power)])) + (rest >> 1)
