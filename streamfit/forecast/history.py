"""Four weeks of a stream's level, in bins of 15 minutes."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamfit import packing
from streamfit.forecast.calendar import BINS_A_DAY, BINS_A_WEEK
from streamfit.jit import helper
from streamfit.types import Floats, State

DEPTH = 4 * BINS_A_WEEK
_UNKNOWN = 0x7FF8_0000

Bins: TypeAlias = NDArray[np.uint32]


class History:
    """A bin holds the upper half of a float64: six digits in any unit, or NaN for a hole.

    Only the bins that can be written before the next fit are `open`. The others are compressed.
    """

    __slots__ = ("_closed", "first", "first_open", "open")

    def __init__(self) -> None:
        self.first = self.first_open = 0
        """Bins are numbered from the epoch."""
        self.open: Bins = np.empty(0, np.uint32)
        self._closed = b""

    def make_room(self, now: int, until: int) -> None:
        """Open the bins from `now` to `until`, and hold as many of the others as fit."""
        bins = self._all()
        known = np.flatnonzero(bins != _UNKNOWN) + self.first
        # After a step back in time, as in a backfill, the later bins are worth keeping.
        end = max(until, int(known[known < now + DEPTH].max(initial=0)) + 1)
        first = int(known[known >= end - DEPTH - (until - now)].min(initial=now))
        self._hold(between(bins, first - self.first, end - self.first), first, now, until)

    def _hold(self, bins: Bins, first: int, now: int, until: int) -> None:
        self.first, self.first_open = first, now
        self.open = bins[now - first : until - first].copy()
        steps = bins.copy()
        steps[1:] -= bins[:-1]  # their upper bytes are then nearly all alike
        self._closed = packing.pack(steps.view(np.uint8).reshape(-1, 4).T.tobytes())

    def _all(self) -> Bins:
        if not self._closed:
            return self.open
        planes = np.frombuffer(packing.unpack(self._closed), np.uint8).reshape(4, -1)
        bins: Bins = planes.T.copy().view(np.uint32).cumsum(dtype=np.uint32)
        bins[self.first_open - self.first :][: self.open.size] = self.open
        return bins

    def levels(self, first: int, end: int) -> Floats:
        return unpacked(between(self._all(), first - self.first, end - self.first))

    def whole_days(self, now: int) -> int:
        """The first of the whole days of bins that end at `now` and hold all the history."""
        return now - min(max(-(-(now - self.first) // BINS_A_DAY), 1) * BINS_A_DAY, DEPTH)

    def state(self) -> State:
        opened = [self.first_open, self.first_open + self.open.size]
        return {"first": self.first, "bins": self._all(), "open": opened}

    def load_state(self, state: State) -> None:
        first, bins = state["first"], state["bins"]
        self._hold(bins, first, *state.get("open", (first, first + bins.size)))


def between(bins: Bins, start: int, end: int) -> Bins:
    """Like a slice, with holes where it reaches beyond the array."""
    cut = np.full(end - start, _UNKNOWN, np.uint32)
    low, high = max(start, 0), min(end, bins.size)
    if low < high:
        cut[low - start : high - start] = bins[low:high]
    return cut


def packed(levels: Floats) -> Bins:
    return (levels.view(np.uint64) >> np.uint64(32)).astype(np.uint32)


def unpacked(halves: Bins) -> Floats:
    return (halves.astype(np.uint64) << np.uint64(32)).view(np.float64)


@helper
def pack(level: float) -> Any:
    """A level as a bin holds it."""
    return np.uint32((np.float64(level).view(np.uint64) + np.uint64(1 << 31)) >> np.uint64(32))
