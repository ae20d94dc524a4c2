"""Excursions that page nobody: a sudden jump, or a level beyond all that the record holds."""

from typing import Any

from streamfit.drift.clock.watch import (
    JUMP,
    LEVEL,
    LONG_LEVEL,
    LONG_RESIDUAL,
    SPIKE,
    Terms,
    Watch,
    beyond,
    cell_back,
    is_away,
    mean_level,
    mean_levels,
    note,
    write,
)
from streamfit.forecast.calendar import HOUR, MINUTE
from streamfit.forecast.records import Records
from streamfit.jit import helper

_LOCAL = 0.3
"""The weight of each point in the running mean that a jump is measured from."""
_SHORT = 20 * MINUTE
"""A spike is listed when it is over, or after this long, unless a drift is found first."""
_REST = 48
"""For so many points after a spike, only a clear jump is another."""
_CLEAR = 2.0
"""In limits."""
_ECHO = 10
"""For so many points after a finding, jumps stay out of the record."""
_HABIT = 6
"""But once so many points of a period have looked like spikes, all jumps enter it."""
_MARGIN, _LONG_MARGIN = 0.01, 0.03
"""As shares of the record's range, by how much a point and a long mean must break it."""
_FAR = 2.0
"""A record that is sevenfold what was expected is a spike, however wide the band."""
_ROUNDING = 1e-4
"""In knees. The history's own errors are smaller."""
_LEVEL_CELLS, _RESIDUAL_CELLS = 24, 48


@helper
def _breaks_record(watch: Watch, terms: Terms, feature: int, value: float, margin: float) -> bool:
    """A level with a trend sets a record each day, which is no news."""
    note(watch, feature, value)
    high, low = watch.limits[feature, 0], -watch.limits[feature, 1]
    rounding = _ROUNDING * (1.0 if feature == LONG_RESIDUAL else terms.knee)
    broken = low <= high and max(value - high, low - value) > margin * (high - low) + rounding
    if broken:
        watch.limits[feature, 0], watch.limits[feature, 1] = max(high, value), max(-low, -value)
    return bool(broken and (feature == LONG_RESIDUAL or not terms.has_trend))


@helper
def _is_rested(now: Any, point: Any) -> bool:
    rested = point.time - max(now.odd_at, now.raised_at) > _REST * point.span
    now.period_odd += 1
    now.odd_at = point.time
    return bool(rested)


@helper
def look_for_spike(watch: Watch, terms: Terms, point: Any, out: Records, made: int) -> int:
    """Test the point, or follow the spike that is under way. Returns the count of findings."""
    now, residual = watch.now[0], point.value - point.usual
    jump = beyond(residual - now.local, point.edge) / point.noise
    limits = abs(jump) / watch.limits[JUMP, int(jump < 0)]
    record = _breaks_record(watch, terms, LEVEL, point.level, _MARGIN)
    if now.spike != 0:
        reach = (residual - now.spike_home) / now.spike
        if reach > 1:
            now.spike, now.spike_level = residual - now.spike_home, point.level
        if reach < 0.5 or point.time - now.spike_start > max(_SHORT, 2 * point.span):
            began, levels = (
                (now.spike_since, now.spike_start),
                (now.spike_level, now.spike_expected),
            )
            write(out[made], SPIKE, point, began, levels, terms.knee)
            now.spike, now.raised_at, made = 0.0, point.time, made + 1
    elif is_away(now) and abs(residual - now.home) < abs(now.local - now.home):
        pass  # the way back from a drift is no spike
    elif limits > 1 or (record and abs(residual - point.baseline) > min(point.band, _FAR)):
        clear = limits > _CLEAR and point.time - max(now.odd_at, now.raised_at) > 6 * point.span
        if _is_rested(now, point) or (clear and not now.drifting):
            now.spike_home = now.local if limits > 1 else point.baseline
            now.spike, now.spike_since, now.spike_start = (
                residual - now.spike_home,
                point.since,
                point.time,
            )
            now.spike_level, now.spike_expected = point.level, point.usual + now.spike_home
    echo = now.spike != 0 or point.time - max(now.odd_at, now.raised_at) <= _ECHO * point.span
    if not echo or not terms.mature or now.period_odd > _HABIT:
        note(watch, JUMP, jump)
    now.local += _LOCAL * (residual - now.local)
    return made


@helper
def look_for_swell(watch: Watch, terms: Terms, point: Any, out: Records, made: int) -> int:
    """Test the means of the last two and four hours. Returns the count of findings."""
    now = watch.now[0]
    if now.cells < _RESIDUAL_CELLS:
        return made
    residual = -cell_back(watch, _RESIDUAL_CELLS).baseline
    for back in range(1, _RESIDUAL_CELLS + 1):
        residual += cell_back(watch, back).residual / _RESIDUAL_CELLS
    level = mean_level(watch, _LEVEL_CELLS, terms.knee)
    count = (
        _RESIDUAL_CELLS
        if _breaks_record(watch, terms, LONG_RESIDUAL, residual, _LONG_MARGIN)
        else 0
    )
    count = _LEVEL_CELLS if _breaks_record(watch, terms, LONG_LEVEL, level, _LONG_MARGIN) else count
    if count == 0 or now.spike != 0 or now.drifting:
        return made
    began = cell_back(watch, count)
    if began.time - HOUR < max(now.changed_at, now.ended_at):  # its baseline is of that drift
        return made
    levels = mean_levels(watch, count, began.baseline, terms.knee)
    if not _is_rested(now, point):
        return made
    write(out[made], SPIKE, point, (began.since, began.time), levels, terms.knee)
    now.raised_at = point.time
    return made + 1
