"""Quantiles of the wait in a first-come first-served queue, from what arrivals find."""

import math

import numpy as np
from numpy.typing import NDArray

from streamfit.types import Floats

_Complexes = NDArray[np.complex128]

_DAMPING = 20.0  # the inversion's aliasing error is e^-20
_EULER = np.array([math.comb(12, k) for k in range(13)]) / 2**12
_BLOCK = 128


def wait_quantile(
    probability: float, found: Floats, first: Floats, service: Floats, mean: float
) -> float:
    """The wait that this share of admitted arrivals does not exceed.

    `found[n, i]` is the probability of waiting for the rest of a service that is in phase i, and
    then for n whole ones. Services are phase-type (`first`, `service`), upper triangular.
    `mean` is the mean wait, which bounds the quantile by Markov's inequality.
    """
    from scipy.optimize import brentq

    tail = 1 - probability
    if found.sum() <= tail:
        return 0.0
    found = found[: np.flatnonzero(found.sum(axis=1) > 1e-14)[-1] + 1]

    def excess(log_time: float) -> float:
        return _survival(math.exp(log_time), found, first, service) - tail

    shortest, longest = math.log(1e-9 * mean), math.log(1.01 * mean / tail)
    if excess(shortest) <= 0:
        return 0.0
    return math.exp(brentq(excess, shortest, longest, xtol=1e-7))


def _survival(time: float, found: Floats, first: Floats, service: Floats) -> float:
    """P(wait > time), by Abate and Whitt's Euler inversion of the Laplace transform."""
    # A sum of many phases is a narrow peak, which takes more terms to resolve.
    terms = np.arange(40 + 2 * math.isqrt(found.size))
    points = np.asarray(_DAMPING + 2j * np.pi * terms, complex) / (2 * time)
    transform = (found.sum() - _wait_transform(points, found, first, service)) / points
    series = transform.real * np.where(terms % 2, -1, 1)
    series[0] /= 2
    return math.exp(_DAMPING / 2) / time * float(np.cumsum(series)[-len(_EULER) :] @ _EULER)


def _wait_transform(
    points: _Complexes, found: Floats, first: Floats, service: Floats
) -> _Complexes:
    """sum_n found[n] . rest(s) whole(s)^n, where rest(s) = (sI - T)^-1 t."""
    exits = -service.sum(axis=1)
    rest = np.zeros((len(points), len(first)), complex)
    for i in reversed(range(len(first))):
        rest[:, i] = (exits[i] + rest @ service[i]) / (points - service[i, i])
    powers = np.vander(rest @ first, min(_BLOCK, len(found)) + 1, increasing=True)
    total = np.zeros_like(rest)
    for start in reversed(range(0, len(found), _BLOCK)):  # Horner's rule, a block at a time
        block = found[start : start + _BLOCK]
        total = total * powers[:, -1:] + powers[:, : len(block)] @ block
    result: _Complexes = (total * rest).sum(axis=1)
    return result
