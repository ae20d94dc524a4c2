"""Forecasts beside naive ones and statsforecast's MSTL: `python -m benchmarks.forecast`."""

import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.clock_traces import kpi_series, read_series, web_sites
from benchmarks.harness import print_table, trace_path
from streamfit.forecast.calendar import DAY, HOUR, WEEK
from streamfit.forecast.forecaster import Forecaster
from streamfit.types import Floats

_BETWEEN = 5 * HOUR
_MSTL_ORIGINS = 12
_MSTL_STEP = 1800.0


def _traces() -> Iterator[tuple[str, Floats, Floats]]:
    for site in web_sites():
        _, counts, at = site.samples(site.counts, 0, 60, np.random.default_rng(0))
        yield site.name, at, counts
    if path := trace_path("taxi-demand.csv"):
        yield "Taxis", *read_series(path)
    for name, times, values, _ in kpi_series():
        yield f"KPI {name}", times, values


def _mstl(values: Floats, step: float) -> list[float] | None:
    """The next hour's and day's mean, from the half-hour means of the last four weeks."""
    try:
        from statsforecast.models import MSTL
    except ImportError:
        return None
    size, day = round(_MSTL_STEP / step), round(DAY / _MSTL_STEP)
    count = min(values.size // size, 28 * day)
    means = values[-count * size :].reshape(count, size).mean(axis=1)
    with warnings.catch_warnings(action="ignore"):
        ahead = MSTL(season_length=[day, 7 * day]).forecast(means, day)["mean"]
    return [ahead[: day // 24].mean(), ahead.mean()]


def _row(times: Floats, values: Floats) -> list[float]:
    """For an hour and a day: our error over the best naive one and MSTL's, and the band's hold."""
    step, sums = times[1] - times[0], np.append(0, values.cumsum())
    origins = np.arange(15 * DAY / step, times.size - DAY / step, _BETWEEN / step).astype(int)
    forecaster, done, bands = Forecaster("rate"), 0, []
    for origin in origins:
        forecaster.learn(values[done:origin], times[done:origin])
        done = origin
        bands.append([forecaster.mean_level(times[done], times[done] + h) for h in (HOUR, DAY)])
    some = np.linspace(0, origins.size - 1, _MSTL_ORIGINS).astype(int)
    peer = [_mstl(values[:origin], step) or [np.nan] * 2 for origin in origins[some]]
    row = []
    for index, horizon in enumerate((HOUR, DAY)):
        size = int(horizon / step)
        starts = [origins - int(lag / step) for lag in (0, horizon, DAY, WEEK)]
        actual, *naive = ((sums[start + size] - sums[start]) / size for start in starts)
        mean, low, high = np.array(bands)[:, index].T
        errors = np.abs(mean - actual)
        best = min(np.abs(rival - actual).mean() for rival in (*naive, values[origins - 1]))
        theirs = np.abs(np.array(peer)[:, index] - actual[some]).mean()
        held = np.mean((low <= actual) & (actual <= high))
        row += [errors.mean() / best, errors[some].mean() / theirs, held]
    return row


def _rows() -> Iterator[list[object]]:
    rows = {name: _row(times, values) for name, times, values in _traces()}
    for name, row in (
        (rows | {"Mean": np.mean(list(rows.values()), axis=0)}).items() if rows else ()
    ):
        yield [name, *(f"{x:.0%}" if i % 3 == 2 else f"{x:.2f}" for i, x in enumerate(row))]


def main() -> None:
    columns = [f"{h}: {what}" for h in ("1 h", "1 d") for what in ("of naive", "of MSTL", "held")]
    print_table("Mean absolute error, and outcomes in the 90% band", ["Trace", *columns], _rows())


if __name__ == "__main__":
    main()
