"""The step that runs for each point: it learns from the point, and says what was expected of it."""

from typing import Any

import numpy as np

from streamfit.forecast.calendar import BIN, CELL, DAY, MINUTE, number_of
from streamfit.forecast.expectation import (
    CHECKED,
    RECENT,
    SLACK_UNIT,
    Model,
    place_of,
    predict,
    usual_at,
)
from streamfit.forecast.history import Bins, pack
from streamfit.forecast.minutes import note_minutes
from streamfit.forecast.records import Records, fields
from streamfit.forecast.residual import HOME, MEANS, TERMS, TIME_CONSTANTS, observe
from streamfit.forecast.scale import IDLE, KNEE, NO_KNEE, level_of, shifted, stabilised
from streamfit.jit import helper, kernel
from streamfit.types import Floats

_CHECK = fields("kind due start until low high total span")
"""A forecast that waits for its outcome: for which of CHECKED, when to make the next one, what time
it covers, its band, and the sums of the outcome so far."""
_MISSES = 0.1
_CORRECTIONS = (0.02, 0.04, 0.1, 0.1)
"""By horizon, the step of the band's logarithm after a miss. A hit takes back a ninth of it."""
BASELINE = np.exp(-45 * MINUTE / TIME_CONSTANTS)
"""The share of each term that is expected to last."""


def new_checks() -> Records:
    """Forecasts for a day are made every six hours, so four are under way at once."""
    checks: Records = np.zeros(7, _CHECK)
    checks["kind"], checks["due"][-4:] = (0, 1, 2, 3, 3, 3, 3), np.arange(4) * DAY / 4
    return checks


@kernel(allocates=False)
def take_points(
    model: Model, points: Records, bins: Bins, first: int, terms: Floats, seen: Records
) -> None:
    """Learn from the points, and write in each what was expected of it:

    value       its stabilised level
    usual       the usual one for its time
    baseline    how far above that it was expected to stay, before the point was seen
    band, noise the 90% band about those two, and the noise at that level relative to the usual
    edge        how far off `usual` may be
    scale       the factor by which the cycle raises the level just after it
    floor       0, or minus infinity once a level has been negative
    holiday     1 on a holiday, where `usual` follows the value
    cell        where the point completes a cell, that cell's value less its usual; otherwise NaN

    `terms` gets a row for each point: the means of the residual's terms before it. Its last row,
    and the one observation `seen`, are to work in.
    """
    now, state = model.now[0], model.filter[0]
    seen[0].step = -1.0
    for index, point in enumerate(points):
        if now.knee == NO_KNEE and point.level != 0:
            now.knee = max(KNEE * abs(point.level), NO_KNEE)
        if point.level < 0:
            now.signed, state.is_ratio = 1.0, 0.0
        _check_bands(model, point)
        _record(now, point, bins, first)
        _note_top(model, point.level)
        note_minutes(model.minutes, point.time, point.span, point.level / now.knee)
        for i in range(TERMS):
            terms[index, i] = model.belief[MEANS, i]
        usual = usual_at(model, point.time, point.span)
        _describe(model, point, usual)
        recent = model.recent[:, int(now.taken) % RECENT]
        recent[0], recent[1], recent[2] = point.time, point.level, point.baseline
        now.time, now.span, now.taken = point.time + point.span, point.span, now.taken + 1
        _add_to_cell(model, point, usual, terms[-1], seen[0])


@helper
def _describe(model: Model, point: Any, usual: float) -> None:
    now, state = model.now[0], model.filter[0]
    place, lasting = place_of(model, point.time + point.span / 2), 0.0
    for i in range(TERMS):
        lasting += model.belief[HOME if state.holiday else MEANS, i] * BASELINE[i]
    is_closed = state.is_ratio and point.level == 0 and usual < IDLE / 2
    expected = usual if is_closed else shifted(usual, lasting, state.is_ratio)
    if not model.holidays[place]:
        now.came += point.level * point.span
        now.foreseen += level_of(expected, now.knee) * point.span

    point.value, point.baseline = stabilised(point.level, now.knee), expected - usual - now.offset
    point.usual = _excused(model, place, usual, point.value - (expected - usual)) + now.offset
    point.band, point.edge, point.cell = now.band, model.edges[place] * SLACK_UNIT, np.nan
    point.noise = np.exp(min(max(now.slope * (expected - now.typical), -0.5), 0.5))
    point.holiday = model.holidays[place] > 0
    point.floor = -np.inf if now.signed else 0.0
    flat = now.centre + model.belief[MEANS, TERMS - 1]
    raised = usual_at(model, point.time + point.span, point.span) - now.centre + flat
    point.scale = max(np.sinh(raised) / np.sinh(flat), 0.02) if 0.1 < flat < 300 else 1.0


