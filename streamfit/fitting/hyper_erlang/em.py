"""Running EM on many candidate models at once."""

import math
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple, TypeAlias

import numpy as np

from streamfit.fitting.hyper_erlang.kernels import POINT_ROWS, run_em
from streamfit.fitting.hyper_erlang.nodes import Nodes
from streamfit.fitting.hyper_erlang.settings import MAX_PHASES
from streamfit.types import Floats, Ints

Branch: TypeAlias = tuple[float, int, float]
"""Mean, order and weight. Plain tuples, because a search makes many thousands."""
Branches: TypeAlias = Sequence[Branch]
"""A model in the nodes' unit. The weights need not add up to 1."""

_LOG_FACTORIALS = np.array([math.lgamma(n + 1) for n in range(MAX_PHASES + 1)])
_SHARPENING = np.array(
    [math.inf] + [(r + 1) * math.log1p(1 / r) - 1 for r in range(1, MAX_PHASES + 1)]
)


class Fit(NamedTuple):
    """A model, its branches sorted by mean, and its log-likelihood per sample."""

    score: float
    branches: Branches

    @property
    def orders(self) -> tuple[int, ...]:
        """The orders, from the fastest branch to the slowest."""
        return tuple(order for _, order, _ in self.branches)


def improve(
    nodes: Nodes,
    starts: Sequence[Branches],
    tolerance: float,
    *,
    keep: int = 1,
    max_cycles: int = 300,
    free_orders: bool = False,
) -> list[Fit]:
    """Run EM from each start, and return the best `keep` different results, best first.

    EM stops on the absolute gain per sample, since a relative gain depends on the unit. With
    `free_orders` it also moves phases between branches.
    """
    if not starts:
        return []
    sizes = [len(start) for start in starts]
    bounds, widest = np.cumsum([0, *sizes]), max(sizes)
    flat = chain.from_iterable(chain.from_iterable(starts))
    means, stages, weights = np.fromiter(flat, np.float64, 3 * bounds[-1]).reshape(-1, 3).T
    log_rates = np.log(stages) - np.log(means)
    parameters = np.column_stack((np.log(np.maximum(weights, 1e-300)), log_rates))
    orders, scores = stages.astype(np.int64), np.empty(len(starts))
    run_em(
        nodes.x,
        nodes.logs,
        nodes.masses,
        bounds,
        orders,
        parameters.ravel(),
        scores,
        tolerance,
        max_cycles,
        free_orders,
        _LOG_FACTORIALS,
        _SHARPENING,
        np.empty((4, 2 * widest)),
        np.empty((POINT_ROWS + widest, nodes.x.size)),
        np.empty(widest),
    )
    weights, means = np.exp(parameters[:, 0]), orders * np.exp(-parameters[:, 1])

    def result(index: int) -> Fit:
        own = slice(bounds[index], bounds[index + 1])
        branches = zip(
            means[own].tolist(), orders[own].tolist(), weights[own].tolist(), strict=True
        )
        return Fit(float(scores[index]), sorted(branches))

    return distinct(map(result, np.argsort(-scores, kind="stable").tolist()), keep)


def evaluate(nodes: Nodes, models: Sequence[Branches]) -> list[Fit]:
    """The most likely of the models, unchanged."""
    return improve(nodes, models, 0.0, max_cycles=0)


def distinct(ranked: Iterable[Fit], keep: int) -> list[Fit]:
    """The first `keep` fits, leaving out those that reached the same optimum as an earlier one."""
    kept: list[Fit] = []
    latest: dict[tuple[int, ...], float] = {}
    for fit in ranked:
        orders = fit.orders
        if latest.get(orders, math.inf) - fit.score > 1e-3:
            latest[orders] = fit.score
            kept.append(fit)
            if len(kept) == keep:
                break
    return kept


def log_erlangs(nodes: Nodes, means: Floats, orders: Ints) -> Floats:
    """ln(x f(x)) for each Erlang density f (rows) and each node x (columns)."""
    logs = np.minimum((np.log(orders) - np.log(means))[:, None] + nodes.logs, 600.0)
    terms: Floats = orders[:, None] * logs - np.exp(logs) - _LOG_FACTORIALS[orders - 1, None]
    return terms
