"""The fitted model of a stream's level, and the kernels that step it and look ahead with it.

The model is of the stabilised level asinh(level / knee), which is like a logarithm for ordinary
values and stays finite at zero and below. That is a centre, plus the cycle, plus the AR(1) sum.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfit.forecast.calendar import BIN, BINS_A_WEEK, CELL, DAY, HOUR, MINUTE, number_of
from streamfit.forecast.history import pack
from streamfit.forecast.records import Records, fields
from streamfit.forecast.residual import MEANS, TERMS, TIME_CONSTANTS, observe, window_variances
from streamfit.jit import helper, kernel
from streamfit.types import Floats

NOW = fields(
    "knee centre offset slope typical signed time span filtered band "
    "cell_start cell_level cell_usual cell_span bin bin_level bin_span taken"
)
"""
knee, centre        of the stabilised level
offset              keeps the points' residuals continuous when the model is fitted anew
slope, typical      the noise is exp(slope (expected - typical)) times the usual
signed              1 once a level was negative
time, span          the end of the latest point, and its length
filtered            the time that the belief is of
band                half the width of the band for one cell an hour ahead, in stabilised terms
cell_*, bin_*       the open cell and bin, with sums over time
taken               points so far
"""

CHECK = fields("kind due start until low high total span")
"""A forecast that waits for its outcome: for which of CHECKED, when to make the next one, what time
it covers, its band, and the sums of the outcome so far."""
CHECKED = np.array([CELL, HOUR, 6 * HOUR, DAY])
"""The horizons at which the band is held to its record."""
CHECK_KINDS = (0, 1, 2, 3, 3, 3, 3)
"""Forecasts for a day are made every six hours, so four are under way at once."""

KNEE = 0.2
"""As a share of the mean level. Below it, changes count by their size and not by their ratio."""
NO_KNEE = 1e-300
"""It stands in while every level has been zero."""

RECENT = 64
"""How many of the latest points are kept as they are."""

_Z = 1.6449
_MISSES = 0.1
_REACHES = np.log(CHECKED)
_CORRECTIONS = (0.02, 0.04, 0.1, 0.1)
"""By horizon, the step of the band's logarithm after a miss. A hit takes back a ninth of it."""
_BASELINE = np.exp(-45 * MINUTE / TIME_CONSTANTS)
_MOST_STEPS = 336


class Model(NamedTuple):
    """All that the kernels need, as one argument."""

    now: Records
    week: NDArray[np.float32]
    """The cycle in the coming week's bins, each at its number modulo a week."""
    variances: Floats
    belief: Floats
    widening: Floats
    """For each of CHECKED, the logarithm of the factor that the band's record calls for."""
    checks: Records
    recent: Floats
    """A ring of the latest points: their times, levels and baselines."""


@helper
def usual_at(model: Model, time: float) -> float:
    """The centre and the cycle, joined by lines between the middles of the bins."""
    place = time / BIN - 0.5
    left, share = int(np.floor(place)) % BINS_A_WEEK, place - np.floor(place)
    cycle = (1 - share) * float(model.week[left]) + share * float(
        model.week[(left + 1) % BINS_A_WEEK]
    )
    return float(model.now[0]["centre"] + cycle)


@helper
def _edge_at(model: Model, time: float) -> float:
    """How sharply the cycle bends near this time. Bins cannot say when in them an edge comes."""
    week, edge, middle = model.week, 0.0, int(number_of(time, BIN)) % BINS_A_WEEK + BINS_A_WEEK
    for i in range(middle - 1, middle + 2):
        around = week[(i - 1) % BINS_A_WEEK] + week[(i + 1) % BINS_A_WEEK]
        edge = max(edge, abs(around - 2 * week[i % BINS_A_WEEK]))
    return edge


@helper
def _residual_at(model: Model, time: float) -> float:
    total = 0.0
    for i in range(TERMS):
        lead = max(time - model.now[0].filtered, 0.0)
        total += model.belief[MEANS, i] * np.exp(-lead / TIME_CONSTANTS[i])
    return total


@helper
def _half_band(model: Model, variance: float, horizon: float) -> float:
    widening, reach = model.widening[0], np.log(max(horizon, CELL))
    for i in range(1, CHECKED.size):
        share = (reach - _REACHES[i - 1]) / (_REACHES[i] - _REACHES[i - 1])
        widening += min(max(share, 0.0), 1.0) * (model.widening[i] - model.widening[i - 1])
    return float(_Z * np.sqrt(variance) * np.exp(widening))


@kernel(allocates=False)
def predict(model: Model, start: float, end: float) -> tuple[float, float, float]:
    """The mean level from `start` to `end`, and the low and high end of its 90% band."""
    now = model.now[0]
    count = max(round((end - start) / max(now.span, CELL)), 1)
    step = max((end - start) / count, 1.0)
    lead = max(start + step / 2 - now.filtered, 0.0)
    of_mean, of_each = window_variances(model.belief, model.variances, lead, step, count)
    half = _half_band(model, of_mean, end - now.time)
    steps, odd, even = min(count, _MOST_STEPS), 0.0, 0.0
    for k in range(steps):
        time = start + (k + 0.5) * (end - start) / steps
        grown = np.exp(min(max(usual_at(model, time) + _residual_at(model, time), -300.0), 300.0))
        odd, even = odd + (grown - 1 / grown), even + (grown + 1 / grown)
    # Values that scatter about the window's own mean raise it, as the scale is logarithmic.
    scale = now.knee * np.exp(min(max(of_each - of_mean, 0.0) / 2, 1.0)) / (2 * steps)
    half, floor = min(half, 10.0), -np.inf if now.signed else 0.0
    middle, reach = scale * odd * np.cosh(half), scale * even * np.sinh(half)
    return max(scale * odd, floor), max(middle - reach, floor), max(middle + reach, floor)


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
def _record(now: Any, point: Any, bins: NDArray[np.uint32], first: int) -> None:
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


