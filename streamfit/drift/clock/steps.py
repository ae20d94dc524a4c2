"""Changes of level: the latest cells against the baseline that was expected before them."""

from typing import Any

import numpy as np

from streamfit.drift.clock.moves import write_move
from streamfit.drift.clock.watch import (
    CELLS,
    DRIFT,
    HOUR_WINDOW,
    WINDOWS,
    Terms,
    Watch,
    beyond,
    cell_back,
    is_away,
    leave,
    mean_levels,
    note,
    write,
)
from streamfit.forecast.calendar import CELL, HOUR
from streamfit.forecast.records import Records
from streamfit.forecast.scale import level_of, stabilised
from streamfit.jit import helper
from streamfit.types import Floats

_FEWEST = (2, 4, 6, 9, 12)
"""The cells in each window of a stream that reports less often than once a cell."""
_TRIMS = (0, 2, 2, 3, 6)
"""How many cells at either extreme a window leaves out, so that no spike can carry it."""
_TURN = 0.2
"""The share of its own rise or fall within a window by which the cycle may be wrong."""
_ROUGH = 4.0
"""A change must exceed this many standard errors, going by its window's own scatter."""
_ROUGH_BANDS = 1.6
"""Steps from cell to cell that are larger, in half bands, are new noise."""
_OLDER = 0.7
"""In limits, how far a change must also lie from the baseline of an hour before its window."""
_UNEVEN = 0.45
"""A lasting change is smaller near the knee, so its size may swing by this share over a day."""
_BACK = 0.35
"""A drift has returned once three cells lie within this share of it from home."""
_ACCEPTED = 6 * HOUR
"""A change that has lasted this long is the new level."""
_REMEMBERED = 12 * HOUR
"""For so long after a return, a move towards the same level is no change."""


@helper
def _shift(watch: Watch, count: int, trim: int, work: Floats) -> tuple[float, float]:
    """A window's trimmed mean above its baseline, or with no trim its least; and its scatter."""
    baseline, last, steps, largest = cell_back(watch, count).baseline, 0.0, 0.0, 0.0
    kept, total = max(trim, 1), 0.0
    # `work` holds the lowest values so far, in order, and after them the highest.
    for k in range(kept):
        work[k], work[kept + k] = np.inf, -np.inf
    for i in range(count):
        cell = cell_back(watch, count - i)
        value = beyond(cell.residual - baseline, cell.edge)
        step, last = abs(value - last) if i else 0.0, value
        steps, largest, total = steps + step, max(largest, step), total + value
        low = high = value
        for k in range(kept):
            work[k], low = min(work[k], low), max(work[k], low)
            work[kept + k], high = max(work[kept + k], high), min(work[kept + k], high)
    if trim == 0:
        return max(work[0], 0.0) + min(work[1], 0.0), steps / (count - 1) / count**0.5
    for k in range(2 * trim):
        total -= work[k]
    return total / (count - 2 * trim), (steps - largest) / (count - 2) / count**0.5


@helper
def _onset(watch: Watch, most: int, baseline: float, shift: float) -> int:
    """How many of the latest cells lie nearer the new level than the old."""
    best, total, length = -np.inf, 0.0, 1
    for back in range(1, most + 1):
        total += min(max((cell_back(watch, back).residual - baseline) / shift, -0.5), 1.5) - 0.5
        if total > best:
            best, length = total, back
    return length


@helper
def _is_new_ground(watch: Watch, count: int, shift: float, limit: float) -> bool:
    """Whether a shift is more than the way back from a spike, or from the latest drift."""
    now, baseline = watch.now[0], cell_back(watch, count).baseline
    reached = baseline + shift
    older = cell_back(watch, count + 12)
    apart = (reached - older.baseline) * np.sign(shift)
    if older.time < now.ended_at:  # that baseline may be the drift's, and would hide a relapse
        apart = max(apart, (reached - now.home) * np.sign(shift))
    if apart < _OLDER * limit:
        return False
    homeward = now.drifting != 0 and 0 < (reached - now.home) / (baseline - now.home) < 1
    return not (now.time < now.home_until and (homeward or abs(reached - now.home) < limit))


