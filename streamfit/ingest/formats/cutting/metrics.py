"""Cuts the numbers out of StatsD, Graphite and InfluxDB lines. A newline marks their places.

These only find the fields. Whether the rest is a valid line is for `metric_lines` to say.
"""

from streamfit.ingest.formats.cutting.cuts import (
    MARGIN,
    SIZE,
    START,
    STOP,
    UNSUPPORTED,
    Cuts,
    add_cell,
    begin_record,
    cut,
    end_record,
    find,
    go_back,
    is_blank,
    keep,
    position,
    refuse,
)
from streamfit.ingest.lines.decimals import read_decimal
from streamfit.ingest.lines.tokens import (
    BACKSLASH,
    COLON,
    COMMA,
    MALFORMED,
    MINUS,
    NEWLINE,
    NINE,
    PLUS,
    QUOTE,
    SPACE,
    TAB,
    ZERO,
    Text,
    head,
    packed,
    skip_blanks,
    skip_range,
)
from streamfit.ingest.primitives import byte, inlined
from streamfit.jit import kernel
from streamfit.types import Ints

_BAR, _EQUALS, _NOW, _SIGNED, _UNSIGNED = b"|=Niu"
_OPEN = 1
"""In place of a fault: a text has no closing quote."""
_EVENT, _CHECK, _RATE, _TIME, _UNSET = map(packed, ("_e{", "_sc|", "|@", "|T", "-1"))


@kernel(allocates=False)
def cut_numbers(cuts: Cuts, lines: Ints) -> None:
    """Each line is one field."""
    for line in range(len(lines)):
        begin_record(cuts, line)
        cut(cuts, lines[line, START], lines[line, STOP], NEWLINE)
        end_record(cuts, 0)


@kernel(allocates=False)
def cut_statsd(cuts: Cuts, lines: Ints) -> None:
    """`name:VALUES|ms|@0.5:VALUES|g|#tag:value|TTIME`."""
    text = cuts.text
    for line in range(len(lines)):
        kept, stop = lines[line, START], lines[line, STOP]
        if head(text, kept, 3) == _EVENT or head(text, kept, 4) == _CHECK:
            refuse(cuts, line, UNSUPPORTED)
            continue
        begin_record(cuts, line)
        at = _before_values(text, kept, stop)
        while at < stop and byte(text, at) == COLON:
            keep(cuts, kept, at + 1)
            kept = find(text, at + 1, stop, COLON, _BAR)
            cut(cuts, at + 1, kept, NEWLINE)
            while kept < stop and byte(text, kept) == COLON:
                at, kept = kept, find(text, kept + 1, stop, COLON, _BAR)
                add_cell(cuts, at + 1, kept)
            at = find(text, kept + 1, stop, COLON, _BAR)
            if at < stop and head(text, at, 2) == _RATE:
                at = find(text, at + 1, stop, COLON, _BAR)
        while at < stop:
            bar, at = at, find(text, at + 1, stop, _BAR, _BAR)
            if head(text, bar, 2) == _TIME:
                keep(cuts, kept, bar + 2)
                cut(cuts, bar + 2, at, NEWLINE)
                kept = at
        keep(cuts, kept, stop)
        end_record(cuts, 0)


@inlined
def _before_values(text: Text, start: int, stop: int) -> int:
    """The colon that ends the name: the first, or the last if a tag in the name may hold one."""
    colon = find(text, start, stop, COLON, _BAR)
    if find(text, start, colon, _EQUALS, _EQUALS) == colon:
        return colon
    at = colon
    while at < stop and byte(text, at) == COLON:
        colon, at = at, find(text, at + 1, stop, COLON, _BAR)
    return colon


@kernel(allocates=False)
def cut_graphite(cuts: Cuts, lines: Ints) -> None:
    """`path;tag=value VALUE TIME`."""
    text = cuts.text
    for line in range(len(lines)):
        kept, stop = lines[line, START], lines[line, STOP]
        begin_record(cuts, line)
        at = find(text, kept, stop, SPACE, TAB)
        for is_time in range(2):
            start = skip_blanks(text, at)
            at = find(text, start, stop, SPACE, TAB)
            word = head(text, start, at - start) if is_time and start < at else 0
            if start < at and (word != _UNSET) & (word != _NOW):
                keep(cuts, kept, start)
                cut(cuts, start, at, NEWLINE)
                kept = at
        keep(cuts, kept, stop)
        end_record(cuts, 0)


