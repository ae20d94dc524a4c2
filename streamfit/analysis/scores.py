"""How a backtest's forecasts compare with what came, and with forecasts that need no model."""

from typing import NamedTuple

import numpy as np

from streamfit.analysis.backtest import Backtest
from streamfit.forecast.calendar import DAY, WEEK
from streamfit.types import Document, Floats


class ForecastScore(NamedTuple):
    intervals: int
    error: float
    """The mean absolute error."""
    naive: dict[str, float]
    """The same, of the level one interval, one day and one week before."""
    held: float
    """The share of the outcomes that lay in the band."""


def mean_levels(test: Backtest, starts: Floats, ends: Floats) -> Floats:
    """The level that the file had from each start until its end; NaN where it does not say."""
    assert test.times is not None
    times, values = test.times, np.asarray(test.samples.values, np.float64)
    if counter := test.stream.settings.counter and test.kind == "rate":
        elapsed = np.diff(times, prepend=np.nan) if test.samples.at is not None else counter
        values = np.diff(values, prepend=np.nan) / elapsed
        known = np.isfinite(values) & (values >= 0)
        times, values = times[known], values[known]
    first, last = np.searchsorted(times, starts), np.searchsorted(times, ends)
    if test.kind in ("gap", "time"):
        levels = (last - first) / (ends - starts)
    else:
        sums = np.append(0, np.cumsum(values))
        levels = (sums[last] - sums[first]) / np.where(last > first, last - first, np.nan)
    return np.where((starts >= test.times[0]) & (ends <= test.times[-1]), levels, np.nan)


def score_forecasts(test: Backtest, rows: list[Document]) -> ForecastScore | None:
    """Over the intervals after the first week, or the first day or interval in a short file."""
    if not rows:
        return None
    at, until, mean, low, high = (
        np.array([row[key] for row in rows]) for key in ("at", "until", "mean", "low", "high")
    )
    horizon, length = until[0] - at[0], at[-1] - at[0]
    lags = {"the interval before": horizon, "a day before": DAY, "a week before": WEEK}
    rivals = {
        name: mean_levels(test, at - lag, until - lag)
        for name, lag in lags.items()
        if horizon <= lag <= max(length / 2, horizon)
    }
    actual = mean_levels(test, at, until)
    known = ~np.isnan(actual + sum(rivals.values()))
    if not known.any():
        return None
    return ForecastScore(
        int(known.sum()),
        float(np.abs(mean - actual)[known].mean()),
        {name: float(np.abs(rival - actual)[known].mean()) for name, rival in rivals.items()},
        float(((low <= actual) & (actual <= high))[known].mean()),
    )
