"""What the cycle leaves, as a sum of AR(1) processes and white noise, and its Kalman filter.

The terms have fixed time constants, so a fit is one non-negative least-squares problem, and the
filter takes steps of any length. A `belief` is a matrix: the terms' covariance, and then the rows
that are named below.

An *excursion* is a stretch that may say nothing about the time after it: the first hours after a
surprise, or a holiday. The filter follows it, and keeps the means from before it as its *home*.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamfit.forecast.calendar import BIN, CELL, DAY, HOUR, MINUTE
from streamfit.forecast.records import Records, fields
from streamfit.forecast.robust import spreads
from streamfit.forecast.scale import IDLE, loading, residual_of, shifted
from streamfit.jit import helper, kernel
from streamfit.types import Floats, Ints

TIME_CONSTANTS = np.array([10 * MINUTE, HOUR, 6 * HOUR, 1.5 * DAY, 30 * DAY])
TERMS = 5
MEANS, HOME, _SHARED = range(TERMS, TERMS + 3)
"""The rows of the terms' means, of those at home, and of each term's covariance with their sum."""
UNFITTED = np.array([0.01, 0.01, 0.01, 0.01, 0.01, 0.01])
"""The variance of each term and then of the noise, before there is history to fit them to."""

FILTER = fields("is_ratio agility staying surprises lean away holiday")
"""
is_ratio    1 where the residual is a ratio; see `shifted`
agility, staying    see `Tuning`
surprises   how many came in a row, with their sign
lean        the mean of the last hours' innovations, in standard deviations
away        the seconds for which an excursion may go on; 0 for none
holiday     1 on a holiday
"""
OBSERVATION = fields("step usual value noise edge holiday")
"""The time since the last one, stabilised levels, the variance of the noise, how far off `usual`
may be, and a flag."""

_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 18, 27, 40, 60, 96, 144, 192, 288, 480, 672])
_VARIOGRAM_CLIP = 4.0
_SURPRISE = 3.0
"""In standard deviations. A larger innovation moves the belief no more than this one."""
_LASTING = 3
"""So many surprises on one side are a change of level, which the belief then follows."""
EXCURSION = 3 * HOUR
_LEANING = 6 * HOUR
_SLOW = 2
"""The first of the terms that last for hours or more."""
_CHANGE = 3
"""The term that takes a change of level."""


def fit_variances(residuals: Floats, span: float) -> Floats:
    """The variances that give these bins' variogram, for a stream that reports once a `span`."""
    from scipy.optimize import nnls

    lags, halves = _variogram(residuals, _LAGS[round(span / BIN) <= _LAGS])
    if not lags.size:
        return UNFITTED.copy()
    cells = max(round(BIN / max(span, CELL)), 1)
    apart = np.subtract.outer(np.arange(cells), np.arange(cells)).ravel() * (BIN / cells)
    distances = np.abs(np.add.outer(np.append(0, lags), apart))
    covariances = np.exp(-distances[:, :, None] / TIME_CONSTANTS).mean(axis=1)
    design = np.column_stack([covariances[0] - covariances[1:], np.full(lags.size, 1 / cells)])
    # Errors are relative, and long lags rest on fewer independent pairs.
    trust = (lags / lags[0]) ** -0.15
    design *= (trust / halves)[:, None]
    norms = np.linalg.norm(design, axis=0)
    # A term much slower than the longest lag cannot be told from the others, and is kept small.
    ridge = np.append(0.03 * np.maximum(TIME_CONSTANTS / (8 * lags[-1]), 1), 0.03)
    matrix = np.vstack([design / norms, np.diag(ridge)])
    shares = nnls(matrix, np.append(trust, np.zeros(TERMS + 1)), maxiter=1000)[0]
    variances: Floats = shares / norms + 0.01 * halves[0]
    return variances


def _variogram(values: Floats, lags: Ints) -> tuple[Floats, Floats]:
    """The lags that have enough pairs, in seconds, and half the mean square step over each."""
    padded = np.append(values, np.full(_LAGS[-1], np.nan))
    steps = np.abs(sliding_window_view(padded, values.size)[lags] - values)
    pairs = np.count_nonzero(steps == steps, axis=1)
    enough = pairs >= np.maximum(lags / 2, 3)
    steps = steps[enough]
    reach = _VARIOGRAM_CLIP * spreads(steps)
    squares = np.minimum(steps, np.where(reach > 0, reach, np.inf)[:, None]) ** 2
    return lags[enough] * BIN, np.fmax(squares, 0).sum(axis=1) / pairs[enough] / 2 + 1e-12


def first_belief(variances: Floats) -> Floats:
    return np.vstack([np.diag(variances[:TERMS]), np.zeros((3, TERMS))])


@helper
def total(belief: Floats, row: int) -> float:
    result = 0.0
    for i in range(TERMS):
        result += belief[row, i]
    return result


@helper
def _copy_row(belief: Floats, source: int, target: int) -> None:
    for i in range(TERMS):
        belief[target, i] = belief[source, i]


@helper
def _variance_of_sum(belief: Floats) -> float:
    for i in range(TERMS):
        belief[_SHARED, i] = total(belief, i)
    return total(belief, _SHARED)


