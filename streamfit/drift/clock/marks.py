"""When a recent sample came, from the times of a few."""

import numpy as np

from streamfit.types import Floats, State

_EVERY, _KEPT = 64, 32


class Marks:
    """The time of the first sample and of every 64th, as far as the latest 32 of them."""

    def __init__(self) -> None:
        self._marks: Floats = np.empty((2, 0))

    def note(self, count: int, at: Floats) -> None:
        """Take the times of the samples that follow the first `count`."""
        first = -count % _EVERY
        if first < at.size:
            new = np.arange(count + first + 1.0, count + at.size + 1, _EVERY), at[first::_EVERY]
            self._marks = np.concatenate([self._marks[:, -_KEPT:], new], axis=1)

    def trim(self) -> None:
        if self._marks.shape[1] > _KEPT:
            self._marks = self._marks[:, -_KEPT:].copy()

    def time_of(self, earlier: int, sample: int, at: float) -> float:
        """The time of one sample, as it could be told at a later one and its time."""
        counts, times = self._marks[:, self._marks[0] < sample][:, 1 - _KEPT :]
        counts, times = np.append(counts, sample), np.append(times, at)
        pace = (at - times[0]) / max(sample - counts[0], 1)
        time = np.interp(earlier, counts, times) - pace * max(counts[0] - earlier, 0)
        return float(min(time, at))

    def state(self) -> State:
        return {"marks": self._marks}

    def load_state(self, state: State) -> None:
        self._marks = state["marks"]
