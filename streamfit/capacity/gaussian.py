"""Gaussian sums of AR(1) processes, and the one that yields a wanted correlation once mapped."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.special import ndtr

from streamfit.jit import kernel
from streamfit.models.acf import ARSum
from streamfit.models.marginal import Marginal
from streamfit.types import Floats

WHITE_NOISE = ARSum(np.zeros(0), np.zeros(0), 1.0)

_DEGREE = 40
_LONGEST_LAG = 1e6
_LAG_ZERO_WEIGHT = 1e3


def gaussian_runs(acf: ARSum, length: int, rng: np.random.Generator) -> Iterator[Floats]:
    """Successive pieces of one endless standard normal path with the correlation of `acf`."""
    acf = acf if acf.variance > 0 else WHITE_NOISE
    deviations = np.sqrt(acf.variances / acf.variance)
    levels = deviations * rng.standard_normal(len(deviations))
    while True:
        path = rng.standard_normal(length) * math.sqrt(acf.noise / acf.variance)
        for i, coefficient in enumerate(acf.coefficients.tolist()):
            # A slow term moves so little in a step that it can be held for a few.
            hold = min(1 + int(0.02 / (1 - coefficient)), length)
            decay = coefficient**hold
            shocks = rng.standard_normal(-(-length // hold))
            shocks *= deviations[i] * math.sqrt(1 - decay**2)
            levels[i] = _add_ar1(path, shocks, decay, hold, levels[i])
        yield path


@kernel
def _add_ar1(path: Floats, shocks: Floats, decay: float, hold: int, level: float) -> float:
    for k in range(len(shocks)):
        level = decay * level + shocks[k]
        for i in range(k * hold, min((k + 1) * hold, len(path))):
            path[i] += level
    return level


def underlying(acf: ARSum, marginal: Marginal) -> ARSum:
    """The Gaussian process z for which marginal.ppf(Phi(z)) has the correlation of `acf`.

    If that map is sum_k c_k H_k(z) in orthonormal Hermite polynomials, a correlation r comes out
    as sum_k c_k^2 r^k / sum_k c_k^2 (Mehler's formula). This is inverted lag by lag, and the
    result fitted as a sum of AR(1) terms by non-negative least squares.
    """
    from scipy.optimize import nnls

    if not acf.variances.sum() > 0 or marginal.values[0] == marginal.values[-1]:
        return WHITE_NOISE
    horizon = min(max(3 / (1 - acf.coefficients.max()), 10.0), _LONGEST_LAG)
    lags = np.unique(np.geomspace(1, horizon, 80).round())
    grid = np.linspace(0, 1, 513)
    mapped = np.polynomial.polynomial.polyval(grid, _hermite_shares(marginal))
    wanted = np.interp(acf.correlation(lags), mapped, grid)
    times = np.geomspace(0.5, horizon, 2 + int(math.log2(horizon) / 1.5))
    coefficients = np.concatenate([[0.0], np.exp(-1 / times)])  # the first term is the noise
    terms = np.vstack([np.full(len(coefficients), _LAG_ZERO_WEIGHT), coefficients ** lags[:, None]])
    variances = nnls(terms, np.concatenate([[_LAG_ZERO_WEIGHT], wanted]), maxiter=10_000)[0]
    used = 1 + np.flatnonzero(variances[1:] > 1e-6)
    return ARSum(coefficients[used], variances[used], float(variances[0]))


def _hermite_shares(marginal: Marginal) -> Floats:
    """The share of the variance at each degree; the last also takes all higher degrees."""
    scores = np.linspace(-6, 6, 2401)
    weights = np.exp(-(scores**2) / 2)
    weights /= weights.sum()
    values = (marginal.ppf(ndtr(scores)) - marginal.values[0]) / np.ptp(marginal.values)
    values -= weights @ values
    values /= math.sqrt(weights @ values**2) or 1.0
    shares = np.zeros(_DEGREE + 1)
    previous, hermite = np.ones_like(scores), scores
    for k in range(1, _DEGREE):
        shares[k] = (weights @ (values * hermite)) ** 2
        previous, hermite = hermite, (scores * hermite - math.sqrt(k) * previous) / math.sqrt(k + 1)
    shares[-1] = max(1 - shares.sum(), 0)
    return shares
