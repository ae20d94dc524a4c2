"""Starting points for EM. Which order sits at which scale decides the optimum that it finds."""

import math
import random
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import numpy as np

from streamfit.fitting.hyper_erlang.em import Branches
from streamfit.fitting.hyper_erlang.nodes import Nodes
from streamfit.fitting.hyper_erlang.structures import Orders

_EMPHASES = np.array([[0.8], [0.25]])
"""Nodes are shared out evenly by mass to this power: near 1 favours the body, near 0 the tails."""


class Starts:
    """Cuts the samples into consecutive slices, and gives each branch a slice's mass and mean."""

    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        lengths = nodes.masses**_EMPHASES + 1e-9
        self._lengths = (lengths / lengths.sum(axis=1, keepdims=True))[:, None]
        self._beginnings = np.cumsum(self._lengths, axis=2) - self._lengths
        self._slices: dict[int, list[tuple[list[float], list[float]]]] = {}

    def placed(self, orders: Orders) -> list[Branches]:
        """Starts with these orders from the smallest values to the largest."""
        count = len(orders)
        if count not in self._slices:
            self._slices[count] = self._cut(count)
        return [
            list(zip(means, orders, weights, strict=True)) for means, weights in self._slices[count]
        ]

    def arranged(self, orders: Orders, limit: int) -> list[Branches]:
        """Starts for up to `limit` arrangements of the orders."""
        return [start for row in islice(arrangements(orders), limit) for start in self.placed(row)]

    def _cut(self, count: int) -> list[tuple[list[float], list[float]]]:
        """The slices' means and masses, for each emphasis. A node can straddle slices."""
        cuts = np.arange(count + 1)[:, None] / count
        before = ((cuts - self._beginnings) / self._lengths).clip(0.0, 1.0)
        shares = (before[:, 1:] - before[:, :-1]) * self._nodes.masses
        weights = shares.sum(axis=2)
        means = (shares / weights[..., None]) @ self._nodes.x
        return list(zip(means.tolist(), weights.tolist(), strict=True))


def arrangements(orders: Orders) -> Iterator[Orders]:
    """Every different permutation: falling, peaked and rising first, then the rest at random."""
    rising = tuple(sorted(orders))
    usual = dict.fromkeys((rising[::-1], rising[::2] + rising[1::2][::-1], rising))
    yield from usual
    repeats = math.prod(map(math.factorial, Counter(orders).values()))
    total = math.factorial(len(orders)) // repeats
    seen, shuffler = set(usual), random.Random(0)
    while len(seen) < total:
        row = tuple(shuffler.sample(rising, len(rising)))
        if row not in seen:
            seen.add(row)
            yield row
