"""A year of a stream's level by the local day, and the days of the month that stand out in it."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamfit.forecast.calendar import BINS_A_DAY
from streamfit.forecast.history import Bins, between, packed, unpacked
from streamfit.forecast.robust import known_median, median, spread
from streamfit.types import Floats, Ints, State

YEAR = 53 * 7
_WHOLE = 0.75
"""A day counts if it has this share of the bins that the stream's days usually have."""
_PLAIN = 4.0
"""In standard deviations, how far a day of the month must stand out each time."""
_LEAST = 0.1
_MONTHS = 3
"""It must have done so in the last three months, or in both if only two are known."""


class Days:
    __slots__ = ("_levels", "end")

    def __init__(self) -> None:
        self.end = 0
        """The number of the day after the last. Days are counted from the epoch."""
        self._levels: Bins = np.empty(0, np.uint32)

    def add(self, levels: Floats, local: Ints, today: int) -> None:
        """Take the whole days before today from bins, which have these local numbers."""
        days, known = local // BINS_A_DAY, levels == levels
        first = int(days[0]) + bool(local[0] % BINS_A_DAY)
        whole = known & (days >= first) & (days < today)
        counts = np.bincount(days[whole] - first, minlength=max(today - first, 0))
        sums = np.bincount(days[whole] - first, levels[whole], counts.size)
        if not counts.any():  # as after a wild time
            return
        means = sums / np.where(counts > _WHOLE * np.median(counts[counts > 0]), counts, np.nan)
        # After a step back in time, as in a backfill, the later days are worth keeping.
        end = self.end if 0 < self.end - today < YEAR / 2 else today
        year, places = self.levels(end - YEAR, end), np.arange(first, today) - (end - YEAR)
        seen = (counts > 0) & (places >= 0)
        year[places[seen]] = means[seen]
        self.end, self._levels = end, packed(year[np.cumsum(year == year) > 0])

    def levels(self, first: int, end: int) -> Floats:
        start = self.end - self._levels.size
        return unpacked(between(self._levels, first - start, end - start))

    def state(self) -> State:
        return {"end": self.end, "levels": self._levels.copy()}

    def load_state(self, state: State) -> None:
        self.end, self._levels = state["end"], np.array(state["levels"])


def month_factors(levels: Floats, end: int, days: Ints) -> Floats:
    """By how much the level is raised on each of `days`, for its place in the month.

    `levels` are those of the days before the day `end`.
    """
    logs = np.log(np.where(levels > 0, levels, np.nan))[-(_MONTHS + 1) * 31 :]
    if np.count_nonzero(logs == logs) < 40:
        return np.ones(days.size)
    # Each day is set against its weekday in the two weeks on either side.
    around = sliding_window_view(np.pad(logs, 14, constant_values=np.nan), 29)[:, [0, 7, 21, 28]]
    away = logs - known_median(around.T)
    away -= median(away)
    least = max(_PLAIN * spread(away), _LEAST)

    months, places = _in_month(np.arange(end - logs.size, end))
    table = np.full((months[-1] - months[0] + _MONTHS, 62), np.nan)
    table[months - months[0], places] = away
    order = np.argsort(table == table, axis=0, kind="stable")
    latest = np.take_along_axis(table, order, axis=0)[-_MONTHS:]
    stands_out = (np.fmin.reduce(latest) > least) | (np.fmax.reduce(latest) < -least)
    stands_out &= np.count_nonzero(latest == latest, axis=0) > 1
    from_start, from_end = np.where(stands_out, known_median(latest), 0.0)[_in_month(days)[1]]
    factors: Floats = np.exp(np.where(np.abs(from_start) >= np.abs(from_end), from_start, from_end))
    return factors


def _in_month(days: Ints) -> tuple[Ints, Ints]:
    """Each day's month; and its two places, counted from the month's start and from its end.

    Only a month's last three days have a place of their own from its end.
    """
    months = days.astype("datetime64[D]").astype("datetime64[M]")
    first, after = (
        month.astype("datetime64[D]").astype(np.int64) for month in (months, months + 1)
    )
    from_start, from_end = days - first, after - days
    places = np.array([from_start, np.where(from_end <= 3, 30 + from_end, from_start)])
    return months.astype(np.int64), places
