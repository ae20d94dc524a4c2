"""The neighbours of a fitted model: small changes that keep the number of states."""

import math
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from streamfit.fitting.hyper_erlang.em import Branch, Branches, log_erlangs
from streamfit.fitting.hyper_erlang.nodes import Nodes
from streamfit.fitting.hyper_erlang.settings import MAX_BRANCHES
from streamfit.types import Floats

_REACH = 3
"""Branches trade with this many neighbours in the order of their means."""
_DONORS = 3
_SITES = 32
_TRIAL_WEIGHTS = np.array([1e-4, 0.003, 0.08])


class Moves:
    """Proposes starts near a model, for one set of nodes."""

    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        self._sites = np.unique(nodes.x[np.linspace(0, nodes.x.size - 1, _SITES).astype(int)])
        self._site_densities: dict[int, Floats] = {}

    def reshaped(self, branches: Branches) -> list[Branches]:
        """Neighbours with other orders."""
        moved = [*_trades(branches), *_swaps(branches), *_merges(branches)]
        if len(branches) < MAX_BRANCHES:
            moved += [*_splits(branches), *self._births(branches)]
        return moved

    def rearranged(self, branches: Branches) -> list[Branches]:
        """Neighbours with the same orders."""
        density = self._log_density(branches)
        gaps = {order: self._gaps(density, order) for order in {order for _, order, _ in branches}}
        relocated = [
            [*_without(branches, i), gap]
            for i, (_, order, _) in enumerate(branches)
            for gap in gaps[order]
        ]
        return [*_swaps(branches), *relocated]

    def _births(self, branches: Branches) -> Iterator[Branches]:
        """A new branch where the samples are worst served, made of another branch's phases."""
        density = self._log_density(branches)
        highest = max(order for _, order, _ in branches)
        for order in sorted({1, 2, 3, highest // 4, highest // 2, highest} - {0}):
            able = [i for i, branch in enumerate(branches) if branch[1] >= order]
            # A branch loses about weight / order for each phase that it gives up.
            able.sort(key=lambda i: branches[i][2] / branches[i][1])
            for born in self._gaps(density, order) if able else ():
                for i in able[:_DONORS]:
                    yield [*_without(branches, i), *_shifted(branches[i], -order), born]

    def _gaps(self, log_density: Floats, order: int) -> list[Branch]:
        """Branches of this order whose addition helps most: the best place for each weight."""
        if order not in self._site_densities:
            orders = np.full(self._sites.size, order)
            self._site_densities[order] = log_erlangs(self._nodes, self._sites, orders)
        ratios = np.exp(np.clip(self._site_densities[order] - log_density, -50.0, 50.0))
        gains = np.log(1 + _TRIAL_WEIGHTS[:, None, None] * (ratios - 1)) @ self._nodes.masses
        means = self._sites[gains.argmax(axis=1)].tolist()
        places = dict(zip(means, _TRIAL_WEIGHTS.tolist(), strict=True))
        return [(mean, order, weight) for mean, weight in places.items()]

    def _log_density(self, branches: Branches) -> Floats:
        means, orders, weights = map(np.array, zip(*branches, strict=True))
        terms = log_erlangs(self._nodes, means, orders) + np.log(weights)[:, None]
        density: Floats = np.logaddexp.reduce(terms, axis=0)
        return density


def with_exponential(branches: Branches, mean: float) -> list[Branches]:
    """Each way of taking a phase from a branch to make an exponential one with this mean."""
    return [
        [*_without(branches, i), *_shifted(branch, -1), (mean, 1, 0.01)]
        for i, branch in enumerate(branches)
    ]


def _pairs(branches: Branches) -> Iterator[tuple[int, int]]:
    return ((i, j) for i, j in combinations(range(len(branches)), 2) if j - i <= _REACH)


def _without(branches: Branches, *dropped: int) -> list[Branch]:
    return [branch for i, branch in enumerate(branches) if i not in dropped]


def _shifted(branch: Branch, phases: int) -> list[Branch]:
    """The branch with more or fewer phases; nothing if none is left."""
    mean, order, weight = branch
    return [(mean, order + phases, weight)] if order + phases else []


def _trades(branches: Branches) -> Iterator[Branches]:
    """One branch hands another a phase, or a quarter of its phases."""
    for pair in _pairs(branches):
        others = _without(branches, *pair)
        for i, j in (pair, pair[::-1]):
            for phases in sorted({1, max(1, branches[i][1] // 4)}):
                yield [*others, *_shifted(branches[i], -phases), *_shifted(branches[j], phases)]


def _swaps(branches: Branches) -> Iterator[Branches]:
    """Two branches exchange their orders."""
    for i, j in _pairs(branches):
        if difference := branches[j][1] - branches[i][1]:
            swapped = _shifted(branches[i], difference) + _shifted(branches[j], -difference)
            yield _without(branches, i, j) + swapped


def _merges(branches: Branches) -> Iterator[Branches]:
    """Two neighbours become one branch."""
    for i in range(len(branches) - 1):
        (mean, order, weight), (next_mean, next_order, next_weight) = branches[i : i + 2]
        joint_mean = mean + (next_mean - mean) * (next_weight / (weight + next_weight))
        yield [
            *_without(branches, i, i + 1),
            (joint_mean, order + next_order, weight + next_weight),
        ]


def _splits(branches: Branches) -> Iterator[Branches]:
    """A branch becomes two, a standard deviation apart."""
    for i, (mean, order, weight) in enumerate(branches):
        others, apart = _without(branches, i), math.exp(0.5 / math.sqrt(order))
        for low in sorted({order // 3, order // 2, order - order // 3} - {0, order}):
            high = order - low
            yield [*others, (mean / apart, low, weight / 2), (mean * apart, high, weight / 2)]
