"""From a baseline's distribution to the features that are watched."""

import numpy as np
from scipy.special import ndtri

from streamfit.drift.scan import BINS, BINS_PER_OCTAVE, LARGEST, SCORE_CLIP, locate
from streamfit.types import Floats, Ints

FAR_SCORE = 16.0
_FEWEST_NONZERO = 5
_FINEST_OCTAVES = 0.02
_HALF = 2 ** ((np.arange(BINS // 2) + 0.5) / BINS_PER_OCTAVE) - 1
_DISTANCES = np.concatenate([-_HALF[::-1], _HALF])


def grid_for(values: Floats) -> Floats:
    """Bins that suit these values: over their logarithms, unless some are negative."""
    nonzero = np.sort(values[values != 0])
    if nonzero.size < _FEWEST_NONZERO:
        return np.array([1 / LARGEST, 1.0, 1.0])  # in any unit, zero is at one end and the rest not
    low, centre, high = (nonzero[int(share * nonzero.size)] for share in (0.1, 0.5, 0.9))
    if nonzero[0] > 0:
        return np.array([centre, 1 / max((np.log2(high) - np.log2(low)) / 3, _FINEST_OCTAVES), 1.0])
    width = max((high - low) / 3, _FINEST_OCTAVES * abs(centre), 1 / LARGEST)
    return np.array([centre, 1 / width, 0.0])


def bins_of(values: Floats, grid: Floats) -> Ints:
    bins = np.empty(values.size, np.int64)
    locate(values, grid, bins)
    return bins


def normal_scores(counts: Floats) -> Floats:
    """The normal quantile of each mid-rank, so that tied values share a score."""
    scores: Floats = ndtri((np.cumsum(counts) - counts / 2 + 0.5) / (counts.sum() + 1))
    return scores


def wild_allowance(size: float) -> float:
    """How many of so many values, at each end, may be wild and must not set any scale."""
    return max(2.5, size / 2000)


def bin_features(counts: Floats) -> Floats:
    """For each bin: its normal score, and its part in the low, high and top tails.

    The tails are the lowest 10%, the highest 10% and the highest 1%. Their edges are soft, or a
    value that many samples share could jump in and out as the baseline grows.
    """
    scores = np.clip(normal_scores(counts), -SCORE_CLIP, SCORE_CLIP)
    tails = np.clip([-2 * scores - 2.1, 2 * scores - 2.1, scores - 2.0], 0, 1)
    return np.array([np.clip(scores + _beyond(counts), -FAR_SCORE, FAR_SCORE), *tails])


def _beyond(counts: Floats) -> Floats:
    """How many of its standard deviations each bin lies outside the baseline.

    Ranks cannot tell a record from ten times the record, and on a stream that wanders only the
    second is news.
    """
    spare = wild_allowance(counts.sum())
    ranks = np.cumsum(counts)
    marks = [spare, 0.1 * ranks[-1], 0.9 * ranks[-1], ranks[-1] - spare]
    least, low, high, most = _DISTANCES[np.searchsorted(ranks, marks)]
    outside: Floats = _DISTANCES - np.clip(_DISTANCES, least, most)
    sides = np.where(outside < 0, low - least, most - high)
    deviation = np.maximum(sides / 2, max((high - low) / 2.5, 1.0))
    margin = np.where(outside < 0, 2, 0.25)  # a logarithm stretches an ordinary dip toward zero
    beyond: Floats = np.sign(outside) * np.maximum(np.abs(outside) / deviation - margin, 0)
    return beyond
