"""What a stream knows by the day: its year of levels, its zone and its holidays."""

import numpy as np

from streamfit.forecast.calendar import BIN, BINS_A_DAY, DAY, local_bins
from streamfit.forecast.days import YEAR, Days, month_factors
from streamfit.forecast.fit import Timeline
from streamfit.forecast.holidays import Holidays
from streamfit.forecast.long_range import Past
from streamfit.forecast.trend import Trend, find_trend, step_factors
from streamfit.types import Bools, Floats, Ints

_STEP = 40.0
"""The days before a step by this factor are forgotten. A smaller one is often undone."""


class Almanac:
    """Bins and days are the stream's: see `time_scale_of`."""

    __slots__ = ("_time_scale", "holidays", "year", "zone")

    def __init__(self, zone: str, time_scale: float) -> None:
        self.zone, self._time_scale = zone, time_scale
        self.year, self.holidays = Days(), Holidays()

    def add(self, first: int, levels: Floats) -> None:
        """Keep the whole days in these bins, which end now."""
        local = local_bins(first, levels.size + 1, self.zone, self._time_scale)
        self.year.add(levels, local[:-1], int(local[-1] // BINS_A_DAY))

    def timeline(self, first: int, now: int, end: int) -> tuple[Timeline, Trend]:
        """For the bins from `first` to `end`, as it looks at the bin `now`."""
        bins, trend = np.arange(first, end), self.past(now).trend
        local = local_bins(first, bins.size, self.zone, self._time_scale)
        days = np.arange(local.min() // BINS_A_DAY, local.max() // BINS_A_DAY + 1)
        factors = trend.factors((bins - now + 0.5) / BINS_A_DAY)
        factors *= self._month_factors(days)[local // BINS_A_DAY - days[0]]
        return Timeline(local, self._are_holidays(local, bins), factors), trend

    def past(self, now: int) -> Past:
        """The year's ordinary days, as they look at this bin."""
        offset = self._offset(now)
        end = min(self.year.end, (now + offset) // BINS_A_DAY)
        levels = self.year.levels(end - YEAR, end)
        factors, holidays = self.days(np.arange(end - YEAR, end), now)
        levels = np.where(holidays, np.nan, levels / factors)
        steps = np.flatnonzero(step_factors(levels, _STEP)[1])
        levels[: steps.max(initial=-1) + 1] = np.nan
        since = max((now + offset) / BINS_A_DAY - end, 0.0) + 0.5
        return Past(levels, since, find_trend(levels, since))

    def days(self, numbers: Ints, now: int) -> tuple[Floats, Bools]:
        """Each day's factor for its place in the month, and whether it is a holiday at noon."""
        noons = numbers * BINS_A_DAY + BINS_A_DAY // 2
        return self._month_factors(numbers), self._are_holidays(noons, noons - self._offset(now))

    def day_of(self, times: Floats, now: int) -> Ints:
        return ((times + self._offset(now) * BIN) // DAY).astype(np.int64)

    def _offset(self, now: int) -> int:
        return int(local_bins(now, 1, self.zone, self._time_scale)[0]) - now

    def _are_holidays(self, local: Ints, bins: Ints) -> Bools:
        length = BIN / self._time_scale
        return self.holidays.cover((local + 0.5) * length, (bins + 0.5) * length)

    def _month_factors(self, days: Ints) -> Floats:
        if self._time_scale != 1:
            return np.ones(days.size)
        return month_factors(
            self.year.levels(self.year.end - YEAR, self.year.end), self.year.end, days
        )
