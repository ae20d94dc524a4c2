"""How far the cycle may be off at each time: where it turns sharply, and where a job wanders."""

import numpy as np

from streamfit.forecast.calendar import BINS_A_DAY, BINS_A_WEEK
from streamfit.forecast.robust import known_median, spread
from streamfit.types import Bools, Floats, Ints

_HOUR = 4
"""In bins."""
_NOISE = 4.0
"""In standard deviations, the misses that are no sign of a job."""
_OFTEN, _IN_A_ROW = 0.65, 3
"""A miss is part of a schedule if one comes near its time on this share of the days, or on so many
of the latest days, or in so many weeks."""


def bends(usual: Floats) -> Floats:
    """Bins cannot say when in them an edge comes. The minutes' shares do, if it comes each hour."""
    bend = np.zeros(usual.size)
    bend[1:-1] = np.diff(usual, 2)
    hourly = known_median(bend[: usual.size // _HOUR * _HOUR].reshape(-1, _HOUR))
    return _largest_near(np.abs(bend - np.resize(hourly, usual.size)), 1)


def wander(missed: Floats, places: Ints) -> Floats:
    """For each bin of the week, the size of the misses that keep coming near that time.

    `missed` is whole days of bins less their expectation, and `places` are theirs in the week.
    """
    near = _large_misses_near(missed)
    weeks = np.append(np.zeros(-near.size % BINS_A_WEEK + 2 * BINS_A_WEEK), near)
    weekly = np.sort(weeks.reshape(-1, BINS_A_WEEK), axis=0)[-_IN_A_ROW]
    lately = weeks[-_IN_A_ROW * BINS_A_DAY :].reshape(-1, BINS_A_DAY).min(axis=0)
    coming = _scheduled(np.maximum(np.tile(np.maximum(_on_many_days(near), lately), 7), weekly))
    return np.roll(_largest_near(coming, 1), places[-1] + 1)


def wandering_bins(missed: Floats) -> Bools:
    """Those of the same bins that lie at a time of day when the misses keep coming."""
    daily = _scheduled(_on_many_days(_large_misses_near(missed)))
    return np.resize(daily > 0, missed.size)


def _large_misses_near(missed: Floats) -> Floats:
    sizes = np.abs(missed)
    return _largest_near(np.where(sizes > _NOISE * spread(missed), sizes, 0.0), 2)


def _on_many_days(sizes: Floats) -> Floats:
    """By time of day, the second largest size, if enough days have one."""
    days = np.sort(sizes.reshape(-1, BINS_A_DAY), axis=0)[::-1]
    rank = max(int(_OFTEN * len(days)), 2)
    return days[1] * (days[rank] > 0) if rank < len(days) else np.zeros(BINS_A_DAY)


def _scheduled(sizes: Floats) -> Floats:
    """What comes at all times is noise, and no schedule."""
    return np.where(sizes > 2 * np.sort(sizes)[sizes.size * 3 // 4], sizes, 0.0)


def _largest_near(values: Floats, reach: int) -> Floats:
    from scipy.ndimage import maximum_filter1d

    largest: Floats = maximum_filter1d(values, 2 * reach + 1, mode="nearest")
    return largest
