"""Where a drift has taken the level, for the models that follow it. No alert depends on this."""

from typing import Any

import numpy as np

from streamfit.drift.clock.watch import (
    MOVE,
    Terms,
    Watch,
    cell_back,
    is_away,
    mean_levels,
    write,
)
from streamfit.forecast.records import Records
from streamfit.forecast.scale import level_of, stabilised
from streamfit.jit import helper

_CELLS = 3
_FURTHER = 0.3
"""A move is at least this share of the distance from home."""
_IDLE = 0.5
"""In knees. Where less is usual, a ratio says nothing about the rest of the day."""


@helper
def write_move(found: Any, watch: Watch, count: int, home: float, point: Any, knee: float) -> None:
    """Say of a finding how its level, which is that of the latest cells, stands to `home`."""
    at_home = mean_levels(watch, count, home, knee)[1]
    found.home, found.at_home = home, max(level_of(at_home, knee), point.floor)
    watch.now[0].moved = stabilised(found.level, knee) - at_home


@helper
def _level_before(watch: Watch) -> float:
    """The residual before the latest cells, and before the one in which they may have begun."""
    total = 0.0
    for back in range(_CELLS + 2, 2 * _CELLS + 2):
        total += cell_back(watch, back).residual
    return total / _CELLS


@helper
def look_for_move(watch: Watch, terms: Terms, point: Any, out: Records, made: int) -> int:
    """Find that a drift has gone on, faded, returned or come back. Returns the count."""
    now, first, knee = watch.now[0], cell_back(watch, _CELLS), terms.knee
    if is_away(now) and not now.drifting:
        now.moved = np.nan
    silent = now.silent > 0 or (now.outage != 0 and first.time < now.silent_end)
    if silent or now.time >= now.home_until or not terms.changes:
        return made
    # A level that had become the usual one may have crept since, so its return is a plain step.
    is_step = now.moved != now.moved
    home = _level_before(watch) if is_step else now.home
    low, high, mean = np.inf, -np.inf, 0.0
    for back in range(1, _CELLS + 1):
        offset = cell_back(watch, back).residual - home
        low, high, mean = min(low, offset), max(high, offset), mean + offset / _CELLS
    noise = max(watch.limits[1, int(mean < now.moved)] * point.noise, terms.least)
    is_home = not (is_away(now) or is_step) and abs(mean) < noise
    levels = mean_levels(watch, _CELLS - 1, home, knee)  # the first can hold the old level too
    if is_step:
        is_news = now.ended_at == now.time
    elif is_home:
        is_news = now.moved != 0
    else:
        beyond = max(low - now.moved, now.moved - high) > max(noise, _FURTHER * abs(now.moved))
        is_news = beyond and (now.moved != 0 or mean * (now.reached - home) > 0)
    if not is_news or (levels[1] < _IDLE and not is_home):
        return made
    found = out[made]
    write(found, MOVE, point, (first.since, first.time), levels, knee)
    write_move(found, watch, _CELLS - 1, home, point, knee)
    if is_home:
        found.level, found.at_home, now.moved = 1.0, 1.0, 0.0
    elif is_step:
        now.moved = np.nan
    return made + 1
