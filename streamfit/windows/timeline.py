"""A stream's history in 2 KB: the means of equal blocks of samples."""

import numpy as np

from streamfit.jit import kernel
from streamfit.types import Floats, State

_BLOCKS = 256


class Timeline:
    """Blocks double in length whenever they run out, until they span `reach` samples.

    From then on the oldest block gives way to the newest. Blocks are cut by count and summed in
    order, so the state does not depend on how the samples were batched.
    """

    __slots__ = ("_block", "_count", "_longest", "_means")

    def __init__(self, reach: int) -> None:
        self._longest = reach // _BLOCKS
        self._means = np.zeros(_BLOCKS)
        self._block = 1
        self._count = 0

    def update(self, values: Floats) -> None:
        self._block = _absorb(values, self._means, self._count, self._block, self._longest)
        self._count += len(values)

    def blocks(self) -> tuple[Floats, Floats]:
        """The sample count at the end of each finished block, and its mean, oldest first."""
        finished = self._count // self._block
        begun = -(-self._count // self._block)
        indices = np.arange(max(begun - _BLOCKS, 0), finished)
        return (indices + 1.0) * self._block, self._means[indices % _BLOCKS]

    def state(self) -> State:
        means = self._means[: self._count].copy()
        return {"means": means, "block": self._block, "count": self._count}

    def load_state(self, state: State) -> None:
        self._means[: len(state["means"])] = state["means"]
        self._block, self._count = state["block"], state["count"]


@kernel
def _absorb(values: Floats, means: Floats, count: int, block: int, longest: int) -> int:
    """Add values / block to the ring of means, which cannot overflow. Returns the block length."""
    size, done = len(means), 0
    while done < len(values):
        if count == size * block and block < longest:
            for i in range(size // 2):
                means[i] = 0.5 * means[2 * i] + 0.5 * means[2 * i + 1]
            block *= 2
        slot, filled = count // block % size, count % block
        taken = min(block - filled, len(values) - done)
        mean, weight = means[slot] if filled else 0.0, 1.0 / block
        for t in range(taken):
            mean += weight * values[np.uint64(done + t)]  # unsigned: no check for a negative index
        means[slot] = mean
        count += taken
        done += taken
    return block
