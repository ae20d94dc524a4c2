"""Maximum likelihood over all weights and rates, subject to three moments."""

import numpy as np

from streamfit.fitting.hyper_erlang.em import Branches, log_erlangs
from streamfit.fitting.hyper_erlang.moments import Moments, matches
from streamfit.fitting.hyper_erlang.nodes import Nodes
from streamfit.types import Floats

_POWERS = np.arange(4.0)[:, None]
_LEAST_WEIGHT = 1e-15
_REACH = 12.0
"""How far the logarithm of a weight or a mean may move."""


def maximise_matched(nodes: Nodes, start: Branches, moments: Moments) -> Branches | None:
    """The nearest optimum that has the moments, by SLSQP; None if none is reached.

    Moving two branches alone, as the paper does, leaves the others where they suited another
    model, and fails where no single pair can make up the difference.
    """
    from scipy.optimize import NonlinearConstraint, minimize  # slow to import, and few fits need it

    problem = _Problem(nodes, start, moments)
    with np.errstate(all="ignore"):
        result = minimize(
            problem.loss,
            np.zeros(problem.units.size),
            jac=True,
            method="SLSQP",
            bounds=[(-_REACH / unit, _REACH / unit) for unit in problem.units.ravel()],
            constraints=NonlinearConstraint(problem.misses, 0, 0, jac=problem.miss_slopes),
            options={"ftol": 1e-9, "maxiter": 100},
        )
        weights, means = np.exp(problem.logs(result.x))
        weights /= weights.sum()
    branches = list(zip(means.tolist(), problem.orders.tolist(), weights.tolist(), strict=True))
    return branches if matches(branches, moments) else None


class _Problem:
    """The variables are changes of ln weight and ln mean, in units that even out the curvature."""

    def __init__(self, nodes: Nodes, start: Branches, moments: Moments) -> None:
        means, orders, weights = map(np.array, zip(*start, strict=True))
        weights = np.maximum(weights / weights.sum(), _LEAST_WEIGHT)
        self.orders = orders
        self.units = 1 / np.sqrt(np.stack((weights, weights * orders)) + 1e-4)
        self._nodes, self._origin = nodes, np.log(np.stack((weights, means)))
        rising = np.cumprod(1 + _POWERS[:3] / orders, axis=0) / np.array(moments)[:, None]
        self._log_factors = np.log(np.vstack((np.ones(orders.size), rising)))

    def logs(self, variables: Floats) -> Floats:
        logs: Floats = self._origin + self.units * variables.reshape(2, -1)
        return logs

    def loss(self, variables: Floats) -> tuple[float, Floats]:
        """The negative log-likelihood, up to a constant, and its gradient."""
        log_weights, log_means = self.logs(variables)
        means, masses = np.exp(log_means), self._nodes.masses
        terms = log_erlangs(self._nodes, means, self.orders) + log_weights[:, None]
        peaks = terms.max(axis=0)
        shares = np.exp(terms - peaks)
        totals = shares.sum(axis=0)
        shares *= masses / totals
        held = shares.sum(axis=1)
        slopes = np.stack((held, self.orders * (shares @ self._nodes.x / means - held)))
        return -float(masses @ (peaks + np.log(totals))), -(self.units * slopes).ravel()

    def misses(self, variables: Floats) -> Floats:
        """ln(model / sample) for the total weight and the three moments."""
        misses: Floats = np.log(self._contributions(variables).sum(axis=1))
        return misses

    def miss_slopes(self, variables: Floats) -> Floats:
        shares = self._contributions(variables)
        shares /= shares.sum(axis=1, keepdims=True)
        slopes: Floats = np.hstack((shares, _POWERS * shares)) * self.units.ravel()
        return slopes

    def _contributions(self, variables: Floats) -> Floats:
        log_weights, log_means = self.logs(variables)
        contributions: Floats = np.exp(self._log_factors + log_weights + _POWERS * log_means)
        return contributions
