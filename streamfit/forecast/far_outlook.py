"""The long range of one stream, by the times of the clock."""

import numpy as np

from streamfit.forecast.almanac import Almanac
from streamfit.forecast.calendar import BIN, BINS_A_WEEK, DAY, WEEK
from streamfit.forecast.expectation import BEHIND, Band, Model, Z, possible, predict
from streamfit.forecast.long_range import LongRange
from streamfit.forecast.scale import level_of, stabilised
from streamfit.types import Floats


class FarOutlook:
    def __init__(self, model: Model, almanac: Almanac, time_scale: float) -> None:
        self._model, self._almanac, self._time_scale = model, almanac, time_scale
        self._now = float(model.now[0]["time"])
        now, week = model.now[0], model.usual[BEHIND : BEHIND + BINS_A_WEEK].astype(float)
        usual = float(now["knee"] * (1 + now["lift"]) * np.sinh(week).mean())
        self._knee = float(now["knee"])
        self._range = LongRange(almanac.past(int(self._now // BIN)), usual, self._knee)
        _, low, high = predict(model, self._now, self._now + WEEK)
        self._least_reach = (stabilised(high, self._knee) - stabilised(low, self._knee)) / 2
        """No band is narrower than that of the coming week."""

    def levels(self, starts: Floats) -> Floats:
        """The mean level in the day from each of these times."""
        middles, now = (starts + DAY / 2) * self._time_scale, int(self._now // BIN)
        factors, holidays = self._almanac.days(self._almanac.day_of(middles, now), now)
        levels = self._range.levels((middles - self._now) / DAY, holidays) * factors
        return np.clip(levels, possible(self._model, -np.inf), possible(self._model, np.inf))

    def band(self, mean: float, start: float, end: float) -> Band:
        """About this mean level between two times."""
        first, last = ((time * self._time_scale - self._now) / DAY for time in (start, end))
        value = stabilised(mean, self._knee)
        reach = max(Z * self._range.deviation(first, last), self._least_reach)
        ends = (level_of(value + side, self._knee) for side in (-reach, reach))
        return Band(mean, *(float(possible(self._model, each)) for each in ends))
