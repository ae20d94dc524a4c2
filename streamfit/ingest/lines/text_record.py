"""A record as text: `<stream> <kind> <value> ... [flow=<id>] [at=<time>] [size=<bytes>] [end]`."""

from streamfit.ingest.lines.tokens import (
    AT,
    BAD_NAME,
    FLOW,
    HAS_END,
    MALFORMED,
    NEWLINE,
    NINE,
    SIZE,
    SPACE,
    TOO_MANY_VALUES,
    Text,
    hash_bytes,
    head,
    kind_of,
    packed,
    skip_blanks,
    skip_range,
)
from streamfit.ingest.lines.values import read_field, read_value
from streamfit.ingest.primitives import byte, inlined, routine
from streamfit.types import Ints

FLOW_SEED = 0x5F10_3D2B_91C4_77A3

_AT, _FLOW, _SIZE, _END = map(packed, ("at=", "flow=", "size=", "end"))


@inlined
def _token_end(text: Text, at: int) -> int:
    return skip_range(text, at, SPACE + 1, 255)


@routine
def _read_fields(text: Text, at: int, fields: Ints) -> tuple[int, int]:
    """Read what follows the values, in any order: the line's end or a fault, and the flags."""
    flags = 0
    while byte(text, at) != NEWLINE:
        stop = _token_end(text, at)
        if head(text, at, 5) == _FLOW and stop > at + 5:
            flag = 1 << FLOW
            fields[FLOW] = hash_bytes(text, at + 5, stop, FLOW_SEED)
        elif head(text, at, 3) == _END and stop == at + 3:
            flag = HAS_END
        elif head(text, at, 3) == _AT or head(text, at, 5) == _SIZE:
            field = AT if head(text, at, 3) == _AT else SIZE
            flag = 1 << field
            after = read_field(text, at + (3 if field == AT else 5), field, fields)
            if after != stop:
                return after if after < 0 else MALFORMED, 0
        else:
            return MALFORMED, 0
        if flags & flag:
            return MALFORMED, 0
        flags |= flag
        at = skip_blanks(text, stop)
    return at, flags


@inlined
def read_text_head(text: Text, start: int) -> tuple[int, int, int]:
    """Read the name and the kind: the first value's position or a fault, the name's end, the kind."""
    name_stop = _token_end(text, start)
    kind_start = skip_blanks(text, name_stop + (byte(text, name_stop) == SPACE))
    kind_stop = _token_end(text, kind_start)
    kind = kind_of(text, kind_start, kind_stop)
    if kind >= 0:
        return skip_blanks(text, kind_stop + (byte(text, kind_stop) == SPACE)), name_stop, kind
    if byte(text, kind_start) == NEWLINE:
        return MALFORMED, 0, 0
    if kind_start == name_stop:
        return BAD_NAME, 0, 0
    return kind if byte(text, kind_start) > NINE else MALFORMED, 0, 0


@inlined
def read_text_body(
    text: Text, at: int, kind: int, values: Ints, used: int, limit: int, fields: Ints
) -> tuple[int, int, int]:
    """Read values into `values[used:]`, then the fields: the end or a fault, a count, flags."""
    count = 0
    while True:
        stop, bits = read_value(text, at, kind)
        if stop < 0:
            if stop != MALFORMED or count == 0:
                return stop, 0, 0
            stop, flags = _read_fields(text, at, fields)
            return stop, count, flags
        if count == limit:
            return TOO_MANY_VALUES, 0, 0
        values[used + count] = bits
        count += 1
        if byte(text, stop) == NEWLINE:
            return stop, count, 0
        at = skip_blanks(text, stop)
        if at == stop:
            return MALFORMED, 0, 0
