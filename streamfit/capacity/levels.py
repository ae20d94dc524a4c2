"""The stationary distribution of a finite quasi-birth-death process, in time linear in its size.

Levels are censored away from the top down. As in the algorithm of Grassmann, Taksar and Heyman,
a diagonal is always found as the sum of a row's other rates. Nothing is ever subtracted, so a
probability of 1e-200 is as precise as one of 0.5, at any load.
"""

import math

import numpy as np

from streamfit.jit import kernel
from streamfit.types import Floats


def stationary(
    start: Floats, idle: Floats, busy: Floats, up: Floats, down: Floats, servers: int, top: int
) -> Floats:
    """The probability of each level from 0 to `top` (rows) and phase (columns).

    The matrices hold rates between phases: `idle` within level 0, `busy` within the others, `up`
    to the next level (at the top, to the same) and min(level, servers) * `down` to the one before.
    The diagonals of `idle` and `busy` are ignored. `start` matters only in a reducible chain.
    """
    phases = len(start)
    stays = np.empty((top + 1, phases, phases))
    stays[0], stays[1:] = idle, busy
    stays[top] += up
    _censor(stays, up, down, down.sum(axis=1), servers, np.empty(phases))
    # With a vanishing exit rate, the time spent in each phase of level 0 is its stationary vector.
    _invert(stays[0], np.full(phases, 1e-100 * up.max()))
    shares, log_scales = np.zeros((top + 1, phases)), np.zeros(top + 1)
    shares[0] = start @ stays[0] / (start @ stays[0]).sum()
    _climb(stays, up, shares, log_scales, np.empty(phases))
    shares *= np.exp(log_scales - log_scales.max())[:, None]
    return shares / float(shares.sum())


@kernel
def _censor(
    stays: Floats, up: Floats, down: Floats, leaving: Floats, servers: int, row: Floats
) -> None:
    """Turn each level's rates into the mean time in its phases before the level below is reached.

    The level below gains the excursions through it: up @ stays[level] @ down.
    """
    phases = len(row)
    for level in range(len(stays) - 1, 0, -1):
        serving = min(level, servers)
        times, below = stays[level], stays[level - 1]
        for i in range(phases):
            row[i] = serving * leaving[i]
        _invert(times, row)
        for i in range(phases):
            for j in range(phases):
                row[j] = 0.0
            for k in range(phases):
                if up[i, k] > 0:
                    _add(row, up[i, k] * serving, times[k])
            for k in range(phases):
                if leaving[k] > 0 and row[k] > 0:
                    _add(below[i], row[k], down[k])


@kernel
def _invert(rates: Floats, exits: Floats) -> None:
    """Replace the rates of a transient chain by (-Q)^-1, by Gauss-Jordan elimination in place."""
    phases = len(exits)
    for k in range(phases):
        pivot = rates[k]
        total = exits[k]
        for j in range(k + 1, phases):
            total += pivot[j]
        pivot[k] = 1.0
        for j in range(phases):
            pivot[j] /= total
        exits[k] /= total
        for i in range(phases):
            factor = rates[i, k]
            if i != k and factor > 0:
                rates[i, k] = 0.0
                exits[i] += factor * exits[k]
                _add(rates[i], factor, pivot)


@kernel
def _climb(stays: Floats, up: Floats, shares: Floats, log_scales: Floats, row: Floats) -> None:
    """shares[n] = shares[n - 1] @ up @ stays[n], with each level's total kept apart as a log."""
    phases = len(row)
    for level in range(1, len(stays)):
        for j in range(phases):
            row[j] = 0.0
        for k in range(phases):
            _add(row, shares[level - 1, k], up[k])
        for k in range(phases):
            _add(shares[level], row[k], stays[level, k])
        total = 0.0
        for j in range(phases):
            total += shares[level, j]
        for j in range(phases):
            shares[level, j] /= total
        log_scales[level] = log_scales[level - 1] + math.log(total)


@kernel
def _add(target: Floats, factor: float, source: Floats) -> None:
    for j in range(len(target)):
        target[j] += factor * source[j]
