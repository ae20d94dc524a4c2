"""Where EM starts: spread over the data, from a model, or one move away from another chain.

The paper starts every branch at the same mean, from which branches of one order part slowly or
never. Which order sits at which scale decides the local optimum, so there are several starts.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, pairwise

import numpy as np

from streamfit.fitting.markov.chain import Chain
from streamfit.fitting.markov.sample import Sample
from streamfit.types import Floats, Ints

_STICKINESS = 0.4
_SHAKE = 0.02
"""The share of each row that is spread evenly after a move, to revive unused transitions."""


def from_marginal(sample: Sample, orders: Ints, means: Floats, shares: Floats) -> Chain:
    """A chain with this marginal that tends to stay in its branch. All branches exit alike."""
    size = len(orders)
    ending = 0.0 if sample.endless else sample.flows / sample.count
    weights = np.zeros((size + 1, size + 1))
    weights[:-1, :-1] = (1 - ending) * (_STICKINESS * np.eye(size) + (1 - _STICKINESS) * shares)
    weights[:-1, -1], weights[-1, :-1] = ending, shares
    return Chain.of(orders, means, weights)


def by_quantiles(sample: Sample, orders: Ints) -> Chain:
    """Each branch in turn takes an equal share of the sorted gaps."""
    size, ordered = len(orders), sample.ordered
    groups = np.array_split(ordered.repeat(size) if len(ordered) < size else ordered, size)
    means = np.array([group.mean() for group in groups]) * np.geomspace(0.95, 1.05, size)
    return from_marginal(sample, orders, means, np.full(size, 1 / size))


def by_scales(sample: Sample, orders: Ints) -> Chain:
    """The branches' means rise geometrically from the short gaps to the tail."""
    low, high = np.quantile(sample.ordered, [0.1, 0.995])
    means = np.geomspace(low * 0.95, high, len(orders))
    return from_marginal(sample, orders, means, np.full(len(orders), 1 / len(orders)))


def arrangements(sample: Sample, orders: Ints, most: int) -> list[Chain]:
    """Up to `most` starts that lay these orders over the scales in different ways."""
    rising = np.sort(orders)
    generator = np.random.default_rng(0)
    shuffled = [rising[::-1], rising, *(generator.permutation(rising) for _ in range(4 * most))]
    distinct = [np.array(found) for found in dict.fromkeys(map(tuple, shuffled))]
    placings = [(place, found) for found in distinct for place in (by_quantiles, by_scales)]
    return [place(sample, found) for place, found in placings[:most]]


def swaps(chain: Chain) -> Iterator[Chain]:
    """Two branches exchange their orders."""
    for i, j in combinations(range(chain.size), 2):
        if chain.orders[i] != chain.orders[j]:
            orders = chain.orders.copy()
            orders[[i, j]] = orders[[j, i]]
            yield replace(chain, orders=orders)


def reorderings(chain: Chain, phases: int) -> Iterator[Chain]:
    """A branch gains or loses a phase. With none to spare, it gains another's. Or two swap."""
    units = np.eye(chain.size, dtype=np.int64)
    losses = [-unit for unit in units[chain.orders > 1]]
    if chain.orders.sum() < phases:
        changes = [*losses, *units]
    else:
        changes = [*losses, *(loss + unit for loss in losses for unit in units)]
    yield from (replace(chain, orders=chain.orders + change) for change in changes if change.any())
    yield from (swap for swap in swaps(chain) if np.abs(swap.orders - chain.orders).max() > 1)


def splits(chain: Chain, phases: int) -> Iterator[Chain]:
    """A branch becomes two: a faster and a slower one, or two alike that each tend to persist."""
    for i in range(chain.size):
        branches = np.append(np.arange(chain.size), i)
        states, twins = np.append(branches, chain.size), np.array([i, chain.size])
        orders = _trimmed(chain.orders[branches], phases, twins)
        for apart, persistence in ((1.8, 0.0), (1.15, 0.8)):
            means, weights = chain.means[branches], chain.moves[np.ix_(states, states)]
            means[twins] *= [1 / apart, apart]
            weights[:, twins] /= 2
            weights[np.ix_(twins, twins)] *= 1 + persistence * np.array([[1, -1], [-1, 1]])
            yield _shaken(orders, means, weights)


def additions(chain: Chain, phases: int) -> Iterator[Chain]:
    """A new exponential branch takes over the flanks of the others, which become narrower."""
    size = chain.size
    orders = _trimmed(np.append(chain.orders + 1, 1), phases, np.arange(size))
    weights = np.insert(chain.moves, size, chain.moves[:-1].mean(axis=0), axis=0)
    weights = np.insert(weights, size, weights[:, :-1].sum(axis=1) / size, axis=1)
    weights[size, size] *= 3
    for mean in np.geomspace(chain.means.min(), chain.means.max(), min(size + 1, 3)):
        yield _shaken(orders, np.append(chain.means, mean), weights.copy())


def merges(chain: Chain, visits: Floats) -> Iterator[Chain]:
    """Two branches of neighbouring means become one, which has the order of the busier."""
    visits = visits + 1e-9
    for pair in pairwise(np.argsort(chain.means)):
        dropped, kept = sorted(pair, key=lambda branch: visits[branch])
        share = visits[dropped] / (visits[dropped] + visits[kept])
        means, weights = chain.means.copy(), chain.moves.copy()
        means[kept] += share * (means[dropped] - means[kept])
        weights[kept] += share * (weights[dropped] - weights[kept])
        weights[:, kept] += weights[:, dropped]
        states = np.delete(np.arange(chain.size + 1), dropped)
        branches = states[:-1]
        yield _shaken(chain.orders[branches], means[branches], weights[np.ix_(states, states)])


def revived(chain: Chain) -> Chain:
    """The start for more data, which may need a transition that an excerpt drove to zero."""
    return _shaken(chain.orders, chain.means, chain.moves.copy())


def _trimmed(orders: Ints, phases: int, donors: Ints) -> Ints:
    """The orders cut down to `phases` states, at the expense of `donors` while they have any."""
    while orders.sum() > phases:
        donors = donors if orders[donors].max() > 1 else np.arange(len(orders))
        orders[donors[orders[donors].argmax()]] -= 1
    return orders


def _shaken(orders: Ints, means: Floats, weights: Floats) -> Chain:
    onward = weights[:, :-1]
    onward += _SHAKE * (onward.mean(axis=1, keepdims=True) - onward)
    return Chain.of(orders, means, weights)
