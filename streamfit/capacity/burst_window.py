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
        self._block = max(8, 1 << (-(-size // _MOST_BLOCKS) - 1).bit_length())
        self._slots = -(-size // self._block)
        self.clear()

    def clear(self) -> None:
        """Forget everything."""
        self._sums = np.zeros((0, 2), np.float32)
        self._open = np.zeros(2)  # the same two sums, of the block being filled
        self._count = 0

    def update(self, values: Floats) -> None:
        """Add the next values, from a contiguous array."""
        if len(self._sums) < self._slots:
            needed = (self._count + len(values)) // self._block
            if needed > len(self._sums):
                more = min(self._slots, 2 * needed) - len(self._sums)
                self._sums = np.concatenate([self._sums, np.zeros((more, 2), np.float32)])
        _add(values, self._sums, self._open, self._slots, self._block, self._count)
        self._count += len(values)

    def bursts(self, recent: Floats) -> Bursts | None:
        """The window's bursts. The latest raw values are used instead while they cover it."""
        blocks = self._count // self._block
        held = min(blocks, self._slots)
        if held == 0:
            return None
        if len(recent) >= held * self._block:
            return Bursts.from_series(recent[-min(self._count, (held + 1) * self._block) :])
        sums = self._sums[np.arange(blocks - held, blocks) % self._slots].astype(float)
        return Bursts.from_series(sums[:, 1], self._block, quarters=sums[:, 0])

    def state(self) -> State:
        """A copy of what is held."""
        sums = self._sums[: self._count // self._block]
        return {"sums": sums.copy(), "open": self._open.copy(), "count": self._count}

    def load_state(self, state: State) -> None:
        """Continue from `state()` of a window of the same size."""
        self._sums = np.array(state["sums"], np.float32).reshape(-1, 2)
        self._open = np.array(state["open"], float)
        self._count = int(state["count"])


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
