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
from streamfit.forecast.expectation import level_of, stabilised
from streamfit.forecast.records import Records
from streamfit.jit import helper

_CELLS = 3
_FURTHER = 0.3
"""A move is at least this share of the distance from home."""


@helper
def write_move(found: Any, watch: Watch, count: int, point: Any, knee: float) -> None:
    """Say of a finding how its level, which is that of the latest cells, stands to home."""
    now = watch.now[0]
    at_home = mean_levels(watch, count, now.home, knee)[1]
    found.home, found.at_home = now.home, max(level_of(at_home, knee), point.floor)
    now.moved = stabilised(found.level, knee) - at_home


@helper
def look_for_move(watch: Watch, terms: Terms, point: Any, out: Records, made: int) -> int:
    """Find that a drift has gone on, faded, returned or come back. Returns the count."""
    now, first = watch.now[0], cell_back(watch, _CELLS)
    returned = now.moved != 0 and now.time < now.home_until and not is_away(now)
    silent = now.silent > 0 or (now.outage != 0 and first.time < now.silent_end)
    if silent or not (now.drifting or returned) or not terms.changes:
        return made
    low, high, mean = np.inf, -np.inf, 0.0
    for back in range(1, _CELLS + 1):
        offset = cell_back(watch, back).residual - now.home
        low, high, mean = min(low, offset), max(high, offset), mean + offset / _CELLS
    noise = max(watch.limits[1, int(mean < now.moved)] * point.noise, terms.least)
    is_home = returned and abs(mean) < noise
    if not is_home and max(low - now.moved, now.moved - high) < max(
        noise, _FURTHER * abs(now.moved)
    ):
        return made
    found = out[made]  # the first of the cells can hold the level before too
    levels = mean_levels(watch, _CELLS - 1, now.home, terms.knee)
    write(found, MOVE, point, (first.since, first.time), levels, terms.knee)
    write_move(found, watch, _CELLS - 1, point, terms.knee)
    if is_home:
        found.at_home, now.moved = found.level, 0.0
    return made + 1
