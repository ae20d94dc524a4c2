"""A plan is a list of steps that take a record's fields to streams. This kernel follows plans."""

from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamfit.ingest.formats.cutting.cuts import (
    FAULT,
    FIRST_FIELD,
    LINE,
    MARGIN,
    MISSING_FIELD,
    REASONS,
    START,
    STOP,
    UNSUPPORTED,
    Cuts,
    copy,
)
from streamfit.ingest.formats.cutting.numbers import LONGEST_TEXT, remainder
from streamfit.ingest.formats.spellings import LONGEST
from streamfit.ingest.lines.tokens import (
    BAD_TIME,
    FLOW_SEED,
    MALFORMED,
    MINUS,
    NEGATIVE,
    NOT_FINITE,
    PLUS,
    RATE,
    TIME,
    TOO_LONG,
    TOO_MANY_VALUES,
    Text,
    hash_bytes,
)
from streamfit.ingest.primitives import byte, inlined, routine
from streamfit.jit import kernel
from streamfit.types import Floats, Ints

Table: TypeAlias = NDArray[Any]

# What a step does: nothing; add a field's values to a stream; the same, if they are numbers;
# refuse the record; follow a StatsD gauge.
PASS, ADD, ADD_IF_NUMBER, REFUSE, GAUGE = range(5)
# What ends with a step. A mapping gives all of its samples or none, and a record is counted once.
NOTHING, MAPPING, RECORD = range(3)

NO_FIELD = -9
"""Fields count from a record's first. The Kafka key and timestamp are -2 and -1."""
REPLACED = 1
"""In place of a cell's fault: the 0 that only came to let a gauge be set below zero."""


class Step(NamedTuple):
    action: int
    target: int = 0
    """The stream with its labels, or a fault; for GAUGE, the gauge."""
    value: int = NO_FIELD
    kind: int = 0
    time: int = NO_FIELD
    time_unit: int = 0
    size: int = NO_FIELD
    took: int = NO_FIELD
    flow: int = 0
    flow_stop: int = 0
    """The flow's id is made of `pieces[flow:flow_stop]`."""
    fixed_size: float = 0.0
    fixed_took: float = np.nan
    """These stand where the size or the service time is part of the shape, or is absent."""
    times: float = 1.0
    over: float = 1.0
    """Values, or else service times, are multiplied and divided by these to give seconds."""
    ends: int = NOTHING


STEP = np.dtype([(name, "f8" if t is float else "i8") for name, t in Step.__annotations__.items()])
# A sample is a column of `Work.places` and of `Work.amounts`. Its time is a row of `Work.times`,
# or -1.
_TARGET, _LINE, _CELL, _TIME, _FLOW = range(5)
_VALUE, _REMAINDER, _SIZE, _TOOK = range(4)
GAUGE_STATE = np.dtype([("level", "f8"), ("zero", "i8")])
"""The level, or NaN; and the cell that set it to 0 in this batch, or -1."""


class Plans(NamedTuple):
    steps: Table
    pieces: Ints
    """Each is a byte of text, or 512 plus a field."""
    gauges: Table


class Work(NamedTuple):
    """What the kernel reads and writes for one batch."""

    numbers: Floats
    faults: Ints
    """Of each cell as a number."""
    places: Ints
    amounts: Floats
    times: Ints
    """The cell and the unit of each time that is yet to be read."""
    counts: Ints
    """How many rows and times there are."""
    flow: Text
    refused: Ints
    """By reason: how many records, and the line and the step of the first."""


def new_work(numbers: Floats, faults: Ints, mappings: int) -> Work:
    most = numbers.size * mappings
    return Work(
        numbers,
        faults,
        np.empty((5, most), np.int64),
        np.empty((4, most)),
        np.empty((most, 2), np.int64),
        np.zeros(2, np.int64),
        np.empty(LONGEST_TEXT + MARGIN, np.uint8),
        np.zeros((len(REASONS), 3), np.int64),
    )


@kernel(allocates=False)
def follow_plans(
    cuts: Cuts, groups: Ints, bounds: Ints, plans: Plans, work: Work, max_values: int
) -> None:
    """Make rows of the records. Record r has the steps between the two `bounds[groups[r]]`.

    A missing field counts only when it left the record without any sample.
    """
    for record in range(groups.size):
        line, first = cuts.records[record, LINE], cuts.records[record, FIRST_FIELD]
        if cuts.records[record, FAULT]:
            _count(work, cuts.records[record, FAULT], line, -1)
            continue
        mark, used = work.counts[0], False
        fault = worst = cause = 0
        for index in range(bounds[groups[record], 0], bounds[groups[record], 1]):
            step = plans.steps[index]
            if step.action == GAUGE:
                _follow_gauge(cuts, first + step.value, plans.gauges[step.target], work)
            elif step.action == REFUSE:
                fault = step.target
            elif step.action != PASS and not fault:
                fault = _add(cuts, line, first, step, plans, work)
            if step.ends == NOTHING:
                continue
            if work.counts[0] - mark > max_values:
                fault = TOO_MANY_VALUES
            elif step.action == ADD_IF_NUMBER and work.counts[0] == mark and not fault:
                fault = MISSING_FIELD
            if fault:
                work.counts[0] = mark
                if not worst or (worst == MISSING_FIELD and fault != MISSING_FIELD):
                    worst, cause = fault, index
            mark, used, fault = work.counts[0], used or not fault, 0
            if step.ends == RECORD:
                if worst and not (used and worst == MISSING_FIELD):
                    _count(work, worst, line, cause)
                worst, used = 0, False


