"""Finds the parts of a record, which is text or JSON.

As text it is `<stream> <kind> <value> ...`, then `flow=`, `at=`, `size=`, `took=`, `end`. As JSON
it is an object with the same members, and others are ignored.
"""

import numpy as np

from streamfit.ingest.lines.json_syntax import FALSE, NULL, TRUE, read_string, skip_scalar
from streamfit.ingest.lines.tokens import (
    AT,
    BAD_NAME,
    CLOSE_LIST,
    CLOSE_OBJECT,
    COLON,
    COMMA,
    END,
    FLOW,
    HAS_END,
    HAS_FLOW,
    HAS_TOOK,
    MALFORMED,
    NEWLINE,
    NINE,
    OPEN_LIST,
    OPEN_OBJECT,
    QUOTE,
    SIZE,
    SPACE,
    TIME,
    TOO_DEEP,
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

# The first five are the optional fields.
MEMBERS = ("at", "flow", "size", "took", "end", "stream", "kind", "values")
STREAM, KIND, VALUES = range(5, 8)
_KEYS = np.array([packed(key) | len(key) << 56 for key in (*MEMBERS, "value")])
_REQUIRED = 1 << STREAM | 1 << KIND | 1 << VALUES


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


@inlined
def find_json_record(text: Text, start: int, max_depth: int, spans: Ints) -> tuple[int, int, int]:
    """Note a record's parts in `spans`: the line's end or a fault, the kind, and the flags.

    A flow is a string or a number. A lone value is made to end as a list does.
    """
    stop, found = _find_members(text, start, max_depth, spans)
    if stop < 0:
        return stop, 0, 0
    if byte(text, stop) != NEWLINE or found & _REQUIRED != _REQUIRED:
        return MALFORMED, 0, 0
    if byte(text, spans[2 * STREAM]) != QUOTE or byte(text, spans[2 * KIND]) != QUOTE:
        return MALFORMED, 0, 0
    kind, kind_stop = kind_at(text, spans[2 * KIND] + 1)
    if kind < 0 or kind_stop != spans[2 * KIND + 1]:
        return UNKNOWN_KIND, 0, 0
    if byte(text, spans[2 * VALUES]) == OPEN_LIST:
        spans[2 * VALUES] = spans[2 * VALUES + 1]
    else:
        text[spans[2 * VALUES + 1]] = CLOSE_LIST
    # Only an arrival has a service time. On other kinds it is one of the members that are ignored.
    flags = found & ~_REQUIRED & ~(HAS_TOOK if kind > TIME else 0)
    if flags & HAS_FLOW:
        if byte(text, spans[2 * FLOW]) > NINE:
            return MALFORMED, 0, 0
        spans[2 * FLOW] += byte(text, spans[2 * FLOW]) == QUOTE
        flags ^= HAS_FLOW if spans[2 * FLOW] == spans[2 * FLOW + 1] else 0
    if flags & HAS_END and head(text, spans[2 * END], 4) != TRUE:
        return stop if head(text, spans[2 * END], 5) == FALSE else MALFORMED, kind, flags ^ HAS_END
    return stop, kind, flags


@inlined
def _read_key(text: Text, at: int) -> tuple[int, int]:
    """Read `"key":`: the value's position or a fault, and the index in MEMBERS or -1."""
    if byte(text, at) != QUOTE:
        return MALFORMED, -1
    after, stop = read_string(text, at)
    if after < 0:
        return after, -1
    after = skip_blanks(text, after)
    if byte(text, after) != COLON:
        return MALFORMED, -1
    length = stop - at - 1
    key = head(text, at + 1, length) | length << 56 if length < 8 else 0
    member = -1
    for index in range(VALUES + 2):
        member = index if key == _KEYS[index] else member
    return skip_blanks(text, after + 1), member if member < VALUES else VALUES


@routine
def _find_members(text: Text, at: int, max_depth: int, spans: Ints) -> tuple[int, int]:
    """Check the object at a position: where it ends or a fault, and a mask of MEMBERS found.

    Member m's value starts at spans[2m]. A string's content or a scalar ends at spans[2m + 1], and
    a list's items start there. A null counts as absent. `nesting` is a stack of bits under a
    leading 1, with 1 for an object and 0 for a list.
    """
    nesting, found = 1, 0
    while True:
        member = -1
        if nesting > 1 and nesting & 1:
            at, member = _read_key(text, at)
            if at < 0:
                return at, 0
        start, opening = at, byte(text, at)
        opens = (opening == OPEN_OBJECT) | (opening == OPEN_LIST)
        if opens:
            at = stop = skip_blanks(text, at + 1)
        elif opening == QUOTE:
            at, stop = read_string(text, at)
        else:
            at = stop = skip_scalar(text, at)
        if at < 0:
            return at, 0
        if nesting == 3 and member >= 0 and head(text, start, 4) != NULL:
            if found >> member & 1 and member != TOOK:
                return MALFORMED, 0
            found |= 1 << member
            spans[2 * member], spans[2 * member + 1] = start, stop
        if opens:
            if nesting >> max_depth:
                return TOO_DEEP, 0
            nesting = nesting << 1 | (opening == OPEN_OBJECT)
            if byte(text, at) != (CLOSE_OBJECT if nesting & 1 else CLOSE_LIST):
                continue
        at = skip_blanks(text, at)
        while byte(text, at) == (CLOSE_OBJECT if nesting & 1 else CLOSE_LIST):
            nesting >>= 1
            at = skip_blanks(text, at + 1)
            if nesting == 1:
                return at, found
        if byte(text, at) != COMMA:
            return MALFORMED, 0
        at = skip_blanks(text, at + 1)
