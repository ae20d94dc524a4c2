"""Cuts JSON down to the members that a mapping names, with a 0 for each number and string."""

from collections.abc import Iterable

import numpy as np

from streamfit.ingest.formats.cutting.cuts import (
    CELLS,
    FIELDS,
    RESERVED,
    SHAPE_BYTES,
    START,
    STOP,
    Cuts,
    Position,
    add_cell,
    begin_record,
    copy,
    cut,
    end_record,
    go_back,
    keep,
    position,
    put,
    refuse,
    same,
)
from streamfit.ingest.lines.json_syntax import read_string, skip_plain, skip_scalar
from streamfit.ingest.lines.tokens import (
    BACKSLASH,
    CLOSE_LIST,
    CLOSE_OBJECT,
    COLON,
    COMMA,
    MALFORMED,
    NEWLINE,
    OPEN_LIST,
    OPEN_OBJECT,
    POINT,
    QUOTE,
    TOO_DEEP,
    ZERO,
    Text,
    skip_blanks,
)
from streamfit.ingest.primitives import byte, inlined
from streamfit.jit import kernel
from streamfit.types import Ints

# A state of `find_paths` stands for the start of a dotted path.
_NOWHERE, _FLAGS, _ROOT = 0, 256, 257
# The flags of a state where a path ends: all below it is kept; it may be a list of values; it may
# be a list of records.
_WANTED, _LISTS_VALUES, _LISTS_RECORDS = 1, 2, 4
# What becomes of the items of an object or a list: none is kept; each is a record; those on a path
# are kept; all are; all are, and numbers and strings in a row make one field.
_DROP, _RECORDS, _SELECT, _KEEP, _JOIN = range(5)
# The columns of the stack, which has a row for each open object or list.
_CLOSER, _MODE, _STATE, _ITEMS = range(4)
_MOST_SCALARS, _NO_MODEL = 256, -1
_LOWER_A = ord("a")
_U = np.uint64


def find_paths(wanted: Iterable[str], values: Iterable[str], records: str | None) -> Ints:
    """An automaton that reads dotted paths, however their dots are shared out among keys.

    The paths are those that are wanted whole, those of values, and that of a batch. A state is a
    position in the result: the next state is at `state + byte`, and its flags at `state + _FLAGS`.
    """
    table = [_NOWHERE] * 2 * _ROOT

    def add(path: str, flag: int) -> None:
        state = _ROOT
        for number, part in enumerate(path.split(".")):
            if number and part.isdecimal():  # an index counts every item of its list
                table[state + _FLAGS] |= _WANTED
            for character in ("." * bool(number) + part).encode(errors="surrogatepass"):
                if not table[state + character]:
                    table[state + character] = len(table)
                    table.extend([_NOWHERE] * _ROOT)
                state = table[state + character]
        table[state + _FLAGS] |= flag

    for path in wanted:
        add(path, _WANTED)
    for path in values:
        add(path, _WANTED | _LISTS_VALUES)
    if records:
        add(records, _LISTS_RECORDS)
    return np.array(table)


def cut_json(cuts: Cuts, lines: Ints, paths: Ints, max_depth: int) -> None:
    """A line is a record, a list of records, or an object with such a list."""
    stack, scalars = np.zeros((max_depth + 1, 4), np.int64), np.zeros((_MOST_SCALARS, 2), np.int64)
    cut_messages(cuts, lines, paths, stack, scalars)


@kernel(allocates=False)
def cut_messages(cuts: Cuts, lines: Ints, paths: Ints, stack: Ints, scalars: Ints) -> None:
    """Most lines differ from the one before in their scalars alone, and need no parsing.

    So the latest line that was parsed is the model for those that follow.
    """
    model, count = 0, _NO_MODEL
    first = last = position(cuts)
    for line in range(len(lines)):
        before = position(cuts)
        if count >= 0 and _cut_like(cuts, lines, line, model, first, last, scalars, count):
            continue
        go_back(cuts, before)
        end, count = _cut_message(cuts, line, lines[line, START], paths, stack, scalars)
        model, first, last = line, before, position(cuts)
        if end < lines[line, STOP]:
            go_back(cuts, before)
            refuse(cuts, line, end if end < 0 else MALFORMED)
            count = _NO_MODEL


