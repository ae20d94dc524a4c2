"""The distribution that is to be approximated, whether it came as samples or as a formula."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import FitError
from streamfit.fitting.summary import Summary
from streamfit.types import Floats

_MOST_STEPS = 2.0**52
_SHORTEST = 1e-30
"""In means. Smaller values count as this, which keeps every rate finite."""
_EXACT_REACH = 1e-6
_LEAST_SAMPLES = 20
"""Beyond the last point at which the samples' survival is trusted."""


@dataclass(frozen=True)
class Target:
    """Positive values in bins, in multiples of `unit`: the step, or else about the mean."""

    bins: Summary
    unit: float
    discrete: bool
    exact: bool = False
    """Whether it stands for a given distribution, which has no sampling noise."""
    reach: float = _EXACT_REACH
    """The least survival that is worth following."""

    @classmethod
    def of(cls, summary: Summary, step: float | None, exact: bool = False) -> Self:
        """For a discrete target, `summary` is of values that `in_steps` has returned."""
        bins = summary.without_zeros()
        reach = _EXACT_REACH if exact else min(_LEAST_SAMPLES / bins.count, 0.1)
        if step is not None:
            return cls(bins, step, True, exact, reach)
        unit = bins.mean
        short = int(np.count_nonzero(bins.means / unit < _SHORTEST))
        bins = bins.pooled(np.append(0, np.arange(max(short, 1), len(bins.means))))
        means = np.maximum(bins.means / unit, _SHORTEST)
        spreads = np.where(means > _SHORTEST, bins.spreads, 0.0)
        return cls(Summary(bins.counts, means, spreads), unit, False, exact, reach)

    @cached_property
    def shares(self) -> Floats:
        return self.bins.counts / self.bins.count

    @cached_property
    def _corners(self) -> tuple[Floats, Floats]:
        """Summed from the far end, so that a survival of 1e-12 keeps its digits."""
        beyond = np.append(np.cumsum(self.shares[::-1])[::-1], 0.0)
        return self.bins.steps[0], beyond.repeat(2)[1:-1]

    def sf(self, times: ArrayLike) -> Floats:
        """P(X > t). The times of a discrete target are whole steps."""
        places, survival = self._corners
        return np.asarray(np.interp(np.add(times, 0.5 * self.discrete), places, survival))

    def isf(self, level: float) -> float:
        places, survival = self._corners
        return float(np.interp(level, survival[::-1], places[::-1]))


def in_steps(values: Floats, step: float) -> Floats:
    """The nearest whole number of steps. A discrete phase-type value is at least one step."""
    if values.max(initial=0.0) / _MOST_STEPS > step:
        raise FitError(f"a step of {step:g} is too small for values up to {values.max():g}")
    return np.maximum(np.round(values / step), 1.0)
