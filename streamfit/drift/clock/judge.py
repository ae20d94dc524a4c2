"""Runs the tests of the level over a stream's points."""

from typing import Any

import numpy as np

from streamfit.drift.clock.moves import look_for_move
from streamfit.drift.clock.outages import look_for_outage
from streamfit.drift.clock.spikes import look_for_spike, look_for_swell
from streamfit.drift.clock.steps import look_for_change, look_for_return, look_for_surge
from streamfit.drift.clock.watch import DRIFT, SILENCE, Terms, Watch, cell_back, leave, write
from streamfit.forecast.calendar import DAY, HOUR
from streamfit.forecast.records import Records
from streamfit.forecast.scale import level_of
from streamfit.jit import helper, kernel
from streamfit.types import Floats

MOST_FINDINGS = 7
"""Of one point."""
_IDLE, _SHARP, _TOWERING = 0.05, 0.5, 2.0
"""Samples say nothing of their shape where the cycle leaves less than the first share or has an
edge of the second size, nor about a spike of the third, which is sevenfold."""
_FEWEST_POINTS = 48
"""A period of the record lasts a day, and until it has this many points; later twice as many."""


@kernel(allocates=False)
def judge(
    watch: Watch, terms: Terms, points: Records, work: Floats, out: Records
) -> tuple[int, int, bool]:
    """Take points, up to the end of the record's period. `work` has room for CELLS values.

    Returns how many it took, how many findings it wrote, and whether the period has ended.
    """
    now, made = watch.now[0], 0
    for index in range(points.size):
        point = points[index]
        _begin(now, point)
        made = look_for_outage(watch, terms, point, out, made)
        if point.cell == point.cell:
            now.cells += 1
            cell = cell_back(watch, 1)
            cell.time, cell.since, cell.baseline = now.cell_time, now.cell_since, now.cell_baseline
            cell.residual, cell.usual, cell.edge = point.cell, point.usual, point.edge
            now.cell_time = np.nan
            look_for_return(watch, terms, point)  # first, since the way back is no change
            made = look_for_change(watch, terms, point, work, out, made)
            made = look_for_surge(watch, terms, point, out, made)
            made = look_for_move(watch, terms, point, out, made)
        made = look_for_spike(watch, terms, point, out, made)
        if point.cell == point.cell:
            made = look_for_swell(watch, terms, point, out, made)
        point.mature = terms.mature
        swamped = point.scale < _IDLE or point.edge > _SHARP or abs(now.spike) > _TOWERING
        moving = now.drifting or now.ended_at == now.time
        unsettled = swamped or moving or now.silent > watch.limits[SILENCE, 0] / 2
        now.unsettled = now.time if unsettled else min(now.unsettled, now.time)
        point.unsettled = now.unsettled
        enough = now.period_points >= _FEWEST_POINTS * min(1 + now.periods / 4, 2.0)
        if enough and abs(now.time - now.period_start) >= DAY:
            return index + 1, made, True
    return points.size, made, False


@helper
def _begin(now: Any, point: Any) -> None:
    step = point.time - now.time
    if now.cells == 0 or not -HOUR <= step <= max(HOUR, 4 * point.span, 2 * now.pause):
        now.judged_from, now.local = now.cells, point.value - point.usual
        now.cell_time = np.nan
    now.pause = max(step if now.cells else 0.0, 0.98 * now.pause)
    if point.time >= now.home_until:
        now.drifting = now.outage = 0.0
    if step < -HOUR:  # a replay: what was found lies in the future
        now.drifting = now.outage = now.silent = now.spike = now.home_until = 0.0
        now.raised_at = now.odd_at = -np.inf
    if now.cell_time != now.cell_time:
        now.cell_time, now.cell_since, now.cell_baseline = point.time, point.since, point.baseline
    if now.period_points == 0:
        now.period_start = point.time
        now.born = now.born if now.periods else point.time
    now.time, now.holiday = point.time + point.span, point.holiday
    now.period_points += 1 - point.holiday


@kernel(allocates=False)
def report_growth(watch: Watch, knee: float, point: Any, growth: float, out: Records) -> None:
    """Write the finding that the level has crept by this logarithm."""
    home = point.baseline - growth
    leave(watch.now[0], point.time, home, point.baseline)
    levels = level_of(point.usual + point.baseline, knee), point.usual + home
    write(out[0], DRIFT, point, (point.since, point.time), levels, knee)
