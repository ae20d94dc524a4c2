"""A record as JSON: an object with the members of a text record. Other members are ignored."""

from streamfit.ingest.lines.json_syntax import (
    END,
    FALSE,
    KIND,
    STREAM,
    TRUE,
    VALUES,
    find_members,
)
from streamfit.ingest.lines.text_record import FLOW_SEED
from streamfit.ingest.lines.tokens import (
    COMMA,
    FLOW,
    HAS_AT,
    HAS_END,
    HAS_FLOW,
    HAS_SIZE,
    MALFORMED,
    NEWLINE,
    NINE,
    OPEN_LIST,
    QUOTE,
    SIZE,
    TOO_MANY_VALUES,
    Text,
    hash_bytes,
    head,
    kind_of,
    skip_blanks,
)
from streamfit.ingest.lines.values import read_field, read_value
from streamfit.ingest.primitives import byte, inlined
from streamfit.types import Ints

_REQUIRED = 1 << STREAM | 1 << KIND | 1 << VALUES


@inlined
def read_json_head(text: Text, start: int, max_depth: int, spans: Ints) -> tuple[int, int, int]:
    """Check a line: its end or a fault, the mask of members that are in `spans`, and the kind."""
    stop, found = find_members(text, start, max_depth, spans)
    if stop < 0:
        return stop, 0, 0
    if byte(text, stop) != NEWLINE or found & _REQUIRED != _REQUIRED:
        return MALFORMED, 0, 0
    if byte(text, spans[2 * STREAM]) != QUOTE or byte(text, spans[2 * KIND]) != QUOTE:
        return MALFORMED, 0, 0
    kind = kind_of(text, spans[2 * KIND] + 1, spans[2 * KIND + 1])
    return stop if kind >= 0 else kind, found, kind


@inlined
def read_json_values(text: Text, at: int, kind: int, values: Ints, used: int, limit: int) -> int:
    """Read a number or a list of them into `values[used:]`: their count, or a fault."""
    listed = byte(text, at) == OPEN_LIST
    at += listed
    count = 0
    while True:
        at, bits = read_value(text, skip_blanks(text, at), kind)
        if at < 0:
            return at
        if count == limit:
            return TOO_MANY_VALUES
        values[used + count] = bits
        count += 1
        at = skip_blanks(text, at)
        if not listed or byte(text, at) != COMMA:
            return count
        at += 1


@inlined
def read_json_fields(text: Text, found: int, spans: Ints, fields: Ints) -> int:
    """Read the optional members: their flags, or a fault. A flow is a string or a number."""
    flags = found & (HAS_AT | HAS_SIZE)
    for field in range(SIZE + 1):
        if flags >> field & 1:
            stop = read_field(text, spans[2 * field], field, fields)
            if stop < 0:
                return stop
    if found & HAS_FLOW:
        start, stop = spans[2 * FLOW], spans[2 * FLOW + 1]
        if byte(text, start) > NINE:
            return MALFORMED
        start += byte(text, start) == QUOTE
        if stop > start:
            flags |= HAS_FLOW
            fields[FLOW] = hash_bytes(text, start, stop, FLOW_SEED)
    if found & HAS_END:
        if head(text, spans[2 * END], 4) == TRUE:
            return flags | HAS_END
        if head(text, spans[2 * END], 5) != FALSE:
            return MALFORMED
    return flags
