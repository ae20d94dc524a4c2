"""Where forecasts are made and what then came. Nothing here depends on the forecaster.

To score a rival, forecast from `origins`, and give a part the result as a `Replay`.
"""

import math

import numpy as np

from benchmarks.scoreboard.series import DAY, WEEK, Floats, Forecasts, Series

_HISTORY = 4 * WEEK


def mean_levels(series: Series, starts: Floats, length: float) -> Floats:
    """The mean of the samples in each interval; NaN where over half of them are missing."""
    first, end = series.times.searchsorted(starts), series.times.searchsorted(starts + length)
    sums, counts = np.append(0, series.values.cumsum()), end - first
    enough = counts >= length / series.interval / 2
    means: Floats = (sums[end] - sums[first]) / np.where(enough, counts, np.nan)
    return means


def naive_forecasts(series: Series, starts: Floats, horizon: int) -> Floats:
    """A row for each forecast that needs no model.

    Up to a day ahead: the last sample, and the interval just before, a day before and a week
    before. Further ahead, no growth: the mean of the last week, and of the last four.
    """
    if horizon > DAY:
        return np.array([mean_levels(series, starts - past, past) for past in (WEEK, 4 * WEEK)])
    last_samples = series.values[series.times.searchsorted(starts) - 1]
    repeats = [mean_levels(series, starts - lag, horizon) for lag in (horizon, DAY, WEEK)]
    return np.array([last_samples, *repeats])


def origins(series: Series, horizon: int, spacing: int) -> Floats:
    """The multiples of `spacing` at which the outcome and every naive forecast are known.

    They begin after four weeks, or half way through a series of under eight.
    """
    first = series.times[0] + min(_HISTORY, series.weeks * WEEK / 2)
    starts = np.arange(math.ceil(first / spacing) * spacing, series.times[-1] - horizon, spacing)
    needed = [mean_levels(series, starts, horizon), *naive_forecasts(series, starts, horizon)]
    return starts[np.isfinite(needed).all(axis=0)].astype(float)


def relative_error(series: Series, forecasts: Forecasts, horizon: int) -> float:
    """The mean absolute error over that of the naive forecast that did best on this series.

    A missing forecast is infinitely wrong. The result is NaN if a naive forecast is exact.
    """
    outcomes = mean_levels(series, forecasts.origins, horizon)
    naive = naive_forecasts(series, forecasts.origins, horizon)
    best = float(np.abs(naive - outcomes).mean(axis=1).min())
    error = float(np.abs(forecasts.mean - outcomes).mean())
    if math.isnan(error):
        return math.inf
    return error / best if best else math.nan


def bias(series: Series, forecasts: Forecasts, horizon: int) -> float:
    """By what share the forecasts exceed the outcomes, on average."""
    outcome = float(mean_levels(series, forecasts.origins, horizon).mean())
    return float(forecasts.mean.mean()) / outcome - 1 if outcome else math.nan


def coverage(series: Series, forecasts: Forecasts, horizon: int) -> float:
    """The share of the outcomes that lay in the band."""
    outcomes = mean_levels(series, forecasts.origins, horizon)
    return float(np.mean((forecasts.low <= outcomes) & (outcomes <= forecasts.high)))
