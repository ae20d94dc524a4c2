"""The latest values of a stream, in order."""

import numpy as np
from numpy.typing import NDArray

from streamfit.types import Floats, State


class Ring:
    """Holds up to `size` values, and grows to that size on demand.

    Single precision is enough for a window fit or a replay, and halves a stream's largest buffer.
    """

    def __init__(self, size: int, precision: type[np.floating] = np.float32) -> None:
        self._size = size
        self._buffer = np.empty(0, precision)
        self._largest = float(np.finfo(precision).max)
        self._written = 0

    def __len__(self) -> int:
        return min(self._written, self._size)

    def update(self, values: Floats) -> None:
        values = np.minimum(values[-self._size :], self._largest)
        needed = min(self._written + values.size, self._size)
        if needed > self._buffer.size:
            grown = np.empty(min(2 * needed, self._size), self._buffer.dtype)
            grown[: self._buffer.size] = self._buffer
            self._buffer = grown
        start = self._written % self._size
        head = values[: self._size - start]
        self._buffer[start : start + head.size] = head
        if head.size < values.size:
            self._buffer[: values.size - head.size] = values[head.size :]
        self._written += values.size

    def values(self) -> Floats:
        """A copy, oldest first."""
        return self._ordered().astype(np.float64)

    def keep_latest(self, count: int) -> None:
        ordered = self._ordered()
        self._buffer = ordered[max(ordered.size - count, 0) :].copy()
        self._written = self._buffer.size

    def state(self) -> State:
        return {"values": self._ordered()}

    def load_state(self, state: State) -> None:
        """Also takes the state of a ring of another size."""
        self.update(state["values"])

    def _ordered(self) -> NDArray[np.floating]:
        split = self._written % self._size if self._written > self._size else 0
        return np.concatenate((self._buffer[split : len(self)], self._buffer[:split]))
