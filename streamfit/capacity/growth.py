"""How fast a stream's daily peak grows, and when it will fill a capacity."""

import numpy as np

from streamfit.forecast.calendar import DAY
from streamfit.types import Document, Floats

_FEWEST_DAYS = 5
_BY_CHANCE = 2.0
"""In standard deviations of the count of rising pairs less falling ones."""


def growth(peaks: Floats, full: float | None) -> Document | None:
    """From each day's peak, oldest first, and the level at which the load is 100%.

    The line's slope is the median of the slopes between days (Theil and Sen), so that an incident
    does not tilt it. From two weeks on, only like days of the week are compared.
    """
    days = np.flatnonzero(peaks == peaks)
    if days.size < _FEWEST_DAYS:
        return None
    first, second = (days[side] for side in np.triu_indices(days.size, 1))
    groups = days % 7 if days.size >= 14 else np.zeros_like(days)
    alike = (second - first) % 7 == 0 if days.size >= 14 else slice(None)
    slopes = ((peaks[second] - peaks[first]) / (second - first))[alike]
    slope, sizes = float(np.median(slopes)), np.bincount(groups)
    chance = np.sqrt((sizes * (sizes - 1) * (2 * sizes + 5)).sum() / 18)
    grows = slope > 0 and np.sign(slopes).sum() > _BY_CHANCE * chance
    # A day's peak lies half a day before its end, on average. The busiest day of the week counts.
    today = peaks[days] + slope * (peaks.size - 0.5 - days)
    peak = max(float(np.median(today[groups == group])) for group in set(groups.tolist()))
    full_in = None
    if full is not None and (grows or peak >= full):
        full_in = (full - peak) / slope * DAY if peak < full else 0.0
    per_day = slope if grows else None
    return {
        "days": days.size,
        "peak": peak,
        "per_day": per_day,
        "full_at": full,
        "full_in": full_in,
    }