@inlined
def _cut_like(
    cuts: Cuts,
    lines: Ints,
    line: int,
    model: int,
    first: Position,
    last: Position,
    scalars: Ints,
    count: int,
) -> bool:
    """Cut a line as the model was, from `first` to `last`, if all between their scalars agrees."""
    text, at, known = cuts.text, lines[line, START], lines[model, START]
    cell, shift = first[CELLS] + cuts.used[RESERVED], cuts.used[CELLS] - first[CELLS]
    begin_record(cuts, line)
    for row in range(count):
        place = scalars[row, START]
        if not same(text, known, place, text, at):
            return False
        start, known = at + place - known, scalars[row, STOP]
        opening = byte(text, start)
        if opening == QUOTE:
            start, stop = start + 1, skip_plain(text, start + 1)
            at = stop + 1 if byte(text, stop) == QUOTE else MALFORMED
        else:
            at = stop = skip_scalar(text, start)
        if at < 0:
            return False
        if cell < last[CELLS] and cuts.cells[_U(cell), START] < known:
            if opening >= _LOWER_A:
                return False
            add_cell(cuts, start, stop)
            cell += 1
    stop = lines[model, STOP]
    if stop - known != lines[line, STOP] - at or not same(text, known, stop, text, at):
        return False
    for field in range(first[FIELDS] + cuts.used[RESERVED], last[FIELDS]):
        cuts.fields[_U(cuts.used[FIELDS])] = cuts.fields[_U(field)] + shift
        cuts.used[FIELDS] += 1
    shapes, used = cuts.shapes, cuts.used
    used[SHAPE_BYTES] = copy(
        shapes, first[SHAPE_BYTES] + 1, last[SHAPE_BYTES], shapes, used[SHAPE_BYTES]
    )
    end_record(cuts, 0)
    return True


@inlined
def _cut_message(
    cuts: Cuts, line: int, at: int, paths: Ints, stack: Ints, scalars: Ints
) -> tuple[int, int]:
    """Check a message and cut its records: the position after it or a fault, and a count.

    Each turn of the loop reads one item: its key if it has one, a scalar or an opening bracket,
    and then any closing brackets. The count is of the spans noted in `scalars`, which are those
    that leave the shape as it is. It is negative if the line cannot be a model.
    """
    text, before = cuts.text, position(cuts)
    depth, count, in_batch, joining = 0, 0, False, False
    stack[0, _MODE] = _RECORDS
    closer, mode, parent = 0, _RECORDS, _NOWHERE  # the top of the stack, at hand
    while True:
        key = key_stop = -1
        if closer == CLOSE_OBJECT:
            if byte(text, at) != QUOTE:
                return MALFORMED, 0
            key = at + 1
            at, key_stop = _read_text(text, at)
            if at < 0:
                return MALFORMED, 0
            count = _NO_MODEL if at > key_stop + 1 else count  # it was decoded in place
            at = skip_blanks(text, at)
            if byte(text, at) != COLON:
                return MALFORMED, 0
            at = skip_blanks(text, at + 1)
            state = _after_key(paths, parent, text, key, key_stop)
        else:
            state = _after_index(paths, parent, stack[depth, _ITEMS])
            stack[depth, _ITEMS] += 1
        start, opening, flags = at, byte(text, at), paths[_U(state + _FLAGS)]
        opens = (opening == OPEN_OBJECT) | (opening == OPEN_LIST)
        at = stop = at + 1
        if opening == QUOTE:
            at, stop = _read_text(text, start)
        elif not opens:
            at = stop = skip_scalar(text, start)
        if at < 0:
            return MALFORMED, 0
        if count == len(scalars):
            count = _NO_MODEL
        elif count >= 0 and not opens:
            scalars[_U(count), START], scalars[_U(count), STOP] = start, at
            count += 1
        unwanted = (mode == _DROP) | ((mode == _SELECT) & (flags == 0))
        if unwanted and not opens and byte(text, at) == COMMA:
            at = skip_blanks(text, at + 1)  # most members are of no interest
            continue
        inner, below = _DROP, paths[_U(state + POINT)]
        whole = mode >= _KEEP or (mode == _SELECT and flags & _WANTED != 0)
        if opening == OPEN_LIST and not in_batch and (depth == 0 or flags & _LISTS_RECORDS):
            go_back(cuts, before)
            for outer in range(depth + 1):
                stack[outer, _MODE] = _DROP
            inner, in_batch, count = _RECORDS, True, _NO_MODEL
        elif mode == _RECORDS and opening != OPEN_OBJECT:
            refuse(cuts, line, MALFORMED)
            count = _NO_MODEL
        elif mode == _RECORDS:
            begin_record(cuts, line)
            put(cuts, opening)
            inner, below = _KEEP if paths[_ROOT + _FLAGS] & _WANTED else _SELECT, _ROOT
        elif whole or (mode == _SELECT and opening == OPEN_OBJECT and below):
            if key >= 0:
                _keep_key(cuts, key, key_stop)
            is_field = opening < _LOWER_A and not opens  # true, false and null are no fields
            if opens:
                put(cuts, opening)
                joins = opening == OPEN_LIST and flags & _LISTS_VALUES != 0 and not below
                inner = _JOIN if joins else _KEEP if whole else _SELECT
            elif is_field and joining and mode == _JOIN:
                add_cell(cuts, start + (opening == QUOTE), stop)
            else:
                if is_field:
                    cut(cuts, start + (opening == QUOTE), stop, ZERO)
                else:
                    keep(cuts, start, stop)
                    count -= 1
                put(cuts, COMMA)
            joining = is_field
        at = skip_blanks(text, at)
        if opens:
            depth += 1
            if depth == len(stack):
                return TOO_DEEP, 0
            closer = CLOSE_OBJECT if opening == OPEN_OBJECT else CLOSE_LIST
            mode, parent = inner, below if inner >= _SELECT else _NOWHERE
            stack[depth, _CLOSER], stack[depth, _MODE] = closer, mode
            stack[depth, _STATE], stack[depth, _ITEMS] = parent, 0
            if byte(text, at) != closer:
                continue
        while depth and byte(text, at) == closer:
            if mode >= _SELECT:
                _close(cuts, closer, stack[depth - 1, _MODE] == _RECORDS)
            depth, at, joining = depth - 1, skip_blanks(text, at + 1), False
            closer, mode, parent = stack[depth, _CLOSER], stack[depth, _MODE], stack[depth, _STATE]
        if depth == 0:
            return at, count
        if byte(text, at) != COMMA:
            return MALFORMED, 0
        at = skip_blanks(text, at + 1)


