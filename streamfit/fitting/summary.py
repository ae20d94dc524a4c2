"""A sample of non-negative values, reduced to a few hundred log-spaced bins."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import FitError, InputError
from streamfit.fitting.tally import SMALLEST, Tally, bin_values, gain_for
from streamfit.models.arguments import as_values
from streamfit.types import Floats, Ints

_ZERO_SHIFT = 1e-3
"""The share of the mean that may go to making zeros positive."""
_ZERO_SHAPE = -np.log1p(-(np.arange(32) + 0.5) / 32)
"""Evenly spaced quantiles of the exponential distribution. The largest is 4.2."""


@dataclass(frozen=True, eq=False)
class Summary:
    """The count, mean and variance of the positive values in each non-empty bin, in order.

    A bin is at most 3% wide. The first two moments are exact, and the third is within 3e-6.
    Nothing is squared in the values' own unit, so values near 1e300 do not overflow.
    """

    counts: Floats
    means: Floats
    spreads: Floats
    """Each bin's variance over its squared mean."""
    zeros: float = 0.0
    """The number of zeros, which are in no bin."""

    @classmethod
    def of(cls, x: ArrayLike, weights: ArrayLike | None = None) -> Self:
        """The summary of `x`. A value of weight w counts as w samples."""
        values, largest = _checked(x, "values")
        tally, gain = Tally(), gain_for(largest)
        if weights is None:
            tally.add(values, gain)
        else:
            weights, heaviest = _checked(weights, "weights")
            if weights.size != values.size:
                raise InputError(f"there are {values.size} values but {weights.size} weights")
            if heaviest * weights.size == math.inf:
                raise InputError("the weights are too large to add up")
            tally.add(values, gain, weights)
        keys, counts, positions, variances = tally.bins()
        return cls(counts, *bin_values(keys, positions, variances, gain), tally.zeros)

    @cached_property
    def count(self) -> float:
        """The number of samples, zeros included."""
        return float(self.counts.sum()) + self.zeros

    @cached_property
    def mean(self) -> float:
        """The mean, zeros included; 0 for no samples."""
        if not self.means.size:
            return 0.0
        return min(float((self.counts / self.count) @ self.means), float(self.means[-1]))

    @property
    def scv(self) -> float:
        """The squared coefficient of variation; 0 where the mean is 0."""
        if self.mean == 0:
            return 0.0
        ratios = self.means / self.mean
        squares = (ratios - 1) ** 2 + ratios**2 * self.spreads
        return (float(self.counts @ squares) + self.zeros) / self.count

    def log_moment(self, order: int) -> float:
        """ln E[x^order], which is finite where the moment itself overflows."""
        if not self.means.size:
            return -math.inf
        top = float(self.means[-1])
        powers = (self.means / top) ** order * (1 + order * (order - 1) / 2 * self.spreads)
        return math.log(self.counts @ powers) - math.log(self.count) + order * math.log(top)

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """The corners (x, F) of the CDF, each bin being uniform with its own mean and variance."""
        reach = np.sqrt(3 * self.spreads)
        with np.errstate(over="ignore"):
            x = np.column_stack((self.means * (1 - reach), self.means * (1 + reach))).ravel()
        x = np.minimum(x, np.finfo(np.float64).max)
        x[1:-1] = np.sort(x[1:-1])  # neighbours can overlap a little
        levels = np.cumsum(np.concatenate(([self.zeros], self.counts))).repeat(2)[1:-1]
        if self.zeros or not x.size:
            x, levels = np.append([0.0, 0.0], x), np.append([0.0, self.zeros], levels)
        return np.maximum.accumulate(x), levels / (levels[-1] or 1.0)

    def quantile(self, q: ArrayLike) -> Floats:
        """The samples' quantiles, to a fraction of a bin's width."""
        x, levels = self.steps
        q = np.asarray(q, dtype=np.float64)
        after = np.searchsorted(levels, q).clip(1, levels.size - 1)
        rise = np.maximum(levels[after] - levels[after - 1], SMALLEST)
        share = np.clip((q - levels[after - 1]) / rise, 0.0, 1.0)
        quantiles: Floats = x[after - 1] + share * (x[after] - x[after - 1])
        return quantiles

    def without_zeros(self) -> "Summary":
        """What a density can be fitted to: the same count and mean, and every value positive.

        A zero is taken for a value too small to measure, so zeros are spread below the smallest
        positive value, in the shape that one exponential phase fits. The others shrink, by at
        most 0.1%, to keep the mean.
        """
        if self.mean < SMALLEST:
            raise FitError("every value is zero" if self.count else "there are no values to fit")
        if not self.zeros:
            return self
        share = float(self.zeros / self.count)
        affordable = _ZERO_SHIFT * self.mean / share if share else math.inf
        small = _ZERO_SHAPE * min(float(self.means[0]) / 5, affordable)
        return Summary(
            np.append(np.full(small.size, self.zeros / small.size), self.counts),
            np.append(small, self.means) / (1 + share * (small / self.mean).mean()),
            np.append(np.zeros(small.size), self.spreads),
        )

    def groups(self, width: float) -> Ints:
        """The index of the first bin in each stretch of ln x of this width."""
        logs = np.log(self.means)
        return np.flatnonzero(np.diff(np.floor((logs - logs[:1]) / width), prepend=-1.0))

    def pooled(self, starts: Ints) -> "Summary":
        """The summary whose bins join ours from each of `starts` to the next."""
        if not starts.size:
            return self
        sizes = np.diff(starts, append=self.counts.size)
        counts = np.add.reduceat(self.counts, starts)
        shares = self.counts / counts.repeat(sizes)
        means = np.add.reduceat(shares * self.means, starts)
        ratios = self.means / means.repeat(sizes)
        spreads = np.add.reduceat(shares * ((ratios - 1) ** 2 + ratios**2 * self.spreads), starts)
        return Summary(counts, means, spreads, self.zeros)


def _checked(x: ArrayLike, name: str) -> tuple[Floats, float]:
    """Finite, non-negative numbers as an array, and the largest of them."""
    array = as_values(x, name)
    if array.min(initial=0.0) < 0:
        raise InputError(f"the {name} must not be negative, but there is a {array.min():g}")
    return array, float(array.max(initial=0.0))