@helper
def look_for_change(
    watch: Watch, terms: Terms, point: Any, work: Floats, out: Records, made: int
) -> int:
    """Test each window that ends with the latest cell. Returns the count of findings."""
    now = watch.now[0]
    usable = min(int(now.cells - now.judged_from), CELLS)
    step = abs(beyond(point.cell - cell_back(watch, 2).residual, point.edge)) if usable > 1 else 0.0
    now.roughness += 0.1 * (min(step, 3 * now.roughness + 0.01) - now.roughness)
    least = terms.least * max(abs(np.tanh(point.usual + point.baseline)), 0.3)
    least = max(least, _UNEVEN * abs(now.reached - now.home) if is_away(now) else 0.0)
    # A cycle that has stopped fitting, or new noise, makes every window restless.
    widening = point.noise * max(
        now.unrest / terms.calm, now.roughness / (_ROUGH_BANDS * point.band), 1.0
    )
    for window in range(len(WINDOWS)):
        count = max(int(WINDOWS[window] * CELL / max(point.span, CELL)), _FEWEST[window])
        if count > usable:
            break
        shift, scatter = _shift(watch, count, min(_TRIMS[window], count // 3), work)
        first = cell_back(watch, count)
        limit = max(watch.limits[window, int(shift < 0)] * widening, least)
        note(watch, window, shift / point.noise)
        if window == HOUR_WINDOW:
            rises = abs(shift) / point.noise > now.unrest
            now.unrest = max(now.unrest, 1e-3) * (1.012 if rises else 0.992)
        limit = max(
            np.sqrt(limit**2 + (_TURN * (point.usual - first.usual)) ** 2), _ROUGH * scatter
        )
        if abs(shift) <= limit or not terms.changes or now.silent > 0:
            continue
        if _is_new_ground(watch, count, shift, limit):
            length = _onset(watch, min(2 * count, usable), first.baseline, shift)
            # The first cell holds the old level too, and a jump in it tells the minute.
            whole = length - (length > 2)
            levels = mean_levels(watch, whole, first.baseline, terms.knee)
            if (stabilised(levels[0], terms.knee) - levels[1]) / shift < 0.5:  # it is over
                continue
            if not leave(now, now.time, first.baseline, first.baseline + shift):
                return made
            cell = cell_back(watch, length)
            jumped = abs(now.spike_start - cell.time) < CELL
            began = (now.spike_since, now.spike_start) if jumped else (cell.since, cell.time)
            write(out[made], DRIFT, point, began, levels, terms.knee)
            write_move(out[made], watch, whole, now.home, point, terms.knee)
            return made + 1
    return made


@helper
def look_for_surge(watch: Watch, terms: Terms, point: Any, out: Records, made: int) -> int:
    """A level far above all the record's is a change, however smoothly it was reached."""
    now, count = watch.now[0], WINDOWS[HOUR_WINDOW]
    if not terms.changes or is_away(now) or now.cells - now.judged_from < CELLS:
        return made
    above, baseline = 0, cell_back(watch, CELLS).baseline
    shift = beyond(point.cell - baseline, point.edge)
    if shift < max(terms.least, point.band):
        return made
    for back in range(1, count + 1):
        cell = cell_back(watch, back)
        above += level_of(cell.usual + cell.residual, terms.knee) > terms.surge
    if above < 0.75 * count:
        return made
    began = cell_back(watch, _onset(watch, CELLS, baseline, shift))
    levels = mean_levels(watch, count, baseline, terms.knee)
    is_foreseen = stabilised(levels[0], terms.knee) - levels[1] < terms.least
    if is_foreseen or not leave(now, now.time, baseline, point.cell):
        return made
    write(out[made], DRIFT, point, (began.since, began.time), levels, terms.knee)
    write_move(out[made], watch, count, now.home, point, terms.knee)
    return made + 1


@helper
def look_for_return(watch: Watch, terms: Terms, point: Any) -> None:
    """End a drift that has come home, or that has lasted."""
    now = watch.now[0]
    if not is_away(now) or now.silent > 0 or now.cells - now.judged_from < 3:
        return
    farthest = -np.inf
    for back in range(1, 4):
        farthest = max(
            farthest, (cell_back(watch, back).residual - now.home) / (now.reached - now.home)
        )
    if farthest < _BACK:
        now.drifting = now.outage = 0.0
        now.odd_at = point.time  # the last of the way back is no spike
        now.ended_at, now.home_until, now.judged_from = now.time, now.time + _REMEMBERED, now.cells
    elif terms.pinned:
        now.home_until = np.inf
    elif now.time - max(now.changed_at, now.silent_end * now.outage) > _ACCEPTED:
        now.drifting = now.outage = 0.0
