"""Four weeks of a stream's level, in bins of 15 minutes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfit.forecast.calendar import BINS_A_DAY, BINS_A_WEEK
from streamfit.jit import helper
from streamfit.types import Floats, State

DEPTH = 4 * BINS_A_WEEK
_UNKNOWN = 0x7FF8_0000


class History:
    """A bin holds the upper half of a float64: six digits in any unit, or NaN for a hole."""

    def __init__(self) -> None:
        self.first = 0
        """The number of the first bin, counted from the epoch."""
        self.bins: NDArray[np.uint32] = np.empty(0, np.uint32)

    def make_room(self, now: int, until: int) -> None:
        """Hold the bins from `now` to `until`, and as many of the others as fit."""
        known = np.flatnonzero(self.bins != _UNKNOWN) + self.first
        # After a step back in time, as in a backfill, the later bins are worth keeping.
        end = max(until, int(known[known < now + DEPTH].max(initial=0)) + 1)
        first = int(known[known >= end - DEPTH - (until - now)].min(initial=now))
        self.bins, self.first = self._between(first, end), first

    def levels(self, first: int, end: int) -> Floats:
        return unpacked(self._between(first, end))

    def whole_days(self, now: int) -> int:
        """The first of the whole days of bins that end at `now` and hold all the history."""
        return now - min(max(-(-(now - self.first) // BINS_A_DAY), 1) * BINS_A_DAY, DEPTH)

    def _between(self, first: int, end: int) -> NDArray[np.uint32]:
        bins = np.full(end - first, _UNKNOWN, np.uint32)
        low, high = max(first, self.first), min(end, self.first + self.bins.size)
        if low < high:
            bins[low - first : high - first] = self.bins[low - self.first : high - self.first]
        return bins

    def state(self) -> State:
        return {"first": self.first, "bins": self.bins.copy()}

    def load_state(self, state: State) -> None:
        self.first, self.bins = state["first"], state["bins"]


def packed(levels: Floats) -> NDArray[np.uint32]:
    return (levels.view(np.uint64) >> np.uint64(32)).astype(np.uint32)


def unpacked(halves: NDArray[np.uint32]) -> Floats:
    return (halves.astype(np.uint64) << np.uint64(32)).view(np.float64)


@helper
def pack(level: float) -> Any:
    """A level as a bin holds it."""
    return np.uint32((np.float64(level).view(np.uint64) + np.uint64(1 << 31)) >> np.uint64(32))
