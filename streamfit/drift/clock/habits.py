"""Changes that a stream goes through so often that they are no news."""

import math

from streamfit.drift.event import DriftEvent
from streamfit.forecast.calendar import DAY
from streamfit.types import State

_DAYS = 21
_HABIT = 2
"""A change that came on this many other days is a habit."""
_BEYOND = 1.5
"""It is news again once it is this many times as large."""
_GLARING = 1.3
"""In a stream that changes in some way on more days than that, only a change this large is news."""
_FAINT = 0.01
"""An SCV this small is of the order of a cycle's own errors."""


class Habits:
    """For each aspect and day, the largest change. Traffic is burstier by night than by day."""

    def __init__(self) -> None:
        self._sizes: dict[tuple[str, int], float] = {}

    def is_news(self, event: DriftEvent, time: float) -> bool:
        """Note the change, and say whether it goes beyond the stream's habits."""
        today, size = int(time // DAY), size_of(event)
        sizes = {key: old for key, old in self._sizes.items() if 0 <= today - key[1] < _DAYS}
        least = 0.0 if event.aspect == "level" else size / _BEYOND  # the clock judges those
        alike = sum(
            aspect == event.aspect and day != today and old > least
            for (aspect, day), old in sizes.items()
        )
        restless = len({day for _, day in sizes} - {today}) > _HABIT
        sizes[event.aspect, today] = max(sizes.get((event.aspect, today), 0.0), size)
        self._sizes = sizes
        return alike < _HABIT and not (restless and size < _GLARING)

    def state(self) -> State:
        return {"sizes": [[*key, size] for key, size in self._sizes.items()]}

    def load_state(self, state: State) -> None:
        self._sizes = {(aspect, day): size for aspect, day, size in state["sizes"]}


def size_of(event: DriftEvent) -> float:
    """A logarithm of the ratio, or twice the difference of correlations."""
    if event.aspect == "correlation":
        return 2 * abs(event.after - event.before)
    floor = _FAINT if event.measure == "SCV" else 0.0
    low, high = sorted((abs(event.before) + floor, abs(event.after) + floor))
    return math.log(high) - math.log(low) if low > 1e-6 * high else 14.0
