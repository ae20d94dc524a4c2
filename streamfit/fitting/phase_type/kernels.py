"""A chain of phases in a row on a grid of times, and the exact gradient of any function of that.

Phase i moves on to phase i + 1 with a probability of 1 - exp(-rates[i]) a tick. Every step of
the grid is a power of two of ticks, so a ladder of squared matrices crosses any range of times
with one vector-matrix product a node. Nothing is subtracted and the diagonals are exact, so
rates that are 15 orders of magnitude apart cost no accuracy and hardly any time.
"""

import math

from streamfit.jit import kernel
from streamfit.types import Floats, Ints


@kernel(reorder=True)
def propagate(rates: Floats, levels: Ints, ladder: Floats, states: Floats) -> None:
    """ladder[k] = B^(2^k), and states[g + 1] = states[g] ladder[levels[g]], from states[0].

    All else in both arrays starts as zero.
    """
    size = len(rates)
    for i in range(size - 1):
        ladder[0, i, i + 1] = -math.expm1(-rates[i])
    ticks = 1.0
    for k in range(len(ladder)):
        for i in range(size):
            for via in range(i, size if k else 0):
                entry = ladder[k - 1, i, via]
                for j in range(size):
                    ladder[k, i, j] += entry * ladder[k - 1, via, j]
            ladder[k, i, i] = math.exp(-rates[i] * ticks)
        ticks *= 2
    for g in range(len(levels)):
        k = levels[g]
        for i in range(size):
            share = states[g, i]
            if share > 1e-280:  # fast phases are empty over most of a long grid
                for j in range(size):
                    states[g + 1, j] += share * ladder[k, i, j]


@kernel(reorder=True)
def pull_back(
    levels: Ints, ladder: Floats, states: Floats, by_states: Floats, by_ladder: Floats
) -> None:
    """The reverse of `propagate`, given a loss's direct derivatives by each state.

    It leaves the total derivatives by the initial vector in by_states[0], and by the matrix B in
    the upper triangle of by_ladder[0].
    """
    size = states.shape[1]
    for g in range(len(levels) - 1, -1, -1):
        k = levels[g]
        for i in range(size):
            share, total = states[g, i], 0.0
            for j in range(size):
                total += ladder[k, i, j] * by_states[g + 1, j]
                by_ladder[k, i, j] += share * by_states[g + 1, j]
            by_states[g, i] += total
    for k in range(len(ladder) - 2, -1, -1):
        for i in range(size):
            for via in range(i, size):
                entry, total = ladder[k, i, via], 0.0
                for j in range(size):
                    total += by_ladder[k + 1, i, j] * ladder[k, via, j]
                    by_ladder[k, via, j] += entry * by_ladder[k + 1, i, j]
                by_ladder[k, i, via] += total