@inlined
def _read_text(text: Text, quote: int) -> tuple[int, int]:
    """`read_string`, with its newlines put back and a quote at the end of what it decoded."""
    after, stop = read_string(text, quote)
    if after > stop + 1:
        text[stop] = QUOTE
        for at in range(quote, stop):
            text[at] = text[at] if text[at] else NEWLINE
    return after, stop


@inlined
def _after_key(paths: Ints, state: int, text: Text, start: int, stop: int) -> int:
    while state and start < stop:
        state = paths[_U(state + byte(text, start))]
        start += 1
    return state


@inlined
def _after_index(paths: Ints, state: int, index: int) -> int:
    if state and index >= 10:
        state = paths[state + ZERO + index // 10] if index < 100 else _NOWHERE
    after: int = paths[_U(state + ZERO + index % 10)]
    return after


@inlined
def _keep_key(cuts: Cuts, start: int, stop: int) -> None:
    shapes, out = cuts.shapes, cuts.used[SHAPE_BYTES]
    shapes[_U(out)] = QUOTE
    for at in range(start, stop):
        character = byte(cuts.text, at)
        shapes[_U(out + 1)] = BACKSLASH
        out += 1 + ((character == QUOTE) | (character == BACKSLASH))
        shapes[_U(out)] = character
    shapes[_U(out + 1)], shapes[_U(out + 2)] = QUOTE, COLON
    cuts.used[SHAPE_BYTES] = out + 3


@inlined
def _close(cuts: Cuts, closer: int, ends_record: bool) -> None:
    """Every item is written with a comma after it, which the last one gives up here."""
    cuts.used[SHAPE_BYTES] -= cuts.shapes[_U(cuts.used[SHAPE_BYTES] - 1)] == COMMA
    put(cuts, closer)
    if ends_record:
        end_record(cuts, 0)
    else:
        put(cuts, COMMA)
