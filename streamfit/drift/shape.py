"""The few figures by which a baseline and the samples after a change are compared."""

import math
from dataclasses import dataclass

import numpy as np

from streamfit.drift.scores import normal_scores, wild_allowance
from streamfit.types import Floats

TINY = 1e-9
JITTER = 0.01
"""Variation below this share of the mean is as good as none."""


@dataclass(frozen=True)
class Shape:
    """A distribution in the unit of the comparison. `centre` and `width` are winsorised."""

    size: float
    mean: float
    deviation: float
    centre: float
    width: float
    kurtosis: float
    median: float
    low: float
    high: float
    top: float
    correlation: float

    @property
    def body(self) -> float:
        return self.high - self.low

    @property
    def step(self) -> float:
        return self.width * math.sqrt(1 - self.correlation)

    @property
    def centre_error(self) -> float:
        dependence = (1 + max(self.correlation, 0)) / (1 - max(self.correlation, 0))
        return self.width * math.sqrt(min(dependence / self.size, 1))


def shapes(
    means: Floats, counts: Floats, roughness: float, recent: Floats
) -> tuple[Shape, Shape, float, bool]:
    """The shapes of a binned baseline and of raw samples, their unit, and if any is negative."""
    values, where, repeats = np.unique(recent, return_inverse=True, return_counts=True)
    weights = repeats.astype(np.float64)
    old, new = _without_wild(means, counts), _without_wild(values, weights)
    unit = float(max(np.abs(old).max(), np.abs(new).max())) or 1.0
    share = max(0.01, 2.5 / min(recent.size, counts.sum()))
    steps = np.diff(normal_scores(weights)[where])
    before = _shape(old / unit, counts, roughness, share)
    after = _shape(new / unit, weights, float(np.mean(steps**2)) / 2, share)
    return before, after, unit, bool(min(old[0], new[0]) < 0)


def _without_wild(values: Floats, counts: Floats) -> Floats:
    """Sorted values, with the few at each end pulled in if they are far beyond all others."""
    ranks = np.cumsum(counts)
    spare = wild_allowance(ranks[-1])
    low, high = values[np.searchsorted(ranks, [spare, ranks[-1] - spare])]
    return np.clip(values, low - 3 * (high - low), high + 3 * (high - low))


def _shape(values: Floats, counts: Floats, roughness: float, share: float) -> Shape:
    size = float(counts.sum())
    weights = counts / size
    ranks = np.cumsum(weights) - weights / 2
    marks = [share, 0.25, 0.5, 0.75, 1 - share]
    bottom, low, median, high, top = np.interp(marks, ranks, values).tolist()
    mean = float((weights * values).sum())
    inner = np.clip(values, bottom, top)
    centre = float((weights * inner).sum())
    squares = (inner - centre) ** 2
    variance = float((weights * squares).sum())
    score_variance = float((weights * normal_scores(counts) ** 2).sum())
    varies = values.size > 1 and variance > (JITTER * centre / 10) ** 2
    correlation = 1 - roughness / score_variance if varies else 0.0
    return Shape(
        size=size,
        mean=mean,
        deviation=math.sqrt((weights * (values - mean) ** 2).sum()),
        centre=centre,
        width=math.sqrt(variance),
        kurtosis=float((weights * squares**2).sum()) / max(variance**2, 1e-300),
        median=median,
        low=low,
        high=high,
        top=top,
        correlation=min(max(float(correlation), -0.99), 0.999),
    )
