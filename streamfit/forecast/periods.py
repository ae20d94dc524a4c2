"""A stretch of time in the calendar, which may come again."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from streamfit.forecast.calendar import DAY, LATEST, WEEK
from streamfit.types import Bools, Floats, Ints

Repeat: TypeAlias = Literal["daily", "weekly", "monthly", "yearly"]

SHORTEST_TURNS: dict[Repeat, float] = {
    "daily": DAY,
    "weekly": WEEK,
    "monthly": 28 * DAY,
    "yearly": 365 * DAY,
}


@dataclass(frozen=True)
class Period:
    start: float
    """Seconds since the epoch, on its clock."""
    length: float
    offset: float | None = None
    """By how much the clock of `start` is ahead of UTC; None for the stream's own clock."""
    repeat: Repeat | None = None

    def covers(self, local: Floats, epoch: Floats) -> Bools:
        times = np.clip(local if self.offset is None else epoch + self.offset, 0, LATEST)
        since = times - self.start
        if self.repeat in ("daily", "weekly"):
            since %= SHORTEST_TURNS[self.repeat]
        elif self.repeat:
            since = self._since_its_date(times, 1 if self.repeat == "monthly" else 12)
        return (times >= self.start) & (since < self.length)

    def _since_its_date(self, times: Floats, every: int) -> Floats:
        """It comes `every` so many months. In a month that lacks its day, it takes the last."""
        month = _month_of(np.array([self.start]))
        day, time_of_day = divmod(self.start - _start_of(month)[0], DAY)
        months = month + (_month_of(times) - month) // every * every - np.c_[[0, every]]
        days = np.minimum(_start_of(months) + day * DAY, _start_of(months + 1) - DAY)
        this, last = times - days - time_of_day
        since: Floats = np.where(this >= 0, this, last)
        return since


def _month_of(times: Floats) -> Ints:
    return times.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64)


def _start_of(months: Ints) -> Floats:
    return months.astype("datetime64[M]").astype("datetime64[s]").astype(np.float64)
