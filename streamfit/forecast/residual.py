"""What the cycle leaves, as a sum of AR(1) processes and white noise, and its Kalman filter.

The terms have fixed time constants, so a fit is one non-negative least-squares problem, and the
filter takes steps of any length. A `belief` is a matrix: the terms' covariance, then a row of their
means, a row whose first entry counts the surprises in a row, and one for each term's covariance
with their sum.
"""

import numpy as np

from streamfit.forecast.calendar import BIN, CELL, DAY, HOUR, MINUTE
from streamfit.forecast.robust import spread_of_sizes
from streamfit.jit import helper, kernel
from streamfit.types import Floats

TIME_CONSTANTS = np.array([10 * MINUTE, HOUR, 6 * HOUR, 1.5 * DAY, 30 * DAY])
TERMS = 5
MEANS, _SURPRISES, _SHARED = range(TERMS, TERMS + 3)
UNFITTED = np.array([0.01, 0.01, 0.01, 0.01, 0.01, 0.01])
"""The variance of each term and then of the noise, before there is history to fit them to."""

_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 18, 27, 40, 60, 96, 144, 192, 288, 480, 672])
_VARIOGRAM_CLIP = 4.0
_SURPRISE = 3.0
"""In standard deviations. A larger innovation moves the belief no more than this one."""
_LASTING = 3
"""So many surprises on one side are a change of level, which the belief then follows."""


def fit_variances(residuals: Floats, span: float) -> Floats:
    """The variances that give these bins' variogram, for a stream that reports once a `span`."""
    from scipy.optimize import nnls

    lags, halves = [], []
    for lag in _LAGS[round(span / BIN) <= _LAGS].tolist():
        steps = _steps(residuals, lag)
        if steps.size < max(lag / 2, 3):
            break
        reach = _VARIOGRAM_CLIP * spread_of_sizes(steps.copy()) or np.inf
        lags.append(lag * BIN)
        halves.append(_mean_square(steps, reach) / 2 + 1e-12)
    if not lags:
        return UNFITTED.copy()
    cells = max(round(BIN / max(span, CELL)), 1)
    apart = np.subtract.outer(np.arange(cells), np.arange(cells)).ravel() * (BIN / cells)
    distances = np.abs(np.add.outer([0, *lags], apart))
    covariances = np.exp(-distances[:, :, None] / TIME_CONSTANTS).mean(axis=1)
    design = np.column_stack([covariances[0] - covariances[1:], np.full(len(lags), 1 / cells)])
    # Errors are relative, and long lags rest on fewer independent pairs.
    trust = (np.array(lags) / lags[0]) ** -0.15
    design *= (trust / halves)[:, None]
    norms = np.linalg.norm(design, axis=0)
    # A term much slower than the longest lag cannot be told from the others, and is kept small.
    ridge = np.append(0.03 * np.maximum(TIME_CONSTANTS / (8 * lags[-1]), 1), 0.03)
    matrix = np.vstack([design / norms, np.diag(ridge)])
    shares = nnls(matrix, np.append(trust, np.zeros(TERMS + 1)), maxiter=1000)[0]
    variances: Floats = shares / norms + 0.01 * halves[0]
    return variances


@kernel
def _steps(values: Floats, lag: int) -> Floats:
    """The sizes of the steps over this lag, between values that are known."""
    steps, count = np.empty(values.size), 0
    for i in range(lag, values.size):
        steps[count] = abs(values[i] - values[i - lag])
        count += steps[count] == steps[count]
    return steps[:count]


@kernel(allocates=False)
def _mean_square(sizes: Floats, most: float) -> float:
    total = 0.0
    for i in range(sizes.size):
        total += min(sizes[i], most) ** 2
    return total / sizes.size


def first_belief(variances: Floats) -> Floats:
    return np.vstack([np.diag(variances[:TERMS]), np.zeros((3, TERMS))])


@helper
def observe(belief: Floats, variances: Floats, decays: Floats, value: float, noise: float) -> None:
    """One step of the filter, over which the terms shrink by `decays`. A NaN is not observed."""
    innovation, variance = value, noise
    for i in range(TERMS):
        belief[MEANS, i] *= decays[i]
        innovation -= belief[MEANS, i]
        for j in range(TERMS):
            belief[i, j] *= decays[i] * decays[j]
            variance += belief[i, j]
        belief[i, i] += variances[i] * (1 - decays[i] ** 2)
        variance += variances[i] * (1 - decays[i] ** 2)
    if value != value:
        return
    size, run = abs(innovation) / np.sqrt(variance), belief[_SURPRISES, 0]
    run = 0.0 if size <= _SURPRISE else np.sign(innovation) + (run if run * innovation > 0 else 0.0)
    belief[_SURPRISES, 0] = run
    if abs(run) >= _LASTING:
        belief[3, 3] += innovation**2
        variance += innovation**2
    elif run:
        variance *= size / _SURPRISE
    shared = belief[_SHARED]
    for i in range(TERMS):
        shared[i] = 0.0
        for j in range(TERMS):
            shared[i] += belief[i, j]
    for i in range(TERMS):
        belief[MEANS, i] += shared[i] * innovation / variance
        for j in range(TERMS):
            belief[i, j] -= shared[i] * shared[j] / variance


@kernel
def follow(
    belief: Floats, variances: Floats, decays: Floats, values: Floats, noise: float
) -> Floats:
    """Observe evenly spaced values. Returns the terms' means after each."""
    means = np.empty((values.size, TERMS))
    for step in range(values.size):
        observe(belief, variances, decays, values[step], noise)
        for i in range(TERMS):
            means[step, i] = belief[MEANS, i]
    return means


@helper
def window_variances(
    belief: Floats, variances: Floats, lead: float, step: float, count: int
) -> tuple[float, float]:
    """Of `count` values that lie `step` apart, the first of them `lead` after the belief:
    the variance of their mean, and the mean of their variances."""
    of_mean, of_each = variances[TERMS] / count, variances[TERMS]
    for i in range(TERMS):
        a, b = lead / TIME_CONSTANTS[i], step / TIME_CONSTANTS[i]
        decay = np.exp(-b)
        pairs = (1 + decay - 2 * decay * _mean_decay(0.0, b, count)) / (count * -np.expm1(-b))
        mean, square = _mean_decay(a, b, count), _mean_decay(2 * a, 2 * b, count)
        of_mean += variances[i] * (pairs - mean**2) + belief[i, i] * mean**2
        of_each += variances[i] * (1 - square) + belief[i, i] * square
        for j in range(i):
            c, d = lead / TIME_CONSTANTS[j], step / TIME_CONSTANTS[j]
            both = belief[i, j] + belief[j, i]
            of_mean += both * mean * _mean_decay(c, d, count)
            of_each += both * _mean_decay(a + c, b + d, count)
    return max(of_mean, 0.0), of_each


@helper
def _mean_decay(first: float, step: float, count: int) -> float:
    """The mean of exp(-first - k step) over k from 0 to count - 1."""
    if count == 1:
        return float(np.exp(-first))
    return float(np.exp(-first) * np.expm1(-step * count) / (np.expm1(-step) * count))
