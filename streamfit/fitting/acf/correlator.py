"""A multi-tau correlator: autocovariances at log-spaced lags, at a constant cost a sample.

Level l sees the means of blocks of 2^l samples and multiplies each by earlier ones. Level 0
gives lags 1 to 8; every other level adds the lags 5, 6, 7 and 8 times its block. Every sum runs
in the order of the samples, so the result does not depend on how they were batched.
"""

from dataclasses import dataclass

import numpy as np

from streamfit.jit import kernel
from streamfit.types import Floats, State

_DEPTH = 8

# The columns of a level's row. Its first and latest 8 values make the centring exact.
_TOTAL, _JUMPS, _PRODUCTS = 0, 1, 2
_FIRST = _PRODUCTS + _DEPTH + 1
_LATEST = _FIRST + _DEPTH
_COLUMNS = _LATEST + _DEPTH

_CHUNK = 8192
"""Samples a pass, so that the levels work within the processor's cache."""


@dataclass(frozen=True, eq=False, slots=True)
class Correlogram:
    """What a correlator has measured. Arrays have one row a level."""

    count: float
    mean: float
    covariances: Floats
    """Between block means 0 to 8 blocks apart. Only level 0 measures the distances 1 to 4."""
    jumps: Floats
    """The mean squared difference between neighbouring block means."""

    def pairs(self) -> Floats:
        """How many products stand behind each covariance."""
        return _pairs(self.count, len(self.jumps))

    def pooled(self, other: "Correlogram", fading: float) -> "Correlogram":
        """These samples together with the other's, which count `fading` times as much."""
        count = self.count + fading * other.count
        share = fading * other.count / count
        shift = other.mean - self.mean
        own, theirs = self.pairs(), fading * other.pairs()
        shares = theirs / np.maximum(own + theirs, 1e-300)
        covariances = self.covariances + shares * (other.covariances - self.covariances)
        covariances += share * (1 - share) * shift**2
        jumps = self.jumps + shares[:, 1] * (other.jumps - self.jumps)
        return Correlogram(count, self.mean + share * shift, covariances, jumps)

    def by_lag(self, max_lag: int) -> tuple[Floats, Floats, Floats]:
        """The lags from 1 up, the block that each is averaged over, and their correlations."""
        levels, distances = np.indices(self.covariances.shape)
        blocks = np.exp2(levels)
        lags = blocks * distances
        used = distances > np.where(levels == 0, 0, _DEPTH // 2)
        used &= lags <= min(max_lag, self.count / 4)
        variance = self.covariances[0, 0]
        return lags[used], blocks[used], self.covariances[used] / (variance or 1.0)


class Correlator:
    """The sums over one run of at most `length` samples."""

    __slots__ = ("_origin", "_sums", "count")

    def __init__(self, length: int) -> None:
        levels = max(int(length // _DEPTH).bit_length(), 1)
        self._sums = np.zeros((levels, _COLUMNS))
        self._origin = 0.0
        self.count = 0

    def add(self, points: Floats) -> None:
        """Take in the next points."""
        if self.count == 0 and len(points):
            self._origin = float(points[0])  # products of raw rates near 1e9 would cancel
        work = np.empty(_DEPTH + min(len(points), _CHUNK))
        for start in range(0, len(points), _CHUNK):
            part = points[start : start + _CHUNK]
            _correlate(part, self._origin, self.count, self._sums, work)
            self.count += len(part)

    def read(self) -> Correlogram:
        """The covariances about the mean of the samples so far, of which there must be one."""
        sums = self._sums
        pairs = _pairs(self.count, len(sums))
        mean = float(sums[0, _TOTAL]) / self.count
        unpaired = np.zeros_like(pairs)
        np.cumsum(sums[:, _FIRST:_LATEST] + sums[:, : _LATEST - 1 : -1], 1, out=unpaired[:, 1:])
        factors = 2 * sums[:, _TOTAL, None] - unpaired
        products = sums[:, _PRODUCTS:_FIRST] - mean * factors + pairs * mean**2
        divisors = np.where(pairs > 0, pairs, np.inf)
        jumps = sums[:, _JUMPS] / divisors[:, 1]
        return Correlogram(self.count, self._origin + mean, products / divisors, jumps)

    def state(self) -> State:
        """All that `load_state` needs."""
        return {"sums": self._sums.copy(), "origin": self._origin, "count": self.count}

    def load_state(self, state: State) -> None:
        """Continue from `state()`."""
        self._sums = np.array(state["sums"])
        self._origin, self.count = state["origin"], state["count"]


def _pairs(count: float, levels: int) -> Floats:
    blocks = np.floor(count / 2.0 ** np.arange(levels))
    return np.maximum(blocks[:, None] - np.arange(_DEPTH + 1), 0)


@kernel
def _correlate(points: Floats, origin: float, seen: int, sums: Floats, work: Floats) -> None:
    """Add up y[t] y[t-k] on each level; `work` holds its 8 latest y, then the new."""
    fresh = len(points)
    for t in range(fresh):
        work[_DEPTH + t] = points[t] - origin
    for level in range(len(sums)):
        row = sums[level]
        for k in range(_DEPTH):
            work[k] = row[_LATEST + k]
        for t in range(min(fresh, _DEPTH - seen)):
            row[_FIRST + seen + t] = work[_DEPTH + t]
        _add_far_products(work, fresh, seen == 0, row)
        if level == 0:
            _add_near_products(work, fresh, row[_PRODUCTS:])
        for k in range(_DEPTH):
            row[_LATEST + k] = work[fresh + k]
        waiting = seen % 2  # the latest old value still lacks its partner
        fresh, seen = (fresh + waiting) // 2, seen // 2
        if fresh == 0:
            break
        unpaired, means = work[_DEPTH - waiting :], work[_DEPTH:]
        for t in range(fresh):
            left = np.uint64(2 * t)  # unsigned, to spare the check for a negative index
            means[t] = (unpaired[left] + unpaired[left + np.uint64(1)]) / 2


@kernel
def _add_far_products(work: Floats, fresh: int, at_start: bool, row: Floats) -> None:
    # Spelled out so that the sums stay in registers.
    p = row[_PRODUCTS:]
    total, jumps, p0, p5, p6, p7, p8 = row[_TOTAL], row[_JUMPS], p[0], p[5], p[6], p[7], p[8]
    if at_start:  # the very first value jumps from nothing
        jumps -= work[8] * work[8]
    for t in range(fresh):
        y = work[t + 8]
        total += y
        jumps += (y - work[t + 7]) * (y - work[t + 7])
        p0 += y * y
        p5 += y * work[t + 3]
        p6 += y * work[t + 2]
        p7 += y * work[t + 1]
        p8 += y * work[t]
    row[_TOTAL], row[_JUMPS], p[0], p[5], p[6], p[7], p[8] = total, jumps, p0, p5, p6, p7, p8


@kernel
def _add_near_products(work: Floats, fresh: int, p: Floats) -> None:
    p1, p2, p3, p4 = p[1], p[2], p[3], p[4]
    for t in range(fresh):
        y = work[t + 8]
        p1 += y * work[t + 7]
        p2 += y * work[t + 6]
        p3 += y * work[t + 5]
        p4 += y * work[t + 4]
    p[1], p[2], p[3], p[4] = p1, p2, p3, p4
