"""The parameters that EM works on, and its M-step."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from streamfit.fitting.markov.settings import MOST_PHASES
from streamfit.types import Floats, Ints

FLOOR = 1e-12
"""The least probability: EM could never leave an exact zero."""

_UNVISITED = 1e-9
_ORDERS = np.arange(1, MOST_PHASES)
_ORDER_GAINS = (_ORDERS + 1) * np.log1p(1 / _ORDERS) - 1


@dataclass(frozen=True)
class Statistics:
    """What an E-step expects of each branch, and the log-likelihood of all the gaps."""

    counts: Floats
    """Of the moves in `Chain.moves`."""
    visits: Floats
    times: Floats
    logs: Floats
    log_likelihood: float


@dataclass(frozen=True)
class Chain:
    """A MAP or TMAP whose unit of time is the mean gap."""

    orders: Ints
    means: Floats
    moves: Floats
    """Between the branches and one more state, which stands between flows.

    So the last row is the initial vector, and the last column holds the exit probabilities.
    """

    @classmethod
    def of(cls, orders: Ints, means: Floats, weights: Floats) -> Self:
        """The chain whose moves are proportional to `weights` in each row."""
        weights = weights + 1e-200
        moves = np.maximum(weights / weights.sum(axis=1, keepdims=True), FLOOR)
        moves[-1, -1] = 0
        return cls(orders, means, moves / moves.sum(axis=1, keepdims=True))

    @property
    def size(self) -> int:
        return len(self.orders)

    def coordinates(self) -> Floats:
        """A vector in which EM's path is fairly straight, also as a probability goes to zero."""
        return np.concatenate([np.log(self.means) / 2, np.sqrt(self.moves).ravel()])

    def at(self, coordinates: Floats) -> Self:
        means = np.exp(2 * np.clip(coordinates[: self.size], -60, 60))
        return self.of(self.orders, means, coordinates[self.size :].reshape(self.moves.shape) ** 2)

    def gradient(self, statistics: Statistics) -> Floats:
        """Of the log-likelihood, in `coordinates`. It equals that of EM's expected one."""
        totals = statistics.counts.sum(axis=1, keepdims=True)
        by_means = self.orders * (statistics.times / self.means - totals[:-1, 0])
        by_moves = (statistics.counts - totals * self.moves) / np.sqrt(self.moves + 1e-200)
        return np.append(2 * by_means, 2 * by_moves)

    def maximise(self, statistics: Statistics, phases: int | None = None) -> Self:
        """Eqs. (21) to (23). Given `phases`, also the best orders that use no more than that."""
        orders = self.orders if phases is None else self.best_orders(statistics, phases)
        return self.of(orders, self._best_means(statistics), statistics.counts)

    def best_orders(self, statistics: Statistics, phases: int) -> Ints:
        """The orders of greatest expected log-likelihood that have at most `phases` states.

        Going from order r to r + 1 gains (r + 1) ln(1 + 1/r) - 1 - ln(mean) + mean(ln) for each
        gap. That falls with r, so handing the spare phases to the largest gains is optimal.
        """
        spare, visits = phases - self.size, statistics.visits
        costs = visits * np.log(self._best_means(statistics)) - statistics.logs + _UNVISITED
        gains = (visits[:, None] * _ORDER_GAINS[:spare] - costs[:, None]).ravel()
        chosen = np.argsort(-gains, kind="stable")[:spare]
        raised = chosen[gains[chosen] > 0] // max(spare, 1)
        orders: Ints = 1 + np.bincount(raised, minlength=self.size)
        return orders

    def _best_means(self, statistics: Statistics) -> Floats:
        """A branch that nothing visits keeps its mean."""
        visited = statistics.visits > _UNVISITED
        means = self.means.copy()
        np.divide(statistics.times, statistics.visits, out=means, where=visited)
        return means
