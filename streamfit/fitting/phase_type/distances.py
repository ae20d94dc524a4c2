"""Table 2 of the paper: three distances from a target, on a grid, with their derivatives."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from streamfit.fitting.phase_type.settings import Distance
from streamfit.fitting.phase_type.target import Target
from streamfit.types import Floats, Ints

Loss: TypeAlias = Callable[[Floats, Floats], tuple[float, Floats | float, Floats | float]]
"""From a model's density and survival at the nodes: a distance, and its derivatives by both."""

_NODES_AN_OCTAVE = 32
_FINE_LEVELS = 20
"""A continuous model is computed as a discrete one, with 2^20 ticks to the grid's first step."""
_WIDEST = 2.0**70
_LEAST_DENSITY = 1e-250


@dataclass(frozen=True)
class Grid:
    """Times from 0: 64 equal steps, and then steps that double after each 32."""

    times: Floats
    levels: Ints
    """Each step is 2^level ticks."""
    tick: float

    @classmethod
    def over(cls, target: Target) -> Self:
        end = 4 * float(target.bins.means[-1])
        first, fine = 1.0, 0
        if not target.discrete:
            first = min(target.isf(0.999) / _NODES_AN_OCTAVE, float(target.bins.means[0]))
            first, fine = max(first, end / _WIDEST), _FINE_LEVELS
        octaves = max(math.ceil(math.log2(end / first / _NODES_AN_OCTAVE)), 1)
        doublings = np.append(0, np.arange(octaves)).repeat(_NODES_AN_OCTAVE)
        times = np.append(0.0, np.cumsum(first * 2.0**doublings))
        return cls(times, doublings + fine, first / 2**fine)


def loss_for(distance: Distance, target: Target, grid: Grid) -> Loss:
    """The areas are returned as logarithms, so that one tolerance suits all three distances."""
    return {"entropy": _entropy, "pdf": _pdf_area, "cdf": _cdf_area}[distance](target, grid.times)


def _entropy(target: Target, times: Floats) -> Loss:
    """The cross entropy, each bin's share being split between the nodes around its mean."""
    means = target.bins.means
    places = means - 1 if target.discrete else np.maximum(means, times[1])
    position = np.interp(places, times, np.arange(len(times)))
    below = np.floor(position).astype(np.int64)
    weights = np.bincount(below, target.shares * (below + 1 - position), len(times))
    weights += np.bincount(below + 1, target.shares * (position - below), len(times))

    def loss(density: Floats, _: Floats) -> tuple[float, Floats, float]:
        density = density + _LEAST_DENSITY
        return -float(weights @ np.log(density)), -weights / density, 0.0

    return loss


def _pdf_area(target: Target, times: Floats) -> Loss:
    """The sum over cells of |model's mass - target's|, rounded off at zero to have a gradient.

    Samples have no density, so for them the cells are those of a histogram: 2 n^0.4 of equal
    share, and besides none wider than an octave.
    """
    survival = target.sf(times)
    edges = np.arange(len(times))
    if not target.exact and not target.discrete:
        cells = np.floor(survival * 2 * target.bins.count**0.4 - 1e-9)
        moves = np.diff(cells) != 0
        ends = (survival[1:] == 0) & (survival[:-1] > 0)
        edges = np.flatnonzero(np.append(True, moves | ends) | (edges % _NODES_AN_OCTAVE == 0))
    masses = -np.diff(survival[edges], append=0.0)
    softness = (0.003 * masses + 1e-9) ** 2

    def loss(_: Floats, model: Floats) -> tuple[float, float, Floats]:
        excess = -np.diff(model[edges], append=0.0) - masses
        sizes = np.sqrt(excess**2 + softness)
        total = float(sizes.sum())
        by_survival = np.zeros(len(times))
        by_survival[edges] = np.diff(excess / sizes, prepend=0.0) / total
        return math.log(total), 0.0, by_survival

    return loss


def _cdf_area(target: Target, times: Floats) -> Loss:
    """The integral of the squared difference of the CDFs."""
    survival, widths = target.sf(times), np.gradient(times)

    def loss(_: Floats, model: Floats) -> tuple[float, float, Floats]:
        weighted = (model - survival) * widths
        total = float(weighted @ (model - survival)) + 1e-16
        return math.log(total), 0.0, 2 * weighted / total

    return loss
