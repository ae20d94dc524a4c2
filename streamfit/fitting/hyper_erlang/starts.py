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

_EMPHASES = (0.8, 0.25)
"""Nodes are shared out evenly by mass to this power: near 1 favours the body, near 0 the tails."""


class Starts:
    """Cuts the samples into consecutive slices, and gives each branch a slice's mass and mean."""

    def __init__(self, nodes: Nodes) -> None:
        self._nodes = nodes
        self._slices: dict[int, list[tuple[list[float], list[float]]]] = {}

    def placed(self, orders: Orders) -> list[Branches]:
        """Starts with these orders from the smallest values to the largest."""
        count = len(orders)
        if count not in self._slices:
            self._slices[count] = [self._cut(count, emphasis) for emphasis in _EMPHASES]
        return [
            list(zip(means, orders, weights, strict=True)) for means, weights in self._slices[count]
        ]

    def arranged(self, orders: Orders, limit: int) -> list[Branches]:
        """Starts for up to `limit` arrangements of the orders."""
        return [start for row in islice(arrangements(orders), limit) for start in self.placed(row)]

    def _cut(self, count: int, emphasis: float) -> tuple[list[float], list[float]]:
        masses = self._nodes.masses
        lengths = masses**emphasis + 1e-9
        ends = np.cumsum(lengths)
        cuts = np.arange(count + 1)[:, None] * (ends[-1] / count)
        shares = np.diff(np.clip((cuts - ends) / lengths + 1, 0.0, 1.0), axis=0) * masses
        weights = shares.sum(axis=1)
        return ((shares / weights[:, None]) @ self._nodes.x).tolist(), weights.tolist()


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
