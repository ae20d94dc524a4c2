"""How fast a stream's samples reach us, by the wall clock."""

import math
from dataclasses import dataclass

_SMOOTHING_SECONDS = 5.0
_MEMORY_INTERVALS = 20


@dataclass(slots=True)
class Pace:
    last_seen: float
    interval: float = 0.0
    """The usual time between deliveries. Long pauses count for more, so bursts do not hide them."""
    count: float = 0.0
    """Samples, each discounted by its age."""
    span: float = 0.0
    """Time, discounted in the same way."""

    def note(self, samples: int, now: float, silence: float = math.inf) -> None:
        """`silence` is the time since the last samples by a clock that cannot jump."""
        pause = now - self.last_seen
        pause = silence if silence < pause else pause  # min() would be a third of this
        self.last_seen = now
        if pause <= 0:
            self.count += samples
            return
        usual = self.interval or pause
        pull = pause / usual / _MEMORY_INTERVALS
        self.interval = usual + (pause - usual) * (pull if pull < 0.1 else 0.1)
        kept = math.exp(-pause / self._memory())
        self.count = self.count * kept + samples
        self.span = self.span * kept + pause

    def rate(self, now: float) -> float:
        """Samples a second, falling once the stream is overdue."""
        if not self.span:
            return 0.0
        overdue = max(now - self.last_seen - 2 * self.interval, 0.0)
        return self.count / self.span * math.exp(-overdue / self._memory())

    def _memory(self) -> float:
        return 5 * self.interval if 5 * self.interval > _SMOOTHING_SECONDS else _SMOOTHING_SECONDS
