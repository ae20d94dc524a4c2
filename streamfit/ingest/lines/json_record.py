"""A record as JSON: an object with the members of a text record. Other members are ignored."""

from streamfit.ingest.lines.json_syntax import (
    FALSE,
    KIND,
    STREAM,
    TRUE,
    VALUES,
    find_members,
)
from streamfit.ingest.lines.tokens import (
    CLOSE_LIST,
    END,
    FLOW,
    HAS_END,
    HAS_FLOW,
    HAS_TOOK,
    MALFORMED,
    NEWLINE,
    NINE,
    OPEN_LIST,
    QUOTE,
    TIME,
    UNKNOWN_KIND,
    Text,
    head,
    kind_at,
)
from streamfit.ingest.primitives import byte, inlined
from streamfit.types import Ints

_REQUIRED = 1 << STREAM | 1 << KIND | 1 << VALUES


@inlined
def find_json_record(text: Text, start: int, max_depth: int, spans: Ints) -> tuple[int, int, int]:
    """Note a record's parts in `spans`: the line's end or a fault, the kind, and the flags.

    A flow is a string or a number. A lone value is made to end as a list does.
    """
    stop, found = find_members(text, start, max_depth, spans)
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
