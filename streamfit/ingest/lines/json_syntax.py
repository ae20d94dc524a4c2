"""The strings, numbers and literals of JSON, for the line protocol and for mappings."""

import numpy as np

from streamfit.ingest.lines.tokens import (
    BACKSLASH,
    LOWER_E,
    MALFORMED,
    MINUS,
    NINE,
    PLUS,
    POINT,
    QUOTE,
    SPACE,
    ZERO,
    Text,
    head,
    packed,
    skip_range,
)
from streamfit.ingest.primitives import LANES, byte, inlined, routine, trailing_zeros, within

TRUE, FALSE, NULL = map(packed, ("true", "false", "null"))

_NAN, _INFINITY, _UNICODE = map(packed, ("NaN", "Infinity", "\\u"))
_ESCAPES = np.full(256, -1)
_ESCAPES[list(b'"\\/bfnrt')] = list(b'"\\/\b\f\n\r\t')
_HEX = np.full(256, -1 << 20)
_HEX[list(b"0123456789abcdefABCDEF")] = [*range(16), *range(10, 16)]


@routine
def _code_unit(text: Text, at: int) -> int:
    """The value of the escape \\uXXXX at a position; negative if there is none."""
    if head(text, at, 2) != _UNICODE:
        return -1
    code = 0
    for digit in range(at + 2, at + 6):
        code = code * 16 + _HEX[byte(text, digit)]
    return code


@routine
def _unescape(text: Text, at: int) -> tuple[int, int]:
    """Decode the rest of a string in place, which only ever shortens it."""
    out = at
    while byte(text, at) != QUOTE:
        code, extra = byte(text, at), 0
        if code < SPACE:
            return MALFORMED, 0
        if code != BACKSLASH:
            at += 1
        elif _ESCAPES[byte(text, at + 1)] >= 0:
            code = _ESCAPES[byte(text, at + 1)]
            at += 2
        else:
            code = _code_unit(text, at)
            if code < 0:
                return MALFORMED, 0
            at += 6
            if code >> 10 == 0xD800 >> 10 and _code_unit(text, at) >> 10 == 0xDC00 >> 10:
                code = 0x10000 + ((code & 1023) << 10 | _code_unit(text, at) & 1023)
                at += 6
            extra = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
        # The search for a bad line's end must not meet a newline that was an escape.
        text[out] = (0xFF80 >> extra | code >> 6 * extra) if extra else (code if code != 10 else 0)
        out += 1
        while extra:
            extra -= 1
            text[out] = 0x80 | code >> 6 * extra & 63
            out += 1
    return at + 1, out


@inlined
def skip_plain(text: Text, at: int) -> int:
    """To the next quote, backslash or control character."""
    count = LANES
    while count == LANES:
        special = within(text, at, QUOTE, QUOTE) | within(text, at, BACKSLASH, BACKSLASH)
        count = trailing_zeros(special | within(text, at, 0, SPACE - 1) | 1 << LANES)
        at += count
    return at


@inlined
def read_string(text: Text, at: int) -> tuple[int, int]:
    """From an opening quote: the position after the string or a fault, and its content's end."""
    stop = skip_plain(text, at + 1)
    if byte(text, stop) == QUOTE:
        return stop + 1, stop
    return _unescape(text, stop)


@inlined
def skip_scalar(text: Text, at: int) -> int:
    """Past a number or a literal. NaN and Infinity pass, as many encoders write them."""
    first: int = at + (byte(text, at) == MINUS)
    stop = skip_range(text, first, ZERO, NINE)
    if stop == first:
        if head(text, at, 4) == TRUE or head(text, at, 4) == NULL:
            return at + 4
        if head(text, first, 8) == _INFINITY:
            return first + 8
        if head(text, at, 3) == _NAN:
            return at + 3
        return at + 5 if head(text, at, 5) == FALSE else MALFORMED
    valid = (byte(text, first) != ZERO) | (stop == first + 1)
    if byte(text, stop) == POINT:
        first = stop + 1
        stop = skip_range(text, first, ZERO, NINE)
        valid &= stop > first
    if byte(text, stop) | 32 == LOWER_E:
        first = stop + 1 + ((byte(text, stop + 1) == MINUS) | (byte(text, stop + 1) == PLUS))
        stop = skip_range(text, first, ZERO, NINE)
    return stop if valid and stop > first else MALFORMED
