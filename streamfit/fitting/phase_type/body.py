"""The body: the CF1 that, beside a fixed tail, is closest to the target.

The paper takes numerical derivatives and moves by the simplex method. Here the gradient is exact
and the optimiser is quasi-Newton. Its variables are the square roots of the initial
probabilities, the log of the slowest rate, and the log ratios of neighbouring rates.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from streamfit.fitting.phase_type import kernels
from streamfit.fitting.phase_type.canonical import Canonical
from streamfit.fitting.phase_type.distances import Grid, loss_for
from streamfit.fitting.phase_type.settings import Distance
from streamfit.fitting.phase_type.tail import Tail
from streamfit.fitting.phase_type.target import Target
from streamfit.types import Floats

_HEAT = 25
_FINAL = 600
_LEAST_ROOT = 3e-4
"""Of a start's probabilities, since the gradient by a square root vanishes at zero."""


class Body:
    """The problem of fitting a body to one target by one distance."""

    def __init__(self, target: Target, tail: Tail, distance: Distance) -> None:
        self._grid = grid = Grid.over(target)
        self._loss = loss_for(distance, target, grid)
        self._weight = 1 - float(tail.weights.sum())
        self._tail_density = tail.density(grid.times, target.discrete)
        self._tail_survival = tail.sf(grid.times)
        self._slowest = -math.log(grid.times[-1])
        self._fastest = math.log(40 if target.discrete else 1000 / grid.times[1])

    def distance(self, body: Canonical) -> float:
        return self.evaluate(body)[0]

    def evaluate(self, body: Canonical) -> tuple[float, Floats, Floats]:
        """The loss, and its derivatives by the initial probabilities and by the log rates."""
        grid, size = self._grid, len(body.rates)
        rates = body.rates * grid.tick
        ladder, by_ladder = np.zeros((2, grid.levels[-1] + 1, size, size))
        states, by_states = np.zeros((2, len(grid.times), size))
        states[0] = self._weight * body.initial
        kernels.propagate(rates, grid.levels, ladder, states)
        ending = -math.expm1(-rates[-1]) / grid.tick
        loss, by_density, by_survival = self._loss(
            states[:, -1] * ending + self._tail_density,
            states @ np.ones(size) + self._tail_survival,
        )
        by_states.T[:] = by_survival
        by_states[:, -1] += by_density * ending
        kernels.pull_back(grid.levels, ladder, states, by_states, by_ladder)
        by_leaving = -by_ladder[0].diagonal()
        by_leaving[:-1] += by_ladder[0].diagonal(1)
        by_leaving[-1] += np.sum(by_density * states[:, -1]) / grid.tick
        return loss, self._weight * by_states[0], by_leaving * np.exp(-rates) * rates

    def best(self, starts: Iterable[Canonical], final: int = _FINAL) -> Canonical:
        """The starts race, and the worse half drops out after each heat."""
        runs = [(math.inf, self._variables(start)) for start in starts]
        iterations = _HEAT
        while len(runs) > 1:
            runs = sorted((self._descend(at, iterations) for _, at in runs), key=lambda r: r[0])
            del runs[(len(runs) + 1) // 2 :]
            iterations += _HEAT // 2
        return self._body(self._descend(runs[0][1], final)[1])

    def _descend(self, variables: Floats, iterations: int) -> tuple[float, Floats]:
        from scipy.optimize import minimize  # slow to import, and most daemons never need it

        size = len(variables) // 2
        bounds = [(-2.0, 2.0)] * size + [(self._slowest, self._fastest)] + [(0, 40)] * (size - 1)
        options: Any = {"maxiter": iterations, "ftol": 1e-10}
        found = minimize(
            self._objective, variables, jac=True, method="SLSQP", bounds=bounds, options=options
        )
        return float(found.fun), found.x

    def _variables(self, body: Canonical) -> Floats:
        logs = np.clip(np.log(body.rates), self._slowest, self._fastest)
        return np.append(np.sqrt(body.initial).clip(_LEAST_ROOT), np.diff(logs, prepend=0.0))

    def _body(self, variables: Floats) -> Canonical:
        roots, ratios = variables.reshape(2, -1)
        logs = np.minimum(np.cumsum(ratios), self._fastest)
        return Canonical(roots**2 / (roots @ roots), np.exp(logs))

    def _objective(self, variables: Floats) -> tuple[float, Floats]:
        roots, ratios = variables.reshape(2, -1)
        body = self._body(variables)
        loss, by_initial, by_logs = self.evaluate(body)
        by_roots = 2 * roots * (by_initial - by_initial @ body.initial) / (roots @ roots)
        by_logs[np.cumsum(ratios) > self._fastest] = 0
        return loss, np.concatenate([by_roots, np.cumsum(by_logs[::-1])[::-1]])
