"""Matching three moments by moving two Erlang branches (the paper's section 2.3, appendix A.1)."""

import math
from collections.abc import Iterator
from itertools import combinations
from typing import TypeAlias

import numpy as np

from streamfit.fitting.hyper_erlang.em import Branch, Branches

Moments: TypeAlias = tuple[float, float, float]

TOLERANCE = 1e-6
"""The relative error within which a moment counts as matched."""


def moments_of(branches: Branches) -> Moments:
    """The branches' weighted contributions to the first three moments (Eq. 3)."""
    first = second = third = 0.0
    for mean, order, weight in branches:
        first += (term := weight * mean)
        second += (term := term * mean * (order + 1) / order)
        third += term * mean * (order + 2) / order
    return first, second, third


def matches(branches: Branches, moments: Moments) -> bool:
    """Whether the model has these moments."""
    pairs = zip(moments_of(branches), moments, strict=True)
    return all(math.isclose(own, wanted, rel_tol=TOLERANCE) for own, wanted in pairs)


def least_order(moments: Moments) -> float:
    """The order that one of two branches must exceed (Eq. 10); infinite where Eq. 12 fails."""
    first, second, third = moments
    variance, skew = second - first * first, first * third - second * second
    if not (first > 0 and variance > 0 and skew > 0):
        return math.inf
    return max(first * first / variance, second * second / skew - 1)


def adjustments(branches: Branches, moments: Moments) -> Iterator[Branches]:
    """Every model with these moments that differs from `branches` in two of them (Eq. 11)."""
    total = sum(weight for _, _, weight in branches)
    branches = [(mean, order, weight / total) for mean, order, weight in branches]
    for i, j in combinations(range(len(branches)), 2):
        others = [branch for m, branch in enumerate(branches) if m not in (i, j)]
        share = branches[i][2] + branches[j][2]
        first, second, third = (
            (wanted - own) / share for wanted, own in zip(moments, moments_of(others), strict=True)
        )
        low, high = sorted((branches[i][1], branches[j][1]))
        for pair in two_branches((first, second, third), low, high):
            yield others + [(mean, order, weight * share) for mean, order, weight in pair]


def two_branches(moments: Moments, low: int, high: int) -> list[list[Branch]]:
    """Every mixture of two Erlangs of orders `low` <= `high` that has these moments."""
    if not high > least_order(moments):
        return []
    mean = moments[0]
    second, third = moments[1] / mean / mean, moments[2] / mean / mean / mean
    if not third < 1e50:
        return []
    if low == high:
        phase_means = [_common_order(second, third, low)]
    else:
        phase_means = _different_orders(second, third, low, high)
    mixtures = []
    for one, other in phase_means:
        one, other = low * one, high * other
        if one > 0 and other > 0 and (one - 1) * (other - 1) < 0:
            # Eq. 36, once for each weight: 1 minus the larger would lose a tail's tiny one.
            weights = (other - 1) / (other - one), (1 - one) / (other - one)
            mixtures.append([(one * mean, low, weights[0]), (other * mean, high, weights[1])])
    return [mixture for mixture in mixtures if matches(mixture, moments)]


def _common_order(m2: float, m3: float, r: int) -> tuple[float, float]:
    """The two reciprocal rates, for a mean of 1 (Eqs. 28 to 30)."""
    a, b, c = 1 / r, m2 / (r * (r + 1)), m3 / (r * (r + 1) * (r + 2))
    d1, d2, d3 = a * a - b, a * b - c, b * b - a * c
    if not (d1 < 0 and d2 < 0):
        return 0.0, 0.0
    larger = (d2 - math.sqrt(max(d2 * d2 - 4 * d1 * d3, 0.0))) / (2 * d1)
    return d3 / (d1 * larger), larger  # the product of the roots does not cancel


def _different_orders(m2: float, m3: float, r: int, s: int) -> list[tuple[float, float]]:
    """Candidates for the two reciprocal rates, for a mean of 1 (Eqs. 34 and 35)."""
    r1, r2, s1, s2 = r + 1, r + 2, s + 1, s + 2
    quintic = [
        r * s * s * s1 * s1 * s2 * (m2 * r - r1),
        s
        * s1
        * s1
        * (r1 * (4 + 4 * r + 4 * s + 3 * r * s) - 2 * m2 * r * r1 * s2 - m3 * r * r * s),
        2 * s * s1 * (m2 * m2 * r * r2 * s2 - 3 * m2 * r1 * r2 * s1 + m3 * r * r1 * (2 * s + 1)),
        2 * s * s1 * (3 * m2 * m2 * r1 * r2 - m3 * r * r1 - m2 * m3 * r * (2 * r + 3)),
        m3 * r * r1 * (m3 * s + 2 * m2 * s1) - m2**3 * r2 * (2 * r + 2 * s + 3 * r * s),
        m3 * r * (m2 * m2 * r2 - m3 * r1),
    ]
    roots = np.roots(quintic)
    x = roots.real[np.abs(roots.imag) <= 1e-9 * roots.real]
    with np.errstate(all="ignore"):
        other = (s * s1 * x * x - 2 * m2 * s1 * x + m3) / (
            r * s * s1 * x * x - 2 * r1 * s1 * x + m2 * r2
        )
    return list(zip(other.tolist(), x.tolist(), strict=True))
