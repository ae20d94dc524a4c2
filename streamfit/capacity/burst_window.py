"""What a live stream keeps in order to describe the bursts in its window."""

import numpy as np

from streamfit.jit import kernel
from streamfit.models.bursts import Bursts
from streamfit.types import Floats, State

_MOST_BLOCKS = 2048


class BurstWindow:
    """A ring of the sums of successive blocks, covering about the latest `size` values."""

    def __init__(self, size: int) -> None:
        self._block = max(4, 1 << (-(-size // _MOST_BLOCKS) - 1).bit_length())
        self._slots = -(-size // self._block) + 1  # one is for the block being filled
        self.clear()

    def clear(self) -> None:
        """Forget everything."""
        self._sums = np.zeros(0)
        self._count = 0

    def update(self, values: Floats) -> None:
        """Add the next values, from a contiguous array."""
        if len(self._sums) < self._slots:
            needed = (self._count + len(values)) // self._block + 1
            if needed > len(self._sums):
                grown = min(self._slots, 2 * needed)
                self._sums = np.concatenate([self._sums, np.zeros(grown - len(self._sums))])
        _add(values, self._sums, self._slots, self._block, self._count)
        self._count += len(values)

    def bursts(self, recent: Floats) -> Bursts | None:
        """The window's bursts. The latest raw values add the finest sizes while they cover it."""
        blocks = self._count // self._block
        held = min(blocks, self._slots - 1)
        if self._count == 0:
            return None
        if len(recent) >= held * self._block:
            return Bursts.from_series(recent[-self._count :])
        sums = self._sums[np.arange(blocks - held, blocks) % self._slots]
        return Bursts.from_series(sums, self._block)

    def state(self) -> State:
        """A copy of what is held."""
        filled = min(self._slots, -(-self._count // self._block))
        return {"sums": self._sums[:filled].copy(), "count": self._count}

    def load_state(self, state: State) -> None:
        """Continue from `state()` of a window of the same size."""
        self._sums = np.array(state["sums"], float)
        self._count = int(state["count"])


@kernel
def _add(values: Floats, sums: Floats, slots: int, block: int, count: int) -> None:
    """Add in order of arrival, so that batching cannot change the rounding."""
    start = 0
    while start < len(values):
        slot, filled = (count + start) // block % slots, (count + start) % block
        stop = min(len(values), start + block - filled)
        total = sums[slot] if filled else 0.0
        for i in range(start, stop):
            total += values[i]
        sums[slot] = total
        start = stop
