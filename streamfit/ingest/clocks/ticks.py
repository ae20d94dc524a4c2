"""Spreads the arrivals that share a tick, so that ties do not become gaps of zero.

The n arrivals of a tick get the sorted positions of n uniform points inside it, in their order of
arrival, which is exact for Poisson traffic. Moving arrivals leaves the sum of their gaps as it
was, so the mean is kept.
"""

import math

import numpy as np

from streamfit.ingest.clocks.rounding import SUMS, unround
from streamfit.ingest.primitives import inlined, mix
from streamfit.jit import kernel
from streamfit.types import Floats, Ints

# The integers of state, and the floats, which follow those of `unround`.
DRAWS, PENDING, TIES, RUN, POSITIVES, LAST_TIE = range(6)
LEADING_GAP, OFFSET = range(SUMS, SUMS + 2)

# What moves: only ties, every arrival, or every value on its own.
MOVE_TIES, MOVE_ALL, UNROUND = range(3)

EVIDENCE = 256
"""How many of the latest positive gaps are kept to judge the tick by."""


@inlined
def _uniform(seed: int, counts: Ints) -> float:
    """The stream's next random number, strictly between 0 and 1."""
    counts[DRAWS] += 1
    bits: int = mix(mix(mix(counts[DRAWS]) ^ seed)) & (1 << 52) - 1
    return (bits + 0.5) / (1 << 52)


@inlined
def _end_tick(out: Floats, start: int, width: float, counts: Ints, reals: Floats, seed: int) -> int:
    """Write the gaps of the n waiting arrivals: n + 1 exponential spacings, scaled to `width`."""
    stop = start + int(counts[PENDING])
    total = -math.log(_uniform(seed, counts))
    for index in range(start, stop):
        out[index] = -math.log(_uniform(seed, counts))
        total += out[index]
    width, offset = width if width < np.inf else 0.0, 0.0
    for index in range(start, stop):
        out[index] = out[index] / total * width
        offset += out[index]
    out[start] += reals[LEADING_GAP]
    counts[PENDING], reals[LEADING_GAP], reals[OFFSET] = 0, 0.0, offset
    return stop


@kernel
def spread(
    gaps: Floats,
    out: Floats,
    counts: Ints,
    reals: Floats,
    evidence: Floats,
    tick: float,
    options: tuple[int, int, int, int],
) -> tuple[int, int]:
    """Spread gaps until the count of positive ones reaches `review`; returns (read, written).

    A tick never reaches past the next arrival, so no gap turns negative whatever `tick` is. Ties
    past `max_ties` in a row stay as they are.
    """
    mode, max_ties, review, seed = options
    read = written = 0
    while read < gaps.size and counts[POSITIVES] != review:
        gap = gaps[read]
        read += 1
        if gap == 0:
            counts[TIES] += 1
            counts[RUN] += 1
            counts[LAST_TIE] = counts[POSITIVES]
            if counts[RUN] <= max_ties:
                counts[PENDING] += 1
                continue
        else:
            if gap < np.inf:
                evidence[counts[POSITIVES] % EVIDENCE] = -gap if counts[RUN] else gap
                counts[POSITIVES] += 1
            counts[RUN] = 0
        if counts[PENDING]:
            written = _end_tick(out, written, tick if tick < gap else gap, counts, reals, seed)
        if mode == UNROUND:
            gap = unround(gap, tick, _uniform(seed, counts), reals)
        elif gap > 0:
            gap = gap - reals[OFFSET] if gap > reals[OFFSET] else 0.0
            reals[OFFSET] = 0.0
            if mode == MOVE_ALL:
                counts[PENDING], reals[LEADING_GAP] = 1, gap
                continue
        out[written] = gap
        written += 1
    return read, written
