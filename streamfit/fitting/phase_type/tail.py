"""The tail: a mixture of exponentials by Feldmann and Whitt's recursion (sections 3.2 and 3.3).

A geometric term (1 - r)^t is e^(-rate t) at whole t, so one recursion serves both forms.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product

import numpy as np

from streamfit.errors import FitError
from streamfit.fitting.phase_type.target import Target
from streamfit.fitting.summary import Summary
from streamfit.types import Floats

_PAIR_SPACING = 0.4
"""The paper's z: how far the second point of a pair is on the way to the next pair, in logs."""
_MOST_WEIGHT = 0.98
_STARTING_LEVELS = (0.5, 0.3, 0.1, 0.03, 0.01, 0.003, 0.001)


@dataclass(frozen=True)
class Tail:
    """sf(t) = sum weights[i] exp(-rates[i] t), slowest first. The weights sum to less than 1."""

    weights: Floats = field(default_factory=lambda: np.empty(0))
    rates: Floats = field(default_factory=lambda: np.empty(0))

    def sf(self, times: Floats) -> Floats:
        return np.exp(-times[:, None] * self.rates) @ self.weights

    def density(self, times: Floats, discrete: bool) -> Floats:
        """If `discrete`, the probability of the step after each time."""
        hazards = -np.expm1(-self.rates) if discrete else self.rates
        return np.exp(-times[:, None] * self.rates) @ (self.weights * hazards)


def recursion(
    target: Target,
    terms: int,
    points: int,
    span: tuple[float, float],
    spacing: float = _PAIR_SPACING,
) -> Tail:
    """Eq. (7) at the first `terms` of `points` geometrically spaced times, down through `span`.

    Each term matches what the slower ones leave of the survival, at its time t and at b t. The
    paper does not guarantee a solution; where there is none, that term is left out.
    """
    low, high = span
    if points == 1:
        times, stretch = [low], high / low
    else:
        times = np.geomspace(high, low, points).tolist()
        stretch = (high / low) ** (spacing / (points - 1))
    tail = Tail()
    for time in times[:terms]:
        pair = np.array([time, time * stretch])
        if target.discrete:
            pair = np.maximum(np.floor(pair), [0, math.floor(time) + 1])
        near, far = target.sf(pair) - tail.sf(pair)
        if not near > far > 0:
            continue
        rate = math.log(near / far) / (pair[1] - pair[0])
        weight = near * math.exp(min(rate * pair[0], 700))
        if rate > tail.rates.max(initial=0) and tail.weights.sum() + weight < _MOST_WEIGHT:
            tail = Tail(np.append(tail.weights, weight), np.append(tail.rates, rate))
    return tail


def candidates(target: Target, terms: int, points: int) -> Iterator[Tail]:
    """Tails over several ranges, each ending as far out as the target is trusted.

    The survival sags between the matched points. Pairs that are further apart than the paper's
    lift it there, which helps where few terms span many decades.
    """
    end = target.isf(target.reach)
    lows = sorted({target.isf(level) for level in _STARTING_LEVELS})
    for low, spacing in product(lows, (_PAIR_SPACING, 0.6) if points > 1 else (0.0,)):
        if end > 1.5 * low:
            high = low * (end / low) ** (1 / (1 + spacing / max(points - 1, 1)))
            yield recursion(target, terms, points, (low, high), spacing)


def with_pareto_tail(target: Target, span: tuple[float, float] | None) -> Target:
    """The target with sf(t) = sf(low) (t / low)^-index beyond `low` (section 4).

    The index comes from a regression of log sf on log t, as far into `span` as the samples go.
    By default `low` leaves 10 sqrt(n) samples beyond it, and the result is followed to 0.1 / n.
    """
    count = 1 / target.reach if target.exact else target.bins.count
    low, high = span or (target.isf(min(10 / math.sqrt(count), 0.3)), math.inf)
    low = max(math.floor(low), 1) if target.discrete else low
    times = np.geomspace(low, max(min(high, target.isf(target.reach)), low), 64)
    times = np.floor(times) if target.discrete else times
    survival = target.sf(times)
    if times[-1] < 1.1 * low or not survival[0] > survival[-1] > 0:
        raise FitError("too few distinct values lie in the tail's range to fit a Pareto tail")
    offset = 0.5 * target.discrete  # a whole number stands for what rounds to it
    index = -float(np.polyfit(np.log(times + offset), np.log(survival), 1)[0])
    octaves = min(max(math.log2(high / low) + 4 if span else 0, math.log2(1e3 * count) / index), 50)
    edges = low * 2.0 ** (np.arange(math.ceil(octaves * 128)) / 128)
    edges = np.unique(np.floor(edges)) + offset if target.discrete else edges
    masses = -np.diff(survival[0] * (edges / edges[0]) ** -index)
    body = target.bins.means <= edges[0]
    shares = target.shares[body] * (1 - survival[0]) / (target.shares[body].sum() or 1.0)
    values = np.append(target.bins.means[body], (edges[:-1] + edges[1:]) / 2)
    bins = Summary.of(values, np.append(shares, masses) * target.bins.count)
    return replace(target, bins=bins, reach=0.1 / count)