@kernel(allocates=False)
def take_points(
    model: Model, points: Records, bins: NDArray[np.uint32], first: int, terms: Floats
) -> None:
    """Learn from the points, and write in each what was expected of it:

    value       its stabilised level
    usual       the centre and the cycle
    baseline    the residual that was expected to last, before the point was seen
    band, noise the 90% band about those two, and the noise at that level relative to the usual
    edge        how far off `usual` may be, because the cycle turns sharply here
    scale       the factor by which the cycle raises the level just after it
    floor       0, or minus infinity once a level has been negative
    cell        where the point completes a cell, that cell's residual; otherwise NaN

    `terms` gets a row for each point: the means of the residual's terms before it. It has one more
    to work in.
    """
    now, decays, decayed_by = model.now[0], terms[-1], -1.0
    for index, point in enumerate(points):
        if now.knee == NO_KNEE and point.level != 0:
            now.knee = max(KNEE * abs(point.level), NO_KNEE)
        _check_bands(model, point)
        _record(now, point, bins, first)
        end, usual = point.time + point.span, usual_at(model, point.time + point.span / 2)
        recent = model.recent[:, int(now.taken) % RECENT]
        now.time, now.span, now.taken = end, point.span, now.taken + 1
        now.signed = max(now.signed, point.level < 0)

        baseline = 0.0
        for i in range(TERMS):
            terms[index, i] = model.belief[MEANS, i]
            baseline += model.belief[MEANS, i] * _BASELINE[i]
        point.value, point.usual = stabilised(point.level, now.knee), usual + now.offset
        point.baseline, point.band, point.cell = baseline - now.offset, now.band, np.nan
        recent[0], recent[1], recent[2] = point.time, point.level, point.baseline
        point.noise = np.exp(min(max(now.slope * (usual + baseline - now.typical), -0.5), 0.5))
        point.edge = _edge_at(model, point.time) if point.span < BIN else 0.0
        flat = now.centre + model.belief[MEANS, TERMS - 1]
        raised = usual_at(model, end + point.span / 2) - now.centre + flat
        point.scale = max(np.sinh(raised) / np.sinh(flat), 0.02) if 0.1 < flat < 300 else 1.0

        point.floor = -np.inf if now.signed else 0.0
        after_hole = not 0 <= point.time - now.cell_start < 2 * max(CELL, point.span)
        if after_hole:
            now.cell_level = now.cell_usual = now.cell_span = 0.0
        if now.cell_span == 0:
            now.cell_start = point.time
        now.cell_level += point.level * point.span
        now.cell_usual += usual * point.span
        now.cell_span += point.span
        if after_hole or number_of(end, CELL) > number_of(now.cell_start, CELL):
            level, middle = now.cell_level / now.cell_span, (now.cell_start + end) / 2
            residual = stabilised(level, now.knee) - now.cell_usual / now.cell_span
            if middle - now.filtered != decayed_by:
                decayed_by = middle - now.filtered
                for i in range(TERMS):
                    decays[i] = np.exp(-max(decayed_by, 0.0) / TIME_CONSTANTS[i])
            noise = model.variances[TERMS] + (point.edge / 2) ** 2
            observe(model.belief, model.variances, decays, residual, noise)
            point.cell, now.filtered = residual - now.offset, middle
            now.cell_level = now.cell_usual = now.cell_span = 0.0


@kernel(allocates=False)
def present(model: Model, time: float, held: float) -> tuple[float, float, float, float]:
    """The level of the last five minutes; and what was expected an hour before, with its band.

    That is for `time`, and about the baseline `held` unless it is NaN.
    """
    now = model.now[0]
    level, count, baseline, oldest = 0.0, 0, 0.0, now.time
    for back in range(1, min(int(now.taken), RECENT) + 1):
        start, value, expected = model.recent[:, int(now.taken - back) % RECENT]
        if back == 1 or now.time - CELL <= start < oldest:
            level, count = level + value, count + 1
        if back == 1 or now.time - HOUR <= start < oldest:
            baseline, oldest = expected, start
    middle = usual_at(model, time) + now.offset + (baseline if held != held else held)
    reach, floor = now.band + _edge_at(model, time), -np.inf if now.signed else 0.0
    return (
        level / count,
        max(level_of(middle, now.knee), floor),
        max(level_of(middle - reach, now.knee), floor),
        max(level_of(middle + reach, now.knee), floor),
    )


@helper
def stabilised(level: float, knee: float) -> float:
    return float(np.arcsinh(min(max(float(level) / float(knee), -1e100), 1e100)))


@helper
def level_of(value: float, knee: float) -> float:
    """The level that has this stabilised value."""
    return min(max(float(knee) * math.sinh(min(max(value, -300.0), 300.0)), -1e300), 1e300)


@kernel(allocates=False)
def band_an_hour_ahead(model: Model) -> float:
    variance, _ = window_variances(model.belief, model.variances, HOUR, CELL, 1)
    return _half_band(model, variance, HOUR)
