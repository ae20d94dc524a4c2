"""The most likely model that has the samples' first three moments (the paper's section 4.2)."""

import math
from collections.abc import Sequence

import numpy as np

from streamfit.errors import FitError
from streamfit.fitting.hyper_erlang.constrained import maximise_matched
from streamfit.fitting.hyper_erlang.em import Branches, Fit, distinct, evaluate, improve
from streamfit.fitting.hyper_erlang.moments import Moments, adjustments, least_order, two_branches
from streamfit.fitting.hyper_erlang.nodes import Nodes

_ALTERNATIONS = 3
_FINALISTS = 3
_WIDEST_RANGE = 1e80


class Matcher:
    """Combines moment matching with EM. A method returns no fit where it finds no match."""

    def __init__(self, nodes: Nodes, highest_order: int) -> None:
        """Raises FitError if no model whose orders go up to `highest_order` can match."""
        if nodes.x[-1] / _WIDEST_RANGE > nodes.x[0]:
            raise FitError("the values span more than 80 orders of magnitude")
        self._nodes = nodes
        first, second, third = (float(nodes.masses @ nodes.x**k) for k in (1, 2, 3))
        self._moments: Moments = first, second, third
        if not highest_order > least_order(self._moments):
            raise FitError(_too_low(self._moments, highest_order))

    def adjust(self, models: Sequence[Branches]) -> list[Fit]:
        """Strategy (i): move the best pair of branches, and alternate that with EM."""
        matched: list[Fit] = []
        for branches in models:
            for _ in range(_ALTERNATIONS):
                if not (best := self._best_pair(branches)):
                    break
                matched += best
                branches = self._after_em(best[0])
        return matched

    def grow(self, body: Branches, tail: int) -> list[Fit]:
        """Strategy (ii): `tail` times, add an exponential branch, match, and run EM."""
        matched: list[Fit] = []
        for _ in range(tail):
            slowest = max(mean for mean, _, _ in body)
            matched = self._best_pair([*body, (slowest, 1, 0.0)])
            body = self._after_em(matched[0]) if matched else [*body, (2 * slowest, 1, 1e-3)]
        return matched + self.adjust([body])

    def pairs(self, phases: int) -> list[Fit]:
        """The best matches with just two branches. If any model matches, one of these does."""
        lows = range(1, phases // 2 + 1)
        models = [pair for low in lows for pair in two_branches(self._moments, low, phases - low)]
        return evaluate(self._nodes, models)

    def best(self, matched: list[Fit], unmatched: Sequence[Branches]) -> Fit:
        """The most likely model after letting every branch move, with the moments held."""
        matched = distinct(sorted(matched, reverse=True), _FINALISTS)
        starts = [*(fit.branches for fit in matched), *unmatched]
        moved = (maximise_matched(self._nodes, start, self._moments) for start in starts)
        matched += evaluate(self._nodes, [branches for branches in moved if branches])
        if not matched:
            raise FitError("no weights and rates were found that give them with these orders")
        return max(matched)

    def _best_pair(self, branches: Branches) -> list[Fit]:
        return evaluate(self._nodes, list(adjustments(branches, self._moments)))

    def _after_em(self, fit: Fit) -> Branches:
        return improve(self._nodes, [fit.branches], 1e-6)[0].branches


def _too_low(moments: Moments, highest_order: int) -> str:
    """Why Eq. 10 rules a match out."""
    needed = least_order(moments)
    scv = moments[1] / moments[0] ** 2 - 1
    if scv < 1e-9:
        return "the values hardly vary, and a hyper-Erlang always does"
    if not needed < 1e6:
        return "the positive values hardly vary, and a hyper-Erlang's always do"
    cause = (
        f"an SCV of {scv:.3g}"
        if np.isclose(needed * scv, 1)
        else "a third moment this small beside the second"
    )
    order = math.floor(needed) + 1
    return (
        f"{cause} needs a branch of order {order} or more and a second branch "
        f"({order + 1} phases), but the highest order possible here is {highest_order}"
    )