@kernel(allocates=False)
def cut_influx(cuts: Cuts, lines: Ints, longest: int) -> int:
    """`name,tag=value a=NUMBER,b="TEXT",c=true TIME`.

    A text may run over several lines, as InfluxDB 1 and Telegraf allow, if the record then ends
    well within `longest` bytes. Otherwise its quote was a stray one, and costs only its own line.
    Returns the start of the record whose text is still open where the data ends, or that end.
    """
    end: int = MARGIN + cuts.used[SIZE]
    unfinished = end
    taken = searched = 0
    for line in range(len(lines)):
        start, stop = lines[line, START], lines[line, STOP]
        if start < taken:
            continue
        # No line is searched twice for a closing quote, which keeps the time linear.
        reach = stop if stop < searched else start + longest if start + longest < end else end
        before = position(cuts)
        begin_record(cuts, line)
        stop, fault = _cut_point(cuts, start, stop, reach)
        if fault:
            go_back(cuts, before)
            begin_record(cuts, line)
            unfinished = start if fault == _OPEN and stop == end else unfinished
            searched = stop if stop > searched else searched
        else:
            taken = stop
        end_record(cuts, MALFORMED if fault else 0)
    return unfinished


@inlined
def _cut_point(cuts: Cuts, kept: int, first_stop: int, reach: int) -> tuple[int, int]:
    """Cut a record whose texts close before `reach`: how far it looked, and 0 or a fault."""
    text, stop = cuts.text, first_stop
    at = _unescaped(text, kept, stop, SPACE)
    while True:
        start = _unescaped(text, at + 1, stop, _EQUALS) + 1
        if start >= stop:
            return stop, MALFORMED
        if byte(text, start) == QUOTE:
            at = _unescaped(text, start + 1, stop, QUOTE)
            if at == stop:
                at = _unescaped(text, stop, reach, QUOTE)
                if at == reach:
                    return reach, _OPEN
                stop = skip_range(text, at, NEWLINE + 1, NEWLINE - 1)
                while is_blank(byte(text, stop - 1)):
                    stop -= 1
            keep(cuts, kept, start + 1)
            cut(cuts, start + 1, at, NEWLINE)
            kept, at = at, at + 1
        else:
            at = find(text, start, stop, COMMA, SPACE)
            end = _number_end(text, start, at)
            if end > start:
                keep(cuts, kept, start)
                cut(cuts, start, end, NEWLINE)
                kept = at
        if at == stop or byte(text, at) != COMMA:
            break
    if at < stop:
        start = skip_range(text, at, SPACE, SPACE)
        if start == at or find(text, start, stop, SPACE, TAB) < stop:
            return stop, MALFORMED
        if stop > first_stop and skip_range(text, start, ZERO, NINE) < stop:
            return stop, MALFORMED
        keep(cuts, kept, start)
        cut(cuts, start, stop, NEWLINE)
    else:
        keep(cuts, kept, stop)
    return stop, 0


@inlined
def _unescaped(text: Text, at: int, stop: int, wanted: int) -> int:
    """The first such byte that no backslash precedes, or `stop`."""
    at = find(text, at, stop, wanted, BACKSLASH)
    while at < stop and byte(text, at) == BACKSLASH:
        at = find(text, at + 2, stop, wanted, BACKSLASH)
    return at


@inlined
def _number_end(text: Text, start: int, stop: int) -> int:
    """Where a number's digits end, before any `i` or `u`; `start` if the span is no number."""
    sign, last = byte(text, start), byte(text, stop - 1)
    if (last == _SIGNED) | (last == _UNSIGNED):
        first = start + (sign == MINUS)
        whole = first < stop - 1 and skip_range(text, first, ZERO, NINE) == stop - 1
        return stop - 1 if whole else start
    first = start + ((sign == MINUS) | (sign == PLUS))
    return stop if first < stop and read_decimal(text, first)[0] == stop else start