@inlined
def _count(work: Work, fault: int, line: int, step: int) -> None:
    if not work.refused[~fault, 0]:
        work.refused[~fault, 1], work.refused[~fault, 2] = line, step
    work.refused[~fault, 0] += 1


@routine
def _follow_gauge(cuts: Cuts, field: int, gauge: Any, work: Work) -> None:
    """A value with a sign is a step from the gauge's level, and becomes the new level."""
    for cell in range(cuts.fields[field], cuts.fields[field + 1]):
        if work.faults[cell]:
            continue
        sign = byte(cuts.text, cuts.cells[cell, START])
        is_step = (sign == PLUS) | (sign == MINUS)
        level = gauge.level + work.numbers[cell] if is_step else work.numbers[cell]
        if not np.isfinite(level):
            work.faults[cell] = UNSUPPORTED if np.isnan(level) else NOT_FINITE
            continue
        if sign == MINUS and gauge.zero >= 0:
            work.faults[gauge.zero] = REPLACED
        gauge.level = work.numbers[cell] = level
        gauge.zero = cell if level == 0 and not is_step else -1


@inlined
def _add(cuts: Cuts, line: int, first: int, step: Any, plans: Plans, work: Work) -> int:
    """Add a row for each cell of the step's value: 0, or a fault."""
    start, stop = cuts.fields[first + step.value], cuts.fields[first + step.value + 1]
    if step.action == ADD_IF_NUMBER and work.faults[start] == MALFORMED:
        return 0
    if step.target < 0:
        return int(step.target)
    size, took, flow, time = step.fixed_size, step.fixed_took, 0, -1
    if step.size != NO_FIELD and not _is_dash(cuts, cuts.fields[first + step.size]):
        cell = cuts.fields[first + step.size]
        if _fault_of_amount(work, cell):
            return _fault_of_amount(work, cell)
        size = work.numbers[cell]
    if step.took != NO_FIELD and not _is_dash(cuts, cuts.fields[first + step.took]):
        cell = cuts.fields[first + step.took]
        if _fault_of_amount(work, cell):
            return _fault_of_amount(work, cell)
        took = work.numbers[cell]
    took = took * step.times / step.over
    if step.flow < step.flow_stop:
        length = _write_flow(cuts, first, plans.pieces, step, work.flow)
        if length > LONGEST_TEXT:
            return TOO_LONG
        if length > 1 or (length == 1 and work.flow[0] != MINUS):  # a dash is no id
            flow = hash_bytes(work.flow, 0, length, FLOW_SEED)
    for cell in range(start, stop):
        value = rest = 0.0
        if step.kind != TIME:
            value = work.numbers[cell] * step.times / step.over
            if work.faults[cell] < 0 or np.isinf(value):
                return work.faults[cell] if work.faults[cell] < 0 else NOT_FINITE
            if step.kind != RATE and value < 0:
                return NEGATIVE
            if step.kind == RATE and step.times == step.over:
                rest = remainder(cuts.text, cuts.cells[cell, START], cuts.cells[cell, STOP], value)
        if step.kind == TIME or step.time != NO_FIELD:
            source = cell if step.kind == TIME else cuts.fields[first + step.time]
            if cuts.cells[source, STOP] - cuts.cells[source, START] > LONGEST:
                return BAD_TIME
            time = _note_time(work, source, step.time_unit)
        row, places, amounts = np.uint64(work.counts[0]), work.places, work.amounts
        places[_TARGET, row], places[_LINE, row], places[_CELL, row] = step.target, line, cell
        places[_TIME, row], places[_FLOW, row] = time, flow
        amounts[_VALUE, row], amounts[_REMAINDER, row] = value, rest
        amounts[_SIZE, row], amounts[_TOOK, row] = size, took
        work.counts[0] += 1
    return 0


@inlined
def _fault_of_amount(work: Work, cell: int) -> int:
    if work.faults[cell] < 0:
        return int(work.faults[cell])
    return NEGATIVE if work.numbers[cell] < 0 else 0


@inlined
def _is_dash(cuts: Cuts, cell: int) -> bool:
    """Whether a cell is empty or `-`, as logs write what they do not know."""
    length = cuts.cells[cell, STOP] - cuts.cells[cell, START]
    return bool(length == 0 or (length == 1 and byte(cuts.text, cuts.cells[cell, START]) == MINUS))


@routine
def _write_flow(cuts: Cuts, first: int, pieces: Ints, step: Any, flow: Text) -> int:
    """Write the flow's id, and return its length; more than LONGEST_TEXT if it does not fit."""
    length = 0
    for index in range(step.flow, step.flow_stop):
        if pieces[index] < 256:
            flow[length] = pieces[index]
            length += 1
        else:
            cell = cuts.fields[first + pieces[index] - 512]
            start, stop = cuts.cells[cell, START], cuts.cells[cell, STOP]
            stop = (
                stop if stop - start <= LONGEST_TEXT - length else start + LONGEST_TEXT - length + 1
            )
            length = copy(cuts.text, start, stop, flow, length)
        if length > LONGEST_TEXT:
            break
    return length


@inlined
def _note_time(work: Work, cell: int, unit: int) -> int:
    """The row of `work.times` for a cell. The values of one record share it."""
    last: int = work.counts[1] - 1
    if last >= 0 and work.times[last, 0] == cell and work.times[last, 1] == unit:
        return last
    work.times[last + 1, 0], work.times[last + 1, 1] = cell, unit
    work.counts[1] += 1
    return last + 1
