"""The fitted model of a stream's level, and the kernels that look ahead with it.

The stabilised level is the *usual* one for its time, shifted by the AR(1) sum. The daily fit writes
down what is usual for each bin of the coming eight days, with the cycle, the trend and the calendar
in it, so these kernels need to know of none of them.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamfit.forecast.calendar import BIN, BINS_A_DAY, BINS_A_WEEK, CELL, DAY, HOUR, number_of
from streamfit.forecast.minutes import Minutes, share_of
from streamfit.forecast.records import Records, fields
from streamfit.forecast.residual import (
    EXCURSION,
    HOME,
    MEANS,
    TERMS,
    TIME_CONSTANTS,
    variance_of_mean,
)
from streamfit.forecast.scale import level_of, loading, shifted, stabilised
from streamfit.jit import helper, kernel
from streamfit.types import Floats

NOW = fields(
    "knee centre offset slope typical quietest signed first time span filtered band "
    "lift came foreseen top returns "
    "cell_start cell_level cell_usual cell_span bin bin_level bin_span taken"
)
"""
knee, centre        of the stabilised level
offset              keeps the points' residuals continuous when the model is fitted anew
slope, typical      the noise is exp(slope (expected - typical)) times the usual
quietest            the lowest stabilised level that a holiday explains
signed              1 once a level was negative
first               the number of the first bin of `Model.usual`
time, span          the end of the latest point, and its length
filtered            the time that the belief is of
band                half the width of the band for one cell an hour ahead, in stabilised terms
lift                the share by which a mean level exceeds the level of a mean stabilised value
came, foreseen      the traffic since the latest fit, and what was expected of it without the lift
top, returns        the highest level of late, and how often the level has come back to just that
cell_*, bin_*       the open cell and bin, with sums over time
taken               points so far
"""

CHECKED = np.array([CELL, HOUR, 6 * HOUR, DAY])
"""The horizons at which the band is held to its record."""
BEHIND = 8
AHEAD = BEHIND + BINS_A_WEEK + BINS_A_DAY + 8
"""The bins that a fit writes down, and how many of them are before it."""
RECENT = 64
"""How many of the latest points are kept as they are."""
SLACK_UNIT = 1 / 50
"""`Model.edges` and `Model.holidays` count in steps of this much of a stabilised level."""
CEILING_RETURNS = 5
"""A level that the stream has come back to so often, and never passed, is its ceiling."""

Z = 1.6449
"""In standard deviations, half of a 90% band."""
_REACHES = np.log(CHECKED)
_GOLDEN = 0.6180339887
_GENTLE = 0.05
"""A smaller difference between two bins is never taken for an edge."""


class Band(NamedTuple):
    mean: float
    low: float
    high: float


class Model(NamedTuple):
    """All that the kernels need, as one argument."""

    now: Records
    usual: NDArray[np.float32]
    """The stabilised level in each bin from `now.first` on. See `place_of`."""
    edges: NDArray[np.uint8]
    """How far off that may be, since the cycle turns sharply there or a job wanders."""
    holidays: NDArray[np.uint8]
    """0 on an ordinary day. On a holiday, by how much an ordinary day would be higher."""
    minutes: Minutes
    variances: Floats
    belief: Floats
    filter: Records
    widening: Floats
    """For each of CHECKED, the logarithm of the factor that the band's record calls for."""
    checks: Records
    recent: Floats
    """A ring of the latest points: their times, levels and baselines."""


def in_slack_units(sizes: Floats) -> Floats:
    return np.clip(np.rint(sizes / SLACK_UNIT), 0, 255)


@helper
def place_of(model: Model, time: float) -> int:
    """Where a time's bin is in `usual`. Beyond either end, the nearest week repeats."""
    place = int(number_of(time, BIN) - model.now[0]["first"])
    if place >= AHEAD:
        return AHEAD - BINS_A_WEEK + (place - AHEAD) % BINS_A_WEEK
    return place if place >= 0 else place % BINS_A_WEEK


@helper
def usual_at(model: Model, start: float, span: float) -> float:
    """The usual stabilised level in a short time.

    Lines join the middles of the bins, but an edge stays as sharp as it is.
    """
    time = start + span / 2
    past_middle = time / BIN - number_of(time, BIN) - 0.5
    towards = BIN if past_middle > 0 else -BIN
    usual = float(model.usual[place_of(model, time)])
    rise = model.usual[place_of(model, time + towards)] - usual
    rise_before = (usual - model.usual[place_of(model, time - towards)]) * np.sign(rise)
    usual += abs(past_middle) * np.sign(rise) * min(abs(rise), 2 * max(rise_before, 0.0) + _GENTLE)
    share = share_of(model.minutes, start, span)
    return usual if share == 1 else stabilised(level_of(usual, share), 1.0)


