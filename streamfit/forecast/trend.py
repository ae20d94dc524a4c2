"""How a level moves over days and months: steady growth, and lasting steps."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from streamfit.forecast.robust import kept_share, known_median, spreads
from streamfit.forecast.slots import LARGEST
from streamfit.types import Bools, Floats

_WINDOWS = np.array([7, 28, 91, 364])
"""In days, the stretches of the past whose slopes are compared."""
_LAGS = np.array([1, 7, 21, 91])
"""A stretch's slope is the median of its changes over so many days."""
_FEWEST = np.array([2, 9, 42, 150])
_DOUBTS = np.array([5.0, 3.0, 2.0, 1.5])
"""In standard errors, the slope that is taken for none."""
_AGREE = 3.0
"""In standard errors of a shorter stretch, how near to its slope a longer one's must be."""
_CLEARLY = 0.75
_FURTHEST = 100.0
"""No trend is followed beyond this factor."""
_CLOSED = 0.1
"""A weekday with a smaller share of the mean day says nothing of the trend."""
_WILD = 1e6
"""No day counts for more than this many of the latest."""


class Trend(NamedTuple):
    growth: float = 0.0
    """A day, as a share of the present level."""
    compounds: bool = False
    days: float = 0.0
    """For how long it has held."""

    def factors(self, days: Floats) -> Floats:
        """The level so many days from now, over the present one."""
        grown = self.growth * np.maximum(days, -self.days)
        factors = np.exp(np.clip(grown, -10, 10)) if self.compounds else 1 + grown
        return np.clip(factors, 1 / _FURTHEST, _FURTHEST)


def find_trend(levels: Floats, since: float) -> Trend:
    """From the means of successive days. The middle of the last was `since` days ago.

    Growth is taken to be linear and decline to compound, which are the mild forms, unless the
    other form fits clearly better.
    """
    levels = levels if (levels > 0).any() else -levels
    known = np.flatnonzero(levels == levels)
    if known.size < 3 or not (levels[known[-7:]].mean() > 1 / LARGEST and levels[known].min() >= 0):
        return Trend()
    latest = known[-7:]
    size, ago = levels[latest].mean(), since + levels.size - 1 - latest.mean()
    shares = _without_weekdays(np.minimum(levels, _WILD * float(size)) / size)
    slope, error, days = _slope(shares)
    rate, rate_error, rate_days = _slope(np.log(np.where(shares > 0, shares, np.nan)))
    error /= max(np.nansum(shares[-int(days) :]) / days, 1 / _WILD) if days else 1.0
    if rate and rate_error < error * (_CLEARLY if rate > 0 else 1 / _CLEARLY):
        return Trend(rate, True, rate_days + since)
    present = 1 + slope * ago
    return Trend(slope / present, False, days + since) if slope and present > 0.1 else Trend()


def _without_weekdays(levels: Floats) -> Floats:
    """From whole weeks. Each day is divided by its weekday's usual share of the week about it."""
    weeks = np.convolve(levels, np.full(7, 1 / 7), "same")
    ratios = levels / np.where(weeks > 0, weeks, np.nan)
    ratios[-3:] = np.nan  # their weeks are not over
    ratios = ratios.reshape(-1, 7)
    if np.count_nonzero(ratios == ratios, axis=0).min() < 3:
        return levels
    factors = np.tile(known_median(ratios), len(ratios))
    return levels / np.where(factors > _CLOSED, factors, np.nan)


def _slope(values: Floats) -> tuple[float, float, float]:
    """The slope of the longest stretch that agrees with all shorter ones, its error and its days.

    The errors are those of a random walk, since a level that wanders has no trend.
    """
    values = np.append(np.full(_WINDOWS[-1], np.nan), values)[-_WINDOWS[-1] :]
    ages = np.arange(values.size)[::-1]
    earlier = sliding_window_view(np.append(np.full(_LAGS[-1], np.nan), values), values.size)
    changes = (values - earlier[_LAGS[-1] - _LAGS]) / _LAGS[:, None]
    changes[ages >= (_WINDOWS - _LAGS)[:, None]] = np.nan
    counts = np.count_nonzero(changes == changes, axis=1)
    tried = np.flatnonzero(counts >= _FEWEST)
    if not tried.size:
        return 0.0, np.inf, 0.0
    changes, counts = changes[tried], counts[tried]
    slopes = known_median(changes.T)
    errors = spreads(np.abs(changes - slopes[:, None])) / np.sqrt((counts - 1) / _LAGS[tried])
    apart = np.abs(slopes[:, None] - slopes) > _AGREE * errors + 0.1 * np.abs(slopes)
    best = int(np.cumprod(~np.tril(apart).any(axis=1)).sum()) - 1
    slope = float(slopes[best] * kept_share(slopes, _DOUBTS[tried] * errors)[best])

    # A sawtooth rises on most days, and goes nowhere.
    inside = (values == values) & (ages < _WINDOWS[tried[best]])
    explains = np.std((values + slope * ages)[inside]) < np.std(values[inside])
    return slope * explains, float(errors[best]), float(ages[inside][0] + 1)


def step_factors(means: Floats, least: float) -> tuple[Floats, Bools]:
    """For the means of successive days, the level then over the level now, as far as steps go.

    After a step, each day lies `least` times beyond all of the week before. Also returns which days
    are those of a step itself, and may be of either level.
    """
    around = sliding_window_view(np.pad(means, 7, constant_values=np.nan), 15)
    before, after = around[:, :7].T, around[:, 8:14].T
    rose = np.fmin.reduce(after) > least * np.fmax.reduce(before)
    fell = np.fmax.reduce(after) < np.fmin.reduce(before) / least
    busy = (np.count_nonzero(before > 0, axis=0) >= 5) & (np.fmax.reduce(after) > 0)
    steps = (rose | fell) & busy
    if not steps.any():
        return np.ones(means.size), np.zeros(means.size, bool)
    # Each day is set against the same day of the week before.
    ratios = known_median(
        np.where(after > 0, after, np.nan) / np.where(before > 0, before, np.nan)[1:]
    )
    first = steps & ~np.append(False, steps[:-1]) & (ratios == ratios)
    logs = np.log(np.where(first, np.clip(ratios, 1 / _WILD, _WILD), 1.0))
    factors = np.exp(np.clip(-logs[::-1].cumsum()[::-1], -20, 20))
    unsure = first | (steps & np.append(False, first[:-1]))
    return factors, unsure
