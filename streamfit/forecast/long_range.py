"""The level weeks and months ahead, from the year of days."""

from typing import NamedTuple

import numpy as np

from streamfit.forecast.robust import known_median, median, median_spread
from streamfit.forecast.scale import all_stabilised
from streamfit.forecast.trend import Trend
from streamfit.types import Bools, Floats

_APART, _FAR = 10.0, 0.8
"""Weeks were of another level if they lie so many weekly changes away, and this far."""
_UNKNOWN_CHANGE, _PRIOR_WEEKS = 0.1, 1.0
"""The level's change in a week that is assumed at first, and how many weeks that counts for."""
_CLIP, _LATEST = 1.0, 8
"""A week counts as at most so many standard deviations from the median of so many weeks."""
_LARGEST_CHANGE = 5.0
"""In standard deviations, the most that one week's change counts for in the band."""
_LEAST_OF_A_WEEK = 2.5
"""In mean days."""
_MEMORY = 1.5
"""How far back a forecast looks, as a multiple of how far it looks ahead."""
_LASTING = 0.7
"""The share of a week's variance that is taken to stay."""
_TREND_ERROR = 0.5
"""As a share of the growth that is forecast."""


class Past(NamedTuple):
    levels: Floats
    """Of whole weeks of days, oldest first; NaN for holes and holidays."""
    since: float
    """The days since the middle of the last."""
    trend: Trend


class LongRange:
    """A mean of the weeks with the trend taken out, which goes further back for a later day."""

    def __init__(self, past: Past, coming_week: float, knee: float) -> None:
        """`coming_week` is its usual mean level, which knows of the latest steps."""
        self._past, trend = past, past.trend
        days = past.levels / trend.factors(
            -past.since - np.arange(past.levels.size, dtype=float)[::-1]
        )
        days = _without_floods(days.reshape(-1, 7)[::-1])
        self._weekdays = _weekday_factors(days)
        shares = np.where(days == days, self._weekdays, 0.0).sum(axis=1)
        weeks = np.nansum(days, axis=1) / np.where(shares > _LEAST_OF_A_WEEK, shares, np.nan)
        weeks = np.append(coming_week / trend.factors(np.array([3.5])), weeks)
        ages, weeks = 7.0 * np.flatnonzero(weeks == weeks), weeks[weeks == weeks]

        values = all_stabilised(weeks, knee)
        changes = np.diff(values[1:])
        usual_change = median_spread(changes)
        squares = np.minimum(changes**2, (_LARGEST_CHANGE * usual_change) ** 2).sum()
        prior = _PRIOR_WEEKS * _UNKNOWN_CHANGE**2
        self._variance = float(squares + prior) / (changes.size + _PRIOR_WEEKS)

        far = np.abs(values - values[0]) > max(_APART * usual_change, _FAR)
        # One far week is an incident. From the second in a row on, they were of another level.
        alike = np.cumsum(far & np.append(far[1:], True)) == 0
        if trend.growth:
            alike &= ages <= trend.days
        self._ages, weeks = ages[alike], weeks[alike]
        middle = median(weeks[:_LATEST])
        reach = _CLIP * median_spread(weeks - middle)
        self._weeks = np.clip(weeks, middle - reach, middle + reach)

    def levels(self, ahead: Floats, holidays: Bools) -> Floats:
        """Of the 24 hours whose middles lie so many days ahead."""
        weights = (self._ages + 3.5 + _MEMORY * ahead[:, None]) ** -2.0
        weekday = np.interp(ahead + self._past.since - 1, np.arange(7), self._weekdays, period=7)
        factors = np.where(holidays, self._weekdays.min(), weekday)
        factors *= self._past.trend.factors(ahead)
        levels: Floats = weights @ self._weeks / weights.sum(axis=1) * factors
        return levels

    def deviation(self, first: float, last: float) -> float:
        """The standard deviation of the stabilised mean level between so many days ahead."""
        weeks = max(last - first, 1.0) / 7
        passing = (1 - _LASTING) / 2 * (min(1 / weeks, 3.0) + 0.3)
        lasting = _LASTING * (1 + first / 7 + weeks / 3)
        grown = np.log(self._past.trend.factors(np.array([(first + last) / 2])))[0]
        return float(np.sqrt(self._variance * (passing + lasting) + (_TREND_ERROR * grown) ** 2))


def _without_floods(days: Floats) -> Floats:
    """From a row for each week. Its largest day counts as at most twice the next."""
    second = np.sort(np.nan_to_num(np.abs(days)), axis=1)[:, -2:-1]
    return np.where(second > 0, np.clip(days, -2 * second, 2 * second), days)


def _weekday_factors(days: Floats) -> Floats:
    """From a row for each week, the latest first. They are 1 where that cannot be told."""
    latest = days[:_LATEST]
    sizes = known_median(latest.T)[:, None]
    factors = known_median(latest / np.where(sizes > 0, sizes, np.nan))
    known = factors == factors
    if not known.any() or (latest < 0).any() or not factors[known].any():
        return np.ones(7)
    return np.where(known, factors / factors[known].mean(), 1.0)