@helper
def _pass_time(belief: Floats, state: Any, variances: Floats, decays: Floats, step: float) -> None:
    """While the innovations lean further than chance would have it, the slow terms move faster."""
    share = min(max(step, 1.0) / _LEANING, 1.0)
    haste = 1 + state.agility * max(state.lean**2 * (2 - share) / share - 1, 0.0)
    for i in range(TERMS):
        belief[MEANS, i] *= decays[i]
        belief[HOME, i] *= decays[i]
        for j in range(TERMS):
            belief[i, j] *= decays[i] * decays[j]
        haste_here = haste if i >= _SLOW and step < _LEANING else 1.0
        belief[i, i] += variances[i] * (1 - decays[i] ** 2) * haste_here
    state.away = max(state.away - step, 0.0)


@helper
def _mind_holiday(belief: Floats, state: Any, holiday: float) -> None:
    if holiday and not (state.holiday or state.away):
        _copy_row(belief, MEANS, HOME)
    if state.holiday and not holiday:
        _copy_row(belief, HOME, MEANS)
        state.away = state.lean = state.surprises = 0.0
    state.holiday = holiday


@helper
def _mind_excursion(belief: Floats, state: Any, seen: Any, deviation: float) -> None:
    """Begin an excursion at a surprise, and end it where the level is back at home."""
    if state.holiday:
        return
    expected = shifted(seen.usual, total(belief, MEANS), state.is_ratio)
    miss = abs(seen.value - expected)
    if not state.away:
        if miss > _SURPRISE * deviation + seen.edge:
            _copy_row(belief, MEANS, HOME)
            state.away = EXCURSION
        return
    at_home = shifted(seen.usual, total(belief, HOME), state.is_ratio)
    if miss <= _SURPRISE * deviation:
        state.away *= abs(expected - at_home) > 2 * deviation
    elif abs(seen.value - at_home) < miss / 3:
        _copy_row(belief, HOME, MEANS)
        state.away = state.lean = 0.0


@helper
def observe(belief: Floats, state: Any, variances: Floats, decays: Floats, seen: Any) -> None:
    """One step of the filter, over which the terms shrink by `decays`. A NaN is not observed."""
    _pass_time(belief, state, variances, decays, seen.step)
    _mind_holiday(belief, state, seen.holiday)
    closed = state.is_ratio and seen.value == 0 and seen.usual < IDLE / 2 and not state.away
    expected = shifted(seen.usual, total(belief, MEANS), state.is_ratio)
    if seen.value != seen.value or (closed and expected < 4 * IDLE):
        return
    slope = loading(expected, state.is_ratio)
    variance = slope**2 * _variance_of_sum(belief) + seen.noise
    _mind_excursion(belief, state, seen, np.sqrt(variance))
    variance += (seen.edge / 2) ** 2
    innovation = seen.value - shifted(seen.usual, total(belief, MEANS), state.is_ratio)

    size, run = innovation / np.sqrt(variance), state.surprises
    run = 0.0 if abs(size) <= _SURPRISE else np.sign(size) + (run if run * size > 0 else 0.0)
    share = min(seen.step / _LEANING, 1.0)
    state.lean += share * (min(max(size, -_SURPRISE), _SURPRISE) - state.lean)
    state.surprises = run
    if abs(run) >= _LASTING:
        slope = 1.0
        innovation = residual_of(seen.usual, seen.value, state.is_ratio) - total(belief, MEANS)
        belief[_CHANGE, _CHANGE] += innovation**2
        variance = _variance_of_sum(belief) + seen.noise
    elif run:
        variance *= abs(size) / _SURPRISE
    shared = belief[_SHARED]
    for i in range(TERMS):
        belief[MEANS, i] += shared[i] * slope * innovation / variance
        for j in range(TERMS):
            belief[i, j] -= shared[i] * shared[j] * slope**2 / variance


@kernel
def follow(
    belief: Floats, states: Records, variances: Floats, decays: Floats, observations: Records
) -> Floats:
    """Take evenly spaced observations. Returns the terms' means after each."""
    means = np.empty((observations.size, TERMS))
    for step in range(observations.size):
        observe(belief, states[0], variances, decays, observations[step])
        for i in range(TERMS):
            means[step, i] = belief[MEANS, i]
    return means


@helper
def variance_of_mean(
    belief: Floats, variances: Floats, lead: float, step: float, count: int
) -> float:
    """Of `count` values that lie `step` apart, the first of them `lead` after the belief."""
    variance: float = variances[TERMS] / count
    for i in range(TERMS):
        a, b = lead / TIME_CONSTANTS[i], step / TIME_CONSTANTS[i]
        decay = np.exp(-b)
        pairs = (1 + decay - 2 * decay * _mean_decay(0.0, b, count)) / (count * -np.expm1(-b))
        mean = _mean_decay(a, b, count)
        variance += variances[i] * (pairs - mean**2) + belief[i, i] * mean**2
        for j in range(i):
            other = _mean_decay(lead / TIME_CONSTANTS[j], step / TIME_CONSTANTS[j], count)
            variance += (belief[i, j] + belief[j, i]) * mean * other
    return max(variance, 0.0)


@helper
def _mean_decay(first: float, step: float, count: int) -> float:
    """The mean of exp(-first - k step) over k from 0 to count - 1."""
    if count == 1:
        return float(np.exp(-first))
    return float(np.exp(-first) * np.expm1(-step * count) / (np.expm1(-step) * count))
