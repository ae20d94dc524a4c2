"""The Markovian arrival process: an endless stream of correlated gaps."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import InputError
from streamfit.models.arguments import as_count, as_values, reading
from streamfit.models.branch_process import ROUNDING, BranchProcess
from streamfit.models.report import FitReport
from streamfit.types import Document, Floats, Seed


@dataclass(frozen=True, eq=False)
class MAP(BranchProcess):
    """Erlang branches with stochastic `transitions`. A fitted `initial` is the stationary vector.

    >>> bursty = MAP([0.5, 0.5], [1, 1], [1.0, 10.0], [[0.9, 0.1], [0.1, 0.9]])
    >>> round(bursty.mean(), 3), round(float(bursty.correlation(1)), 3)
    (0.55, 0.229)
    """

    def _checked_rows(self, transitions: Floats) -> Floats:
        sums = transitions.sum(axis=1, keepdims=True)
        if np.abs(sums - 1).max() > ROUNDING:
            raise InputError("each row of a MAP's transitions must sum to 1")
        return transitions if np.abs(sums - 1).max() < 1e-14 else transitions / sums

    @cached_property
    def shares(self) -> Floats:
        """The stationary vector, as reached from `initial` where there is more than one.

        Squaring the lazy chain subtracts nothing, so it is accurate for nearly closed regimes
        and converges for periodic ones.
        """
        if np.abs(self.initial @ self.transitions - self.initial).max() < 1e-10:
            return self.initial
        limit = (self.transitions + np.eye(len(self.rates))) / 2
        for _ in range(60):
            limit = limit @ limit
            limit /= limit.sum(axis=1, keepdims=True)
        shares: Floats = self.initial @ limit
        shares.flags.writeable = False
        return shares

    def correlation(self, lags: ArrayLike) -> Floats:
        """The stationary autocorrelation of the gaps: (pi m) P^k m less the squared mean."""
        steps = np.asarray(lags)
        if not (np.isfinite(steps) & (steps == np.round(steps))).all():
            raise InputError("lags must be whole numbers")
        means = self.orders / self.rates / self.mean()
        centred = means - 1
        variance = self.shares @ (centred**2 + means**2 / self.orders)
        covariances = [
            (self.shares * centred)
            @ np.linalg.matrix_power(self.transitions, abs(int(k)))
            @ centred
            for k in steps.flat
        ]
        return np.where(steps == 0, 1.0, np.reshape(covariances, steps.shape) / variance)[()]

    def log_likelihood(self, gaps: ArrayLike) -> float:
        """The log-likelihood per gap of one unbroken sequence."""
        values = as_values(gaps, "gaps").copy()
        no_end = np.zeros(values.shape, dtype=np.bool_)
        return self._log_likelihood(values, no_end, np.zeros_like(self.rates))

    def rvs(self, size: int, rng: Seed = None) -> Floats:
        """`size` consecutive gaps, starting from `initial`."""
        generator = np.random.default_rng(rng)
        branches, _ = self._draw_branches(len(self.rates), as_count(size), generator)
        return self._draw_gaps(branches, generator)

    @classmethod
    def from_document(cls, entry: Document) -> Self:
        with reading("map"):
            branches = entry["initial"], entry["orders"], entry["rates"]
            return cls(*branches, entry["transitions"], FitReport.from_document(entry))
