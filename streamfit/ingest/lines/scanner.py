"""The one pass over the bytes, which reads every line and files it under its stream."""

import numpy as np

from streamfit.ingest.lines.groups import (
    COUNT_SHIFT,
    FIELD_WORDS,
    FIRST_BYTE,
    FIRST_LINE,
    FLAGS,
    GROUP_SHIFT,
    HASHED,
    NAME,
    RECORDS,
    SHAPE,
    VALUE_COUNT,
    copy_name,
    find_slot,
    rebuild_table,
)
from streamfit.ingest.lines.json_record import find_json_record
from streamfit.ingest.lines.json_syntax import STREAM, VALUES
from streamfit.ingest.lines.text_record import find_text_fields, read_text_head
from streamfit.ingest.lines.tokens import (
    AT,
    BAD_NAME,
    FLOW_SEED,
    HAS_AT,
    HASH,
    MALFORMED,
    NEWLINE,
    OPEN_OBJECT,
    RATE,
    TOO_LONG,
    TOO_MANY_VALUES,
    Text,
    hash_bytes,
    head,
    packed,
    skip_blanks,
    skip_range,
)
from streamfit.ingest.lines.values import read_fields, read_values
from streamfit.ingest.names import MAX_NAME_BYTES
from streamfit.ingest.primitives import LANES, byte
from streamfit.jit import kernel
from streamfit.types import Ints

MARGIN = 2 * LANES
"""The padding on either side of the lines, for loads that reach past a token."""

NAMED = -1
"""As `bare_kind`: each line names its own stream and kind."""

_BYTE_ORDER_MARK = packed("\ufeff")
_U = np.uint64


@kernel
def scan(
    text: Text,
    size: int,
    options: tuple[int, int, int, int, int, int],
    values: Ints,
    records: Ints,
    groups: Ints,
    table: Ints,
    faults: Ints,
    fields: Ints,
    spans: Ints,
) -> tuple[int, int, int, int]:
    """Read the `size` bytes after the margin; names are copied to after the second margin.

    Returns how much of `values`, `records`, `groups` and `text` is in use. A row of `faults` is a
    reason's count, first line and first byte. Nothing of a line is kept until all of it has been
    read. With `stamp`, a rate without a time gets minus its position in place of one.
    """
    max_bytes, max_values, max_depth, bare_kind, stamp, seed = options
    used = written = group_count = line = 0
    names_stop = size + 2 * MARGIN
    mask = (table.size if table.size < 1024 else 1024) - 1
    rebuild_table(table, mask, groups, 0)
    start = MARGIN
    while start < MARGIN + size:
        line += 1
        name = start
        while head(text, name, 3) == _BYTE_ORDER_MARK:
            name += 3
        name = name_stop = stop = skip_blanks(text, name)
        first, kind, count, flags, end = byte(text, name), bare_kind, 0, 0, 0
        listed = first == OPEN_OBJECT and bare_kind == NAMED
        if first == NEWLINE or first == HASH:
            start = skip_range(text, name, NEWLINE + 1, NEWLINE - 1) + 1
            continue
        if listed:
            end, kind, flags = find_json_record(text, name, max_depth, spans)
            name, name_stop = spans[2 * STREAM] + 1, spans[2 * STREAM + 1]
            stop = spans[2 * VALUES] if end >= 0 else end
        elif bare_kind == NAMED:
            stop, name_stop, kind = read_text_head(text, name)
        if stop >= 0:
            stop, count = read_values(text, stop, kind, listed, values, used, max_values)
        if stop >= 0 and listed:
            stop = end
        elif stop >= 0 and byte(text, stop) != NEWLINE:
            stop, flags = find_text_fields(text, stop, spans)
        if stop >= 0 and flags:
            flags = read_fields(text, flags, spans, fields)
            stop = flags if flags < 0 else stop
        if bare_kind != NAMED:
            stop = MALFORMED if flags or stop == TOO_MANY_VALUES else stop
        elif stop >= 0 and not 0 < name_stop - name <= MAX_NAME_BYTES:
            stop = BAD_NAME

        if stop < 0 or stop - start > max_bytes:
            end = skip_range(text, start, NEWLINE + 1, NEWLINE - 1)
            reason = ~(TOO_LONG if end - start > max_bytes else stop)
            if faults[reason, 0] == 0:
                faults[reason, 1], faults[reason, 2] = line, start
            faults[reason, 0] += 1
            stop = end
        else:
            shape = (name_stop - name) << 2 | kind
            hashed = hash_bytes(text, name, name_stop, seed) ^ kind
            slot = _U(find_slot(text, name, shape, hashed, table, mask, groups))
            group = table[slot]
            if group < 0:
                group = table[slot] = group_count
                groups[group, HASHED], groups[group, SHAPE] = hashed, shape
                groups[group, FIRST_LINE], groups[group, FIRST_BYTE] = line, start
                groups[group, VALUE_COUNT] = groups[group, RECORDS] = groups[group, FLAGS] = 0
                groups[group, NAME] = names_stop
                names_stop = copy_name(text, name, name_stop, names_stop)
                group_count += 1
                if 4 * group_count > mask and mask + 1 < table.size:
                    mask = 2 * mask + 1
                    rebuild_table(table, mask, groups, group_count)
            if stamp and kind == RATE and not flags & HAS_AT:
                flags |= HAS_AT
                fields[AT] = -start
            groups[_U(group), VALUE_COUNT] += count
            groups[_U(group), RECORDS] += 1
            records[_U(written)] = group << GROUP_SHIFT | count << COUNT_SHIFT | flags
            written += 1
            used += count
            if flags:
                groups[_U(group), FLAGS] |= flags
                for field in range(FIELD_WORDS):
                    records[_U(written + field)] = fields[field]
                written += FIELD_WORDS
        start = stop + 1
    return used, written, group_count, names_stop


@kernel
def hash_spans(text: Text, stops: Ints, hashes: Ints) -> None:
    """Hash the flow ids that lie end to end in `text`; an empty one gives 0."""
    start = 0
    for index in range(stops.size):
        stop = stops[index]
        hashes[index] = hash_bytes(text, start, stop, FLOW_SEED) if stop > start else 0
        start = stop
