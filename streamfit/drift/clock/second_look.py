"""A change of level that the samples showed, held back until it has outlasted a spike.

Heavy tails make a minute's mean so noisy that the clock misses changes which ranks show at once.
"""

from dataclasses import dataclass

import numpy as np

from streamfit.forecast.calendar import MINUTE
from streamfit.types import Floats

WAIT, _JUDGED = 20 * MINUTE, 8 * MINUTE
"""The clock has the first say. After that, the samples of the last minutes decide."""
_WILD = 20.0


@dataclass
class SecondLook:
    since: int
    started: float
    before: float
    after: float
    is_old: bool
    """Whether the wait was over when the samples showed it."""
    total: float = 0.0
    count: int = 0

    def take(self, values: Floats, at: Floats) -> int | None:
        """Returns the index of the value at which the wait is over, if it is among these."""
        over = at >= self.started + WAIT
        end = int(over.argmax()) if over.any() else None
        judged = values[:end][at[:end] >= self.started + WAIT - _JUDGED]
        tame = np.minimum(judged / max(self.before, self.after), _WILD)
        self.total = float(np.cumsum(np.append(self.total, tame))[-1])  # in order, at any batching
        self.count += judged.size
        return end

    @property
    def holds(self) -> bool:
        """Whether those lay nearer the new level than the old."""
        low, high = sorted((self.before, self.after))
        mean_is_high = self.total > self.count * (low / high) ** 0.5
        return mean_is_high == (self.after > self.before) if self.count else self.is_old
