"""The one pass over the bytes, which reads each line and files it under its stream."""

from typing import TypeAlias

import numpy as np

from streamfit.ingest.lines.groups import (
    add_record,
    copy_name,
    find_slot,
    rebuild_table,
    start_group,
)
from streamfit.ingest.lines.records import (
    STREAM,
    VALUES,
    find_json_record,
    find_text_fields,
    read_text_head,
)
from streamfit.ingest.lines.tokens import (
    AT,
    BAD_NAME,
    FLOW_SEED,
    HAS_AT,
    HAS_TOOK,
    HASH,
    MALFORMED,
    NEWLINE,
    OPEN_OBJECT,
    TIME,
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
from streamfit.ingest.primitives import LANES, byte, inlined
from streamfit.jit import kernel
from streamfit.types import Ints

MARGIN = 2 * LANES
"""The padding on either side of the lines, for loads that reach past a token."""

NAMED = -1
"""In place of the kind of bare numbers: each line names its own stream and kind."""

_BYTE_ORDER_MARK = packed("\ufeff")
_U = np.uint64

Options: TypeAlias = tuple[int, int, int, int, int, int]
"""The limits on bytes, values and depth; the kind of bare numbers; `stamp`; the table's seed."""


@inlined
def _line_end(text: Text, at: int) -> int:
    return skip_range(text, at, NEWLINE + 1, NEWLINE - 1)


@inlined
def _read_record(
    text: Text, start: int, options: Options, values: Ints, used: int, fields: Ints, spans: Ints
) -> tuple[int, int, int, int, int, int]:
    """Read the record at a line's first token into `values[used:]` and `fields`.

    Returns the line's end or a fault, the name's start and end, the kind, the count of values
    and the flags.
    """
    _, max_values, max_depth, bare_kind, _, _ = options
    name = name_stop = stop = end = start
    kind, count, flags = bare_kind, 0, 0
    is_json = byte(text, start) == OPEN_OBJECT and bare_kind == NAMED
    if is_json:
        end, kind, flags = find_json_record(text, start, max_depth, spans)
        name, name_stop = spans[2 * STREAM] + 1, spans[2 * STREAM + 1]
        stop = spans[2 * VALUES] if end >= 0 else end
    elif bare_kind == NAMED:
        stop, name_stop, kind = read_text_head(text, start)
    if stop >= 0:
        stop, count = read_values(text, stop, kind, is_json, values, used, max_values)
    if stop >= 0 and is_json:
        stop = end
    elif stop >= 0 and byte(text, stop) != NEWLINE:
        stop, flags = find_text_fields(text, stop, spans)
        stop = MALFORMED if flags & HAS_TOOK and kind > TIME else stop
    if stop >= 0 and flags:
        wanted, flags = flags, read_fields(text, flags, spans, fields)
        # A sender's JSON may use `took` for something else, so a bad one is ignored.
        if flags < 0 and is_json and wanted & HAS_TOOK:
            flags = read_fields(text, wanted ^ HAS_TOOK, spans, fields)
        stop = flags if flags < 0 else stop
    if bare_kind != NAMED:
        stop = MALFORMED if flags or stop == TOO_MANY_VALUES else stop
    elif stop >= 0 and not 0 < name_stop - name <= MAX_NAME_BYTES:
        stop = BAD_NAME
    return stop, name, name_stop, kind, count, flags


@kernel(allocates=False)
def scan(
    text: Text,
    size: int,
    options: Options,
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
    read. With `stamp`, a sample without a time gets minus its position in place of one.
    """
    max_bytes, _, _, _, stamp, seed = options
    used = written = group_count = line = 0
    names_stop, stop = size + 2 * MARGIN, MARGIN - 1
    mask = (table.size if table.size < 1024 else 1024) - 1
    rebuild_table(table, mask, groups, 0)
    while stop + 1 < MARGIN + size:
        line += 1
        start = first = stop + 1
        while head(text, first, 3) == _BYTE_ORDER_MARK:
            first += 3
        first = skip_blanks(text, first)
        if byte(text, first) == NEWLINE or byte(text, first) == HASH:
            stop = _line_end(text, first)
            continue
        record = _read_record(text, first, options, values, used, fields, spans)
        stop, name, name_stop, kind, count, flags = record
        if stop < 0 or stop - start > max_bytes:
            fault, stop = stop, _line_end(text, start)
            reason = ~(TOO_LONG if stop - start > max_bytes else fault)
            if faults[reason, 0] == 0:
                faults[reason, 1], faults[reason, 2] = line, start
            faults[reason, 0] += 1
            continue
        shape = (name_stop - name) << 2 | kind
        hashed = hash_bytes(text, name, name_stop, seed) ^ kind
        slot = _U(find_slot(text, name, shape, hashed, table, mask, groups))
        group = table[slot]
        if group < 0:
            group = table[slot] = group_count
            group_count += 1
            start_group(groups, group, hashed, shape, names_stop, line, start)
            names_stop = copy_name(text, name, name_stop, names_stop)
            if 4 * group_count > mask and mask + 1 < table.size:
                mask = 2 * mask + 1
                rebuild_table(table, mask, groups, group_count)
        if stamp and kind != TIME and not flags & HAS_AT:
            flags, fields[AT] = flags | HAS_AT, -start
        written = add_record(records, written, groups, group, count, flags, fields)
        used += count
    return used, written, group_count, names_stop


@kernel(allocates=False)
def hash_spans(text: Text, stops: Ints, hashes: Ints) -> None:
    """Hash the flow ids that lie end to end in `text`; an empty one gives 0."""
    start = 0
    for index in range(stops.size):
        stop = stops[index]
        hashes[index] = hash_bytes(text, start, stop, FLOW_SEED) if stop > start else 0
        start = stop
