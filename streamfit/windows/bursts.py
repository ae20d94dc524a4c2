"""What a live stream keeps in order to describe the bursts in its window."""

import numpy as np
from numpy.typing import NDArray

from streamfit.jit import kernel
from streamfit.models.bursts import Bursts
from streamfit.types import Floats, State

_MOST_BLOCKS = 2048


class BurstWindow:
    """A ring of the sums of successive blocks, covering about the latest `size` values.

    The sum of each block's first quarter is kept too, as a sample of the next smaller size.
    """

    def __init__(self, size: int) -> None:
        self.block = max(8, 1 << (-(-size // _MOST_BLOCKS) - 1).bit_length())
        self._slots = -(-size // self.block)
        self.clear()

    def clear(self) -> None:
        """Forget everything."""
        self._sums = np.zeros((0, 2), np.float32)
        self._open = np.zeros(2)  # the same two sums, of the block being filled
        self.count = 0

    def skip(self, count: int) -> None:
        """Start afresh, as if this many unknown values had come."""
        self._sums = np.full((min(count // self.block, self._slots), 2), np.nan, np.float32)
        self._open = np.full(2, np.nan if count % self.block else 0.0)
        self.count = count

    def rescale(self, factor: float, recent: Floats, keep: int) -> None:
        """Multiply all but the latest `keep` values. `recent` has had the same done to it."""
        with np.errstate(over="ignore"):
            self._sums, self._open = self._sums * np.float32(factor), self._open * factor
        # The blocks that hold any of the latest are added up again, as far as `recent` reaches.
        keep = min(keep, self.count)
        again = keep + (self.count - keep) % self.block
        again -= self.block if again > len(recent) else 0
        if again > 0:
            self.count, self._open = self.count - again, np.zeros(2)
            self.update(recent[-again:])

    def means(self) -> Floats:
        """The mean of each whole block, oldest first."""
        return self._held()[:, 1] / self.block

    def _held(self) -> Floats:
        blocks = self.count // self.block
        slots = np.arange(max(blocks - self._slots, 0), blocks) % self._slots
        return self._sums[slots].astype(float)

    def update(self, values: Floats) -> None:
        """Add the next values, from a contiguous array."""
        if len(self._sums) < self._slots:
            needed = (self.count + len(values)) // self.block
            if needed > len(self._sums):
                more = min(self._slots, 2 * needed) - len(self._sums)
                self._sums = np.concatenate([self._sums, np.zeros((more, 2), np.float32)])
        _add(values, self._sums, self._open, self._slots, self.block, self.count)
        self.count += len(values)

    def bursts(self, recent: Floats) -> Bursts | None:
        """The window's bursts. The latest raw values are used instead while they cover it."""
        held = min(self.count // self.block, self._slots)
        if held == 0:
            return None
        if len(recent) >= held * self.block:
            return Bursts.from_series(recent[-min(self.count, (held + 1) * self.block) :])
        sums = self._held()
        return Bursts.from_series(sums[:, 1], self.block, quarters=sums[:, 0])

    def state(self) -> State:
        """A copy of what is held."""
        sums = self._sums[: self.count // self.block]
        return {"sums": sums.copy(), "open": self._open.copy(), "count": self.count}

    def load_state(self, state: State) -> None:
        """Continue from `state()` of a window of the same size."""
        self._sums = np.array(state["sums"], np.float32).reshape(-1, 2)
        self._open = np.array(state["open"], float)
        self.count = int(state["count"])


@kernel
def _add(
    values: Floats, sums: NDArray[np.float32], partial: Floats, slots: int, block: int, count: int
) -> None:
    """Add in order of arrival, so that batching cannot change the rounding."""
    quarter, total = partial[0], partial[1]
    filled, slot = count % block, count // block % slots
    for value in values:
        total += value
        filled += 1
        if filled == block >> 2:
            quarter = total
        elif filled == block:
            sums[slot, 0], sums[slot, 1] = quarter, total
            total, filled, slot = 0.0, 0, slot + 1 if slot + 1 < slots else 0
    partial[0], partial[1] = quarter, total