@helper
def _excused(model: Model, place: int, usual: float, value: float) -> float:
    """On a holiday, whatever lies between very quiet and an ordinary day is usual."""
    if not model.holidays[place]:
        return usual
    now = model.now[0]
    return float(
        min(max(value, now.quietest), usual + model.holidays[place] * SLACK_UNIT + now.band)
    )


@helper
def _add_to_cell(model: Model, point: Any, usual: float, decays: Floats, seen: Any) -> None:
    """The filter observes each cell as it is completed."""
    now = model.now[0]
    after_hole = not 0 <= point.time - now.cell_start < 2 * max(CELL, point.span)
    if after_hole or now.cell_span == 0:
        now.cell_start = point.time
        now.cell_level = now.cell_usual = now.cell_span = 0.0
    now.cell_level += point.level * point.span
    now.cell_usual += level_of(usual, 1.0) * point.span
    now.cell_span += point.span
    if not after_hole and number_of(now.time, CELL) <= number_of(now.cell_start, CELL):
        return
    middle = (now.cell_start + now.time) / 2
    place, step = place_of(model, middle), max(middle - now.filtered, 0.0)
    if step != seen.step:
        for i in range(TERMS):
            decays[i] = np.exp(-step / TIME_CONSTANTS[i])
    seen.step, seen.holiday = step, model.holidays[place] > 0
    seen.value = stabilised(now.cell_level / now.cell_span, now.knee)
    seen.usual = stabilised(now.cell_usual / now.cell_span, 1.0)
    seen.noise, seen.edge = model.variances[TERMS], point.edge
    observe(model.belief, model.filter[0], model.variances, decays, seen)
    usual = _excused(model, place, seen.usual, seen.value - point.baseline - now.offset)
    point.cell, now.filtered, now.cell_span = seen.value - usual - now.offset, middle, 0.0


@helper
def _note_top(model: Model, level: float) -> None:
    now = model.now[0]
    if level > now.top:
        now.top, now.returns = level, 0.0
    elif level == now.top and model.recent[1, int(now.taken - 1) % RECENT] < level:
        now.returns += 1


@helper
def _check_bands(model: Model, point: Any) -> None:
    """Score the forecasts that have run out before this point, and make those that are due."""
    for check in model.checks:
        kind = int(check.kind)
        horizon = max(CHECKED[kind], point.span)
        if check.span > 0 and not check.start <= point.time < check.until:
            if check.span > horizon / 2 and check.low < check.high:
                missed = not check.low <= check.total / check.span <= check.high
                widened = model.widening[kind] + _CORRECTIONS[kind] * (missed - _MISSES)
                model.widening[kind] = min(max(widened, -1.5), 3.0)
            check.span = 0.0
        if check.span == 0 and not check.due - 2 * horizon <= point.time < check.due:
            check.start, check.until = point.time, point.time + horizon
            check.due += (number_of(point.time - check.due, horizon) + 1) * horizon
            check.until = min(check.until, max(check.due, point.time + 0.9 * horizon))
            _, check.low, check.high = predict(model, check.start, check.until)
            check.total, check.span = point.level * point.span, point.span
        elif check.span > 0:
            check.total += point.level * point.span
            check.span += point.span


@helper
def _record(now: Any, point: Any, bins: Bins, first: int) -> None:
    """Add the point to the bins in which it lies."""
    end = point.time + point.span
    for number in range(int(number_of(point.time, BIN)), int(np.ceil(end / BIN))):
        if number != now.bin:
            now.bin, now.bin_level, now.bin_span = number, 0.0, 0.0
        overlap = min(end, (number + 1) * BIN) - max(point.time, number * BIN)
        now.bin_level += point.level * overlap
        now.bin_span += overlap
        if 0 <= number - first < bins.size:
            bins[number - first] = pack(now.bin_level / now.bin_span)