@helper
def expected_at(model: Model, start: float, span: float) -> tuple[float, float]:
    """The stabilised level to expect in a short time ahead, and the usual one."""
    now, state, time = model.now[0], model.filter[0], start + span / 2
    usual, residual, at_home = usual_at(model, start, span), 0.0, 0.0
    for i in range(TERMS):
        decay = np.exp(-max(time - now.filtered, 0.0) / TIME_CONSTANTS[i])
        residual += model.belief[MEANS, i] * decay
        at_home += model.belief[HOME, i] * decay
    if state.holiday and not model.holidays[place_of(model, time)]:
        residual = at_home
    is_young = state.away and not state.holiday
    if is_young:
        age = max(EXCURSION - state.away, BIN)
        staying = np.exp(-max(time - now.filtered, 0.0) / (max(state.staying, 1.0) * age))
        residual = at_home + (residual - at_home) * staying
    expected = shifted(usual, residual, state.is_ratio)
    if is_young:
        # A step may be the cycle's own, come early. So the cycle takes it no further.
        ordinary = shifted(usual, at_home, state.is_ratio)
        then = usual_at(model, now.filtered - CELL / 2, CELL)
        reached = shifted(then, residual, state.is_ratio)
        expected = min(max(expected, min(ordinary, reached)), max(ordinary, reached))
    return expected, usual


@helper
def possible(model: Model, level: float) -> float:
    """The nearest level that the stream can have."""
    now = model.now[0]
    level = min(level, now["top"]) if now["returns"] >= CEILING_RETURNS else level
    return level if now["signed"] else max(level, 0.0)


@helper
def _half_band(model: Model, variance: float, horizon: float) -> float:
    widening, reach = model.widening[0], np.log(max(horizon, CELL))
    for i in range(1, CHECKED.size):
        share = (reach - _REACHES[i - 1]) / (_REACHES[i] - _REACHES[i - 1])
        widening += min(max(share, 0.0), 1.0) * (model.widening[i] - model.widening[i - 1])
    return float(Z * np.sqrt(variance) * np.exp(widening))


@kernel(allocates=False)
def predict(model: Model, start: float, end: float) -> tuple[float, float, float]:
    """The mean level from `start` to `end`, and the low and high end of its 90% band."""
    now, is_ratio = model.now[0], model.filter[0].is_ratio
    count = max(round((end - start) / max(now.span, CELL)), 1)
    step = max((end - start) / count, 1.0)
    lead = max(start + step / 2 - now.filtered, 0.0)
    variance = variance_of_mean(model.belief, model.variances, lead, step, count)
    half = min(_half_band(model, variance, end - now.time), 10.0)

    longest = CELL if end - start <= HOUR else BIN
    steps = min(max(round((end - start) / longest), 1), BINS_A_WEEK)
    step, mean, low, high = (end - start) / steps, 0.0, 0.0, 0.0
    for k in range(steps):
        # A step of several bins takes one, at a place that no cycle keeps in time with.
        skipped = max(step - BIN, 0.0) * (k * _GOLDEN % 1)
        expected, usual = expected_at(model, start + k * step + skipped, min(step, BIN))
        level = level_of(expected, 1.0) + now.lift * level_of(min(expected, usual), 1.0)
        expected = stabilised(level, 1.0)
        reach = half * loading(expected, is_ratio)
        mean += possible(model, level_of(expected, now.knee)) / steps
        low += level_of(expected - reach, now.knee) / steps
        high += level_of(expected + reach, now.knee) / steps
    mean = possible(model, mean)
    return mean, min(possible(model, low), mean), max(possible(model, high), mean)


@kernel(allocates=False)
def present(model: Model, time: float, held: float) -> tuple[float, float, float, float]:
    """The level of the last five minutes; and what was expected an hour before, with its band.

    That is for the cell about `time`, and about the baseline `held` unless it is NaN.
    """
    now = model.now[0]
    level, count, baseline, oldest = 0.0, 0, 0.0, now.time
    for back in range(1, min(int(now.taken), RECENT) + 1):
        start, value, expected = model.recent[:, int(now.taken - back) % RECENT]
        if back == 1 or now.time - CELL <= start < oldest:
            level, count = level + value, count + 1
        if back == 1 or now.time - HOUR <= start < oldest:
            baseline, oldest = expected, start
    span = max(now.span, CELL)
    middle = usual_at(model, time - span / 2, span) + now.offset
    middle += baseline if held != held else held
    reach = now.band + model.edges[place_of(model, time)] * SLACK_UNIT
    return (
        level / count,
        possible(model, level_of(middle, now.knee)),
        possible(model, level_of(middle - reach, now.knee)),
        possible(model, level_of(middle + reach, now.knee)),
    )


@kernel(allocates=False)
def band_an_hour_ahead(model: Model) -> float:
    return _half_band(model, variance_of_mean(model.belief, model.variances, HOUR, CELL, 1), HOUR)
