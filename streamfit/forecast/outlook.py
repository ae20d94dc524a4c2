"""A stream's history and forecast as series by time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamfit.durations import parse_seconds
from streamfit.errors import FitError, InputError
from streamfit.forecast.calendar import BIN, CELL, DAY, HOUR, WEEK
from streamfit.forecast.expectation import Band, possible
from streamfit.forecast.forecaster import Forecaster
from streamfit.forecast.holidays import Holidays
from streamfit.forecast.minutes import share_of
from streamfit.forecast.scale import all_stabilised, times_factor
from streamfit.models.arguments import as_values
from streamfit.types import KINDS, Document, Floats, Kind
from streamfit.zones import find_zone

LONGEST_HORIZON = 90 * DAY
_MOST_STEPS = 672
_HELD = 6 * HOUR


@dataclass(frozen=True, eq=False)
class Series:
    """Levels from each of `times` until the next, what was or is expected, and its 90% band.

    `level` is NaN in the future and in holes.
    """

    times: Floats
    level: Floats
    expected: Floats
    low: Floats
    high: Floats

    @classmethod
    def joined(cls, *parts: "Series") -> Self:
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts), strict=True)))

    def since(self, time: float) -> Self:
        return type(self)(*(column[self.times >= time] for column in vars(self).values()))

    def to_document(self) -> Document:
        """Six digits of each level, and null for NaN."""
        levels = {
            name: [float(f"{x:.6g}") if math.isfinite(x) else None for x in column.tolist()]
            for name, column in vars(self).items()
        }
        return levels | {"times": self.times.tolist()}


class Forecast:
    """What to expect of a stream's level after its latest sample."""

    def __init__(self, forecaster: Forecaster, incidents: Sequence[float] = ()) -> None:
        """`incidents` are the times at which drift events started. It keeps a copy."""
        if not forecaster.now["taken"]:
            raise FitError("a forecast needs samples from more than one minute of the clock")
        self._forecaster, self._incidents = forecaster.copy(), list(incidents)
        self.cycle = forecaster.cycle
        """The length of the cycle in seconds, or None."""
        self.now = forecaster.time
        """The epoch time from which it looks ahead."""
        self.trend = forecaster.growth
        """By how much the level grows in a day, or None."""

    def mean_level(self, horizon: float | str) -> Band:
        """The `mean` level over the coming horizon, and the `low` and `high` of its 90% band."""
        return self._forecaster.mean_level(self.now, self.now + horizon_seconds(horizon))

    def path(self, horizon: float | str) -> Series:
        """The level to expect in each step of the horizon. Beyond a week, a step is a day."""
        forecaster, length = self._forecaster, horizon_seconds(horizon)
        near = min(length, WEEK)
        step = max(float(forecaster.now["span"]), CELL) / forecaster.time_scale
        step = min(step * math.ceil(near / step / _MOST_STEPS), near)
        times = self.now + step * np.arange(math.ceil(near / step - 1e-9))
        bands = [forecaster.mean_level(time, time + step) for time in times.tolist()]
        if length > WEEK:
            outlook, days = forecaster.far_outlook(), self.now + np.arange(WEEK, length, DAY)
            pairs = zip(days.tolist(), outlook.levels(days).tolist(), strict=True)
            bands += [outlook.band(level, day, day + DAY) for day, level in pairs]
            times = np.append(times, days)
        return Series(times, np.full(times.size, np.nan), *np.array(bands).T)

    def history(self) -> Series:
        """Up to four weeks by the quarter hour, and the latest points one by one.

        The expectation is worked out anew: the other days' cycle, and the residual of an hour
        before, which is held through a drift event.
        """
        forecaster, model, now = self._forecaster, self._forecaster.model, self._forecaster.now
        end, span = math.ceil(now["time"] / BIN), float(now["span"])
        fit, _ = forecaster.fit_until(end)
        times = np.arange(end - fit.size, end) * BIN
        levels = forecaster.history.levels(end - fit.size, end)
        values = fit.values.copy()
        for started in self._incidents:
            since = times + BIN - started * forecaster.time_scale
            values[(since > 0) & (since < _HELD)] = np.nan
        expected = fit.expected(values, forecaster.new_filter(fit), model.variances, span)
        expected = all_stabilised(expected, now["knee"])

        starts, lately, _ = model.recent[:, np.argsort(model.recent[0])]
        starts, lately = starts[starts < now["time"]], lately[starts < now["time"]]
        old = (times + BIN <= starts[0]) & (np.cumsum(levels == levels) > 0)
        at_points = np.interp(starts + span / 2, times + BIN / 2, expected)
        shares = np.array([share_of(model.minutes, start, span) for start in starts.tolist()])
        expected = np.append(expected[old], times_factor(at_points, shares))
        bands = np.sinh(np.clip(expected + now["band"] * np.c_[[0, -1, 1]], -300, 300))
        return Series(
            np.append(times[old], starts) / forecaster.time_scale,
            np.append(levels[old], lately),
            *self._possible(now["knee"] * bands),
        )

    def _possible(self, levels: Floats) -> Floats:
        model = self._forecaster.model
        return np.clip(levels, possible(model, -math.inf), possible(model, math.inf))

    def to_document(self, horizon: float | str, past: float = math.inf) -> Document:
        """The history of the `past` seconds and the path ahead, as one series."""
        series = Series.joined(self.history().since(self.now - past), self.path(horizon))
        until = self.now + horizon_seconds(horizon)
        ahead = {"until": until, **self.mean_level(horizon)._asdict()}
        about = {"cycle": self.cycle, "trend": self.trend, "now": self.now, "horizon": ahead}
        return about | series.to_document()


def horizon_seconds(horizon: float | str) -> float:
    seconds = parse_seconds(horizon) if isinstance(horizon, str) else float(horizon)
    if not 1 <= seconds <= LONGEST_HORIZON:
        raise InputError("horizon must be between one second and 90 days")
    return seconds


def fit_forecast(
    times: ArrayLike,
    values: ArrayLike | None = None,
    *,
    kind: Kind | None = None,
    season: float | str | None = None,
    zone: str = "UTC",
    holidays: str | None = None,
) -> Forecast:
    """The forecast after these samples. Without `values`, the `times` are of arrivals.

    Times are epoch seconds or `datetime64`, in any order. `holidays` is a country, such as "DE".
    """
    stamps = np.asarray(times)
    if stamps.dtype.kind == "M":
        stamps = stamps - np.datetime64(0, "s")
    at, kind = as_values(stamps, "times"), kind or ("time" if values is None else "rate")
    if kind not in KINDS or (kind == "time") != (values is None):
        raise InputError("kind must be rate, duration or gap with values, and time without")
    order = np.argsort(at, kind="stable")
    if values is None:
        at, samples = at[order][1:], np.diff(at[order])
    elif (samples := as_values(values)).size == at.size:
        at, samples = at[order], samples[order]
    else:
        raise InputError(f"there are {at.size:,} times for {samples.size:,} values")
    length = parse_seconds(season) if isinstance(season, str) else season
    if length is not None and not 1 <= length < math.inf:
        raise InputError("season must be at least one second")
    find_zone(zone)
    forecaster = Forecaster(kind, length, zone)
    forecaster.keep_holidays(Holidays(holidays))
    forecaster.learn(samples, at)
    return Forecast(forecaster)
