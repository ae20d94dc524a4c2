"""The parameters that EM works on, and its M-step."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from streamfit.fitting.markov.settings import MOST_PHASES
from streamfit.types import Floats, Ints

FLOOR = 1e-12
"""The least probability: EM could never leave an exact zero."""

_ORDERS = np.arange(1, MOST_PHASES)
_ORDER_GAINS = (_ORDERS + 1) * np.log1p(1 / _ORDERS) - 1


@dataclass(frozen=True)
class Statistics:
    """What an E-step expects of each branch, and the log-likelihood of all the gaps."""

    counts: Floats
    """Of the moves in `Chain.moves`."""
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

    def maximise(self, statistics: Statistics, phases: int | None = None) -> Self:
        """Eqs. (21) to (23). Given `phases`, also the best orders that use no more than that."""
        visits = statistics.counts[:-1].sum(axis=1)
        visited = visits > 1e-9
        visits = np.maximum(visits, 1e-9)
        means = np.where(visited, statistics.times / visits, self.means)
        orders = self.orders
        if phases is not None:
            spreads = np.where(visited, np.log(means) - statistics.logs / visits, 1.0)
            orders = best_orders(visits, spreads, phases)
        return self.of(orders, means, statistics.counts)


def best_orders(visits: Floats, spreads: Floats, phases: int) -> Ints:
    """The orders of greatest expected log-likelihood, given ln(mean) - mean(ln) of each branch.

    Going from order r to r + 1 gains (r + 1) ln(1 + 1/r) - 1 - spread for each gap. That falls
    with r, so handing the spare phases to the largest gains is optimal.
    """
    spare = phases - len(visits)
    gains = (visits[:, None] * (_ORDER_GAINS[:spare] - spreads[:, None])).ravel()
    chosen = np.argsort(-gains, kind="stable")[:spare]
    return 1 + np.bincount(chosen[gains[chosen] > 0] // max(spare, 1), minlength=len(visits))
