"""A record as text: `<stream> <kind> <value> ...`, then `flow=`, `at=`, `size=`, `took=`, `end`."""

from streamfit.ingest.lines.tokens import (
    AT,
    BAD_NAME,
    END,
    FLOW,
    MALFORMED,
    NEWLINE,
    NINE,
    SIZE,
    SPACE,
    TOOK,
    UNKNOWN_KIND,
    Text,
    head,
    kind_at,
    packed,
    skip_blanks,
    skip_range,
)
from streamfit.ingest.primitives import byte, inlined, routine
from streamfit.types import Ints

_AT, _FLOW, _SIZE, _TOOK, _END = map(packed, ("at=", "flow=", "size=", "took=", "end"))


@inlined
def _token_end(text: Text, at: int) -> int:
    return skip_range(text, at, SPACE + 1, 255)


@inlined
def read_text_head(text: Text, start: int) -> tuple[int, int, int]:
    """Read up to the values: their position or a fault, the name's end, and the kind."""
    name_stop = _token_end(text, start)
    kind_start = skip_blanks(text, name_stop)
    # Comparing with each kind is a branch that is predicted, where a search would be waited for.
    kind, kind_stop = kind_at(text, kind_start)
    if kind >= 0 and byte(text, kind_stop) <= SPACE:
        return skip_blanks(text, kind_stop), name_stop, kind
    if kind_start == name_stop and byte(text, kind_start) != NEWLINE:
        return BAD_NAME, 0, 0
    return UNKNOWN_KIND if byte(text, kind_start) > NINE else MALFORMED, 0, 0


@routine
def find_text_fields(text: Text, at: int, spans: Ints) -> tuple[int, int]:
    """Note in `spans` the fields after the values: the line's end or a fault, and their flags."""
    flags = 0
    while byte(text, at) != NEWLINE:
        stop, field = _token_end(text, at), END
        if head(text, at, 3) == _AT:
            field, at = AT, at + 3
        elif head(text, at, 5) == _FLOW:
            field, at = FLOW, at + 5
        elif head(text, at, 5) == _SIZE:
            field, at = SIZE, at + 5
        elif head(text, at, 5) == _TOOK:
            field, at = TOOK, at + 5
        elif head(text, at, 3) != _END or stop != at + 3:
            return MALFORMED, 0
        if flags >> field & 1 or stop == at:
            return MALFORMED, 0
        flags |= 1 << field
        spans[2 * field], spans[2 * field + 1] = at, stop
        at = skip_blanks(text, stop)
    return at, flags
