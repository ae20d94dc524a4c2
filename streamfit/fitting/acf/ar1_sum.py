"""A sum of AR(1) processes fitted to a measured autocovariance.

This is Algorithm 4.1 of Liu, Almhana, Choulakian and McGorman: collect candidate decay rates,
find their variances by non-negative least squares, and merge close terms. The paper's candidates,
local slopes of the log autocovariance, exist only where it is positive and falls, so a geometric
grid stands beside them. White noise takes the variance that the terms leave.
"""

import math

import numpy as np

from streamfit.fitting.acf.correlator import Correlogram
from streamfit.models.acf import ARSum
from streamfit.types import Floats

_FASTEST = 2.0
"""A faster decay rate cannot be told from noise."""
_GRID_RATIO = 1.5
_CLOSE_RATIO = 1.6
"""Rates within this ratio are one term; so are neighbours on the grid."""
_SIGNIFICANT = 3.5
"""Standard errors by which the terms must improve on white noise."""

_FEWEST_PAIRS = 7
_FEWEST_LEVELS = 4


def fit_ar1_sum(correlogram: Correlogram, max_lag: int) -> ARSum:
    """The terms, the noise and the Hurst parameter."""
    variance = float(correlogram.covariances[0, 0])
    if not variance > 0:
        return ARSum(np.empty(0), np.empty(0))
    lags, blocks, correlations = correlogram.by_lag(max_lag)
    slowest = 0.25 / lags[-1]
    grid = _FASTEST / _GRID_RATIO ** np.arange(math.log(_FASTEST / slowest, _GRID_RATIO))
    slopes = _slopes(lags, correlations)
    rates = np.sort(np.concatenate([grid, slopes[(slopes > slowest) & (slopes < _FASTEST)]]))
    shares = _solve(_decays(rates, lags, blocks), blocks, correlations)
    rates = _merged(rates, shares)
    decays = _decays(rates, lags, blocks)
    shares = _solve(decays, blocks, correlations)
    # Without correlation, the estimate at a lag has the variance 1 / (count * block).
    explained = blocks @ (correlations**2 - (correlations - decays @ shares) ** 2)
    used = (shares > 1e-9) & (explained * correlogram.count > _SIGNIFICANT**2)
    rates, shares = rates[used][::-1], shares[used][::-1]
    shares /= max(shares.sum(), 1.0)
    noise = max(1 - float(shares.sum()), 0.0)
    return ARSum(np.exp(-rates), variance * shares, variance * noise, estimate_hurst(correlogram))


def _slopes(lags: Floats, correlations: Floats) -> Floats:
    """The least-squares slope of -ln(correlation) over each run of four lags, about an octave."""
    runs = len(lags) // 4
    lags, heights = lags[: 4 * runs].reshape(runs, 4), correlations[: 4 * runs].reshape(runs, 4)
    positive = (heights > 0).all(axis=1)
    offsets = (lags - lags.sum(axis=1, keepdims=True) / 4)[positive]
    slopes: Floats = -(offsets * np.log(heights[positive])).sum(axis=1) / (offsets**2).sum(axis=1)
    return slopes


def _decays(rates: Floats, lags: Floats, blocks: Floats) -> Floats:
    """e^(-rate * lag) as the correlator sees it, between means of blocks. One column a rate."""
    smoothing = np.expm1(-blocks[:, None] * rates) / (blocks[:, None] * np.expm1(-rates))
    decays: Floats = np.exp(-(lags - blocks + 1)[:, None] * rates) * smoothing**2
    return decays


def _solve(decays: Floats, blocks: Floats, correlations: Floats) -> Floats:
    """Each rate's share of the variance. A heavy last row makes them and the noise add up to 1."""
    from scipy.optimize import nnls

    weights = blocks**0.25
    matrix = np.zeros((len(blocks) + 1, decays.shape[1] + 1))
    matrix[:-1, :-1] = weights[:, None] * decays
    matrix[-1] = 100.0
    target = np.append(weights * correlations, 100.0)
    shares: Floats = nnls(matrix, target, maxiter=100 * matrix.shape[1])[0][:-1]
    return shares


def _merged(rates: Floats, shares: Floats) -> Floats:
    """The rates in use, with each group of close ones replaced by its weighted geometric mean."""
    groups: list[list[float]] = []
    for rate, share in zip(rates[shares > 0].tolist(), shares[shares > 0].tolist(), strict=True):
        if not groups or rate > _CLOSE_RATIO * groups[-1][0]:
            groups.append([rate, 0.0, 0.0])
        groups[-1][1] += share
        groups[-1][2] += share * math.log(rate)
    return np.array([math.exp(log_sum / total) for _, total, log_sum in groups])


def estimate_hurst(correlogram: Correlogram) -> float:
    """The Haar-wavelet estimate of Abry and Veitch.

    The mean squared jump between neighbouring means of b samples goes as b^(2H - 2), and needs
    no estimate of the mean, which long memory would bias. Short memory bends that line at small
    b, so the regression starts at the first level from which a straight line fits.
    """
    pairs = correlogram.pairs()[:, 1]
    usable = (pairs >= _FEWEST_PAIRS) & (correlogram.jumps > 1e-20 * correlogram.jumps[0])
    if usable.sum() < 2:
        return 0.5
    levels = np.flatnonzero(usable)
    freedom = pairs[usable] / 1.5  # neighbouring jumps share a block
    # The log of a chi-square mean is low by 1 / freedom and has the variance 2 / freedom.
    heights = np.log(correlogram.jumps[usable] / correlogram.jumps[0]) + 1 / freedom
    terms = np.array([levels**0, levels, heights, levels**2, levels * heights, heights**2])
    weight, x, y, xx, xy, yy = np.cumsum((terms * freedom / 2)[:, ::-1], axis=1)[:, :0:-1]
    xx, xy, yy = xx - x * x / weight, xy - x * y / weight, yy - y * y / weight
    slopes = xy / xx
    spare = np.arange(len(slopes))[::-1]
    straight = yy - slopes * xy <= spare + 2 * np.sqrt(2 * spare)
    first = np.argmax(straight | (spare + 2 <= _FEWEST_LEVELS))
    return float(np.clip(1 + slopes[first] / np.log(4), 0.01, 0.99))
