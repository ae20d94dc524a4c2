"""Between the user's gaps and models, and the unit-free ones that EM works on."""

import math
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import FitError
from streamfit.fitting.markov import starts
from streamfit.fitting.markov.chain import Chain
from streamfit.fitting.markov.em import Run
from streamfit.fitting.markov.sample import Sample
from streamfit.fitting.quality import assess
from streamfit.fitting.summary import Summary
from streamfit.models.arguments import as_values
from streamfit.models.branch_process import BranchProcess
from streamfit.models.map import MAP
from streamfit.models.tmap import TMAP, flow_ends
from streamfit.types import Bools, Floats, Ints

Model = TypeVar("Model", bound=BranchProcess)

_SHORTEST = 1e-50
"""In means. Shorter gaps count as this, which keeps every rate finite."""
_REVIVAL = 1e-4
"""The share of each row of a warm start that is spread evenly, since the traffic may have moved."""


@dataclass(frozen=True)
class Trace:
    """Checked gaps, positive and divided by their mean."""

    gaps: Floats
    summary: Summary
    lasts: Bools | None = None
    """Marks the last gap of each flow; None for an endless stream."""
    single_arrival_share: float = 0.0

    @classmethod
    def of(cls, x: ArrayLike) -> Self:
        """Zeros are spread below the smallest positive gap, as in a hyper-Erlang fit."""
        values = as_values(x)
        summary = Summary.of(values)
        positive = summary.without_zeros()
        gaps = values / summary.mean
        if summary.zeros:
            zeros = np.flatnonzero(values == 0)
            levels = (np.arange(len(zeros)) + 0.5) / len(values)
            small = positive.quantile(levels) / summary.mean
            gaps[np.random.default_rng(0).permutation(zeros)] = small
            gaps /= gaps.mean()
        np.maximum(gaps, _SHORTEST, out=gaps)
        return cls(gaps, summary)

    @classmethod
    def of_flows(cls, gaps: ArrayLike, lengths: ArrayLike) -> Self:
        if not np.size(gaps):
            raise FitError("there is no flow of two or more arrivals to fit")
        trace = cls.of(gaps)
        lasts = flow_ends(lengths, len(trace.gaps))
        single = 1 - int(np.count_nonzero(lasts)) / np.size(lengths)
        return replace(trace, lasts=lasts, single_arrival_share=single)

    def scaled(self, means: Floats) -> Floats:
        """A model's branch means in our unit, within the range that gaps can have."""
        with np.errstate(over="ignore"):
            return np.clip(means / self.summary.mean, _SHORTEST, len(self.gaps))

    def chain_of(self, model: BranchProcess, sample: Sample) -> Chain:
        means = self.scaled(model.orders / model.rates)
        plain = starts.from_marginal(sample, model.orders, means, np.ones(len(means)) / len(means))
        if isinstance(model, TMAP) == sample.endless:
            return plain
        weights = np.zeros_like(plain.moves)
        weights[:-1, :-1], weights[-1, :-1] = model.transitions, model.initial
        if isinstance(model, TMAP):
            weights[:-1, -1] = model.exits
        return Chain.of(model.orders, means, weights + _REVIVAL * plain.moves)

    def as_map(self, run: Run, orders: tuple[int, ...] | None) -> MAP:
        initial, branch_orders, rates, transitions = self._parameters(run.chain, orders)
        transitions /= transitions.sum(axis=1, keepdims=True)
        return self._reported("MAP", MAP(initial, branch_orders, rates, transitions), run)

    def as_tmap(self, run: Run, orders: tuple[int, ...] | None) -> TMAP:
        model = TMAP(*self._parameters(run.chain, orders), None, self.single_arrival_share)
        return self._reported("TMAP", model, run)

    def _parameters(
        self, chain: Chain, orders: tuple[int, ...] | None
    ) -> tuple[Floats, Ints, Floats, Floats]:
        """Branches by order, or in the sequence of `orders`; within an order, by rising rate."""
        with np.errstate(over="ignore"):
            rates = chain.orders / chain.means / self.summary.mean
        if not np.isfinite(rates).all():
            raise FitError("the gaps are too small for their rates to be held in a float")
        rank = np.lexsort((rates, chain.orders))
        if orders:
            rank[np.argsort(orders, kind="stable")] = rank.copy()
        return (
            chain.moves[-1, rank],
            chain.orders[rank],
            rates[rank],
            chain.moves[np.ix_(rank, rank)],
        )

    def _reported(self, name: str, model: Model, run: Run) -> Model:
        log_likelihood = run.log_likelihood / len(self.gaps) - math.log(self.summary.mean)
        return replace(model, report=assess(name, model.marginal(), self.summary, log_likelihood))
