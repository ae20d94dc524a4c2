"""What MAPs and TMAPs share: Erlang branches, and a Markov chain that picks one for each gap.

Bražėnas, Horváth and Telek, "Efficient implementations of the EM-algorithm for transient
Markovian arrival processes", section 3. Equation numbers here and in the subclasses are theirs.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from streamfit.errors import InputError
from streamfit.jit import kernel
from streamfit.models.arguments import set_read_only
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.models.report import FitReport
from streamfit.types import Bools, Document, Floats, Ints

ROUNDING = 1e-3
"""How far from 1 probabilities may sum, so that parameters can be written with a few digits."""


@dataclass(frozen=True, eq=False)
class BranchProcess(ABC):
    """Branch i draws a gap from Erlang(orders[i], rates[i]); transitions[i, j] picks the next."""

    initial: Floats
    orders: Ints
    rates: Floats
    transitions: Floats
    report: FitReport | None = None

    def __post_init__(self) -> None:
        first = HyperErlang(self.initial, self.orders, self.rates)
        size = len(first.rates)
        try:
            transitions = np.array(self.transitions, dtype=np.float64, order="C")
        except (TypeError, ValueError, OverflowError):
            transitions = np.empty(0)
        if transitions.shape != (size, size) or not ((transitions >= 0) & (transitions <= 2)).all():
            raise InputError(f"transitions must be a {size} by {size} matrix of probabilities")
        set_read_only(self, transitions=self._checked_rows(transitions))
        set_read_only(self, initial=first.weights, orders=first.orders, rates=first.rates)

    @abstractmethod
    def _checked_rows(self, transitions: Floats) -> Floats:
        """The transitions with rounding removed from their row sums, or an InputError."""

    @property
    @abstractmethod
    def shares(self) -> Floats:
        """The long-run share of the gaps that each branch draws."""

    @property
    def phases(self) -> int:
        return int(self.orders.sum())

    def marginal(self) -> HyperErlang:
        """The distribution of a gap picked at random."""
        return HyperErlang(self.shares, self.orders, self.rates)

    def mean(self) -> float:
        """The mean gap. For a TMAP this is Eq. (5)."""
        return float(self.shares @ (self.orders / self.rates))

    def moment(self, order: int) -> float:
        """A raw moment of a gap picked at random."""
        return self.marginal().moment(order)

    def matrices(self) -> tuple[Floats, Floats, Floats]:
        """(alpha, D0, D1) over phases. A TMAP ends at the rates -(D0 + D1) 1, with an arrival."""
        alpha, hidden = HyperErlang(self.initial, self.orders, self.rates).matrices()
        lasts = np.cumsum(self.orders) - 1
        arrivals = np.zeros_like(hidden)
        arrivals[np.ix_(lasts, lasts + 1 - self.orders)] = self.rates[:, None] * self.transitions
        return alpha, hidden, arrivals

    def to_document(self) -> Document:
        return {
            "initial": self.initial.tolist(),
            "orders": self.orders.tolist(),
            "rates": self.rates.tolist(),
            "transitions": self.transitions.tolist(),
        } | (self.report.to_document() if self.report else {})

    def _log_likelihood(self, gaps: Floats, ends: Bools, exits: Floats) -> float:
        """Eq. (8) per gap, where a flow ends after each gap that `ends` marks."""
        if gaps.ndim != 1 or not len(gaps) or not (np.isfinite(gaps) & (gaps >= 0)).all():
            raise InputError("gaps must be one or more finite numbers, none of them negative")
        branches = self.initial.copy(), self.orders.copy(), self.rates.copy()
        return _forward(gaps, ends, exits, *branches, self.transitions.copy()) / len(gaps)

    def _draw_branches(self, first: int, size: int, rng: np.random.Generator) -> tuple[Ints, int]:
        """The next `size` states of the chain and the one after them.

        The state one past the last branch stands between two flows, and draws no gap.
        """
        rows = np.cumsum(np.vstack([self.transitions, self.initial]), axis=1)
        rows[rows >= np.maximum(rows[:, -1:], 1 - 1e-12)] = np.inf  # a full row never exits
        states = np.empty(size, dtype=np.int64)
        return states, _walk(rows, first, rng.random(size), states)

    def _draw_gaps(self, branches: Ints, rng: np.random.Generator) -> Floats:
        return rng.standard_gamma(self.orders[branches]) / self.rates[branches]


@kernel
def _walk(cumulative: Floats, state: int, uniforms: Floats, states: Ints) -> int:
    for k in range(len(uniforms)):
        following = 0
        for j in range(cumulative.shape[1]):
            following += uniforms[k] >= cumulative[state, j]
        state = states[k] = following
    return state


@kernel
def _forward(
    gaps: Floats,
    ends: Bools,
    exits: Floats,
    initial: Floats,
    orders: Ints,
    rates: Floats,
    transitions: Floats,
) -> float:
    """Eq. (13), with the forward vector rescaled in log space so that exact zeros are safe."""
    size = len(rates)
    constants, predicted, joint = rates.copy(), initial.copy(), initial.copy()
    for i in range(size):
        constants[i] = orders[i] * math.log(rates[i]) - math.lgamma(orders[i])
    total = 0.0
    for k in range(len(gaps)):
        top, log_gap = -math.inf, math.log(gaps[k])
        for i in range(size):
            weight = predicted[i] * exits[i] if ends[k] else predicted[i]
            joint[i] = math.log(weight) + constants[i] - rates[i] * gaps[k]
            if orders[i] > 1:
                joint[i] += (orders[i] - 1) * log_gap
            top = max(top, joint[i])
        if top == -math.inf:
            return top
        scale = 0.0
        for i in range(size):
            joint[i] = math.exp(joint[i] - top)
            scale += joint[i]
        total += top + math.log(scale)
        for j in range(size):
            inflow = 0.0
            for i in range(size):
                inflow += joint[i] * transitions[i, j]
            predicted[j] = initial[j] if ends[k] else inflow / scale
    return total
