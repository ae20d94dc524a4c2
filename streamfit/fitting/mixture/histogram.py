"""Two halves of the samples, binned, on which rival mixtures are fitted and compared.

A bin keeps the count, mean and variance of its samples, so EM on bins maximises a lower bound of
the samples' likelihood and keeps their mean and variance exact.
"""

import math

import numpy as np

from streamfit.fitting.mixture.em import Frame
from streamfit.fitting.screen import LARGEST
from streamfit.jit import kernel
from streamfit.types import Floats

_TAIL = 2.0 ** np.arange(-4, 6)
"""Edges beyond the values seen so far, in lengths of their range."""


def empty_histogram(ordered: Floats, size: int) -> Floats:
    """`size` bins (a power of two) suited to sorted values.

    Row 0 holds the lower edges. Rows 1 to 3 hold the count, sum and sum of squares of one half of
    the samples, measured from the edge, and rows 4 to 6 those of the other half.

    Half of the edges follow the values' ranks and half the square roots of the gaps between them.
    That resolves narrow peaks and long tails alike, and keeps distant peaks out of one bin.
    """
    reach = np.zeros(len(ordered))
    np.cumsum(np.sqrt(ordered[1:] - ordered[:-1]), out=reach[1:])
    reach = reach / (reach[-1] or 1.0) + np.arange(len(ordered)) / (len(ordered) - 1)
    inner = size - 1 - 2 * len(_TAIL)
    tail = (ordered[-1] - ordered[0]) * _TAIL
    histogram = np.zeros((7, size))
    edges = histogram[0]
    edges[1 : 1 + len(tail)] = ordered[0] - tail[::-1]
    targets = (np.arange(inner) + 0.382) * (reach[-1] / inner)
    edges[1 + len(tail) : -len(tail)] = np.interp(targets, reach, ordered)
    edges[-len(tail) :] = ordered[-1] + tail
    edges -= 1e-12 * tail[-1]  # off the values themselves, where rounding would pick the side
    edges[0] = edges[1]  # the first bin also takes all that lies below
    return histogram


@kernel
def deposit(points: Floats, seen: int, histogram: Floats) -> None:
    """Add points, each to the half that a hash of its position in the stream picks."""
    edges = histogram[0]
    places = np.empty(len(points), np.uint32)
    for i in range(len(points)):
        places[i] = 0
    stride = len(edges) // 2
    while stride:  # all the binary searches side by side, which vectorises
        upper = edges[stride:]
        for i in range(len(points)):
            places[i] += stride * (points[i] >= upper[places[i]])
        stride //= 2
    for i in range(len(points)):
        place = places[i]
        mixed = (seen + i) * 0x2545F4914F6CDD1D
        row = 1 + 3 * (((mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D >> 40) & 1)
        offset = points[i] - edges[place]
        histogram[row, place] += 1
        histogram[row + 1, place] += offset
        histogram[row + 2, place] += offset * offset


def carry_over(old: Floats, new: Floats) -> None:
    """Add each bin of the old histogram, whole, to the bin of the new one that holds its mean."""
    for row in (1, 4):
        counts, sums, squares = old[row : row + 3]
        places = new[0, 1:].searchsorted(old[0] + sums / np.maximum(counts, 1), side="right")
        shifts = old[0] - new[0, places]
        moved = counts, sums + counts * shifts, squares + shifts * (2 * sums + counts * shifts)
        for target, values in enumerate(moved, row):
            new[target] += np.bincount(places, values, new.shape[1])


def halves(histogram: Floats) -> tuple[Floats, Floats]:
    """The occupied bins of each half."""
    return _as_bins(histogram[0], histogram[1:4]), _as_bins(histogram[0], histogram[4:])


def whole(histogram: Floats) -> Floats:
    """The occupied bins of both halves together."""
    return _as_bins(histogram[0], histogram[1:4] + histogram[4:])


def frame_of(bins: Floats, ordered: Floats, logs: bool) -> Frame:
    """The frame of binned data; `ordered` is a sorted sample of them."""
    shares = bins[0] / bins[0].sum()
    centre = float(bins[1, 0] + shares @ (bins[1] - bins[1, 0]))
    spread = math.sqrt(shares @ ((bins[1] - centre) ** 2 + bins[2]))
    precision = 1e-12 if logs else max(1e-14 * abs(centre), 1 / LARGEST)
    grid = _grid(np.exp(ordered - centre) if logs else ordered)
    return Frame(centre, max(spread, precision), precision, grid, logs)


def _grid(ordered: Floats) -> float:
    """The least gap between distinct values, if many gaps are about that small; else 0."""
    gaps = ordered[1:] - ordered[:-1]
    gaps = gaps[gaps > 0]
    if not 4 <= len(gaps) < 0.9 * len(ordered):
        return 0.0
    least = float(gaps.min())
    return least if 2 * np.count_nonzero(gaps < 2.5 * least) > len(gaps) else 0.0


def _as_bins(edges: Floats, sums: Floats) -> Floats:
    occupied = sums[0].nonzero()[0]
    bins: Floats = sums.take(occupied, axis=1)
    bins[1:] /= bins[0]
    bins[2] = np.maximum(bins[2] - bins[1] ** 2, 0)
    bins[1] += edges[occupied]
    return bins
