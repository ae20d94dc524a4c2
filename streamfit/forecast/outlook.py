"""A stream's history and forecast as series by time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamfit.durations import parse_seconds
from streamfit.errors import FitError, InputError
from streamfit.forecast.calendar import BIN, CELL, HOUR, WEEK
from streamfit.forecast.expectation import usual_at
from streamfit.forecast.forecaster import Band, Forecaster
from streamfit.forecast.residual import TIME_CONSTANTS
from streamfit.models.arguments import as_values
from streamfit.types import KINDS, Document, Floats, Kind
from streamfit.zones import find_zone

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

    def mean_level(self, horizon: float | str) -> Band:
        """The `mean` level over the coming horizon, and the `low` and `high` of its 90% band."""
        return self._forecaster.mean_level(self.now, self.now + horizon_seconds(horizon))

    def path(self, horizon: float | str) -> Series:
        """The level to expect in each step of the coming horizon."""
        forecaster, length = self._forecaster, horizon_seconds(horizon)
        step = max(float(forecaster.now["span"]), CELL) / forecaster.time_scale
        step = min(step * math.ceil(length / step / _MOST_STEPS), length)
        times = self.now + step * np.arange(math.ceil(length / step - 1e-9))
        bands = np.array([forecaster.mean_level(time, time + step) for time in times.tolist()])
        return Series(times, np.full(times.size, np.nan), *bands.T)

    def history(self) -> Series:
        """Up to four weeks by the quarter hour, and the latest points one by one.

        The expectation is worked out anew: the other days' cycle, and the residual of an hour
        before, which is held through a drift event.
        """
        forecaster, now = self._forecaster, self._forecaster.now
        first, values, usual = forecaster.past()
        times, stride = (first + np.arange(values.size)) * BIN, forecaster.stride
        residuals = values - usual
        for started in self._incidents:
            since = times + BIN - started * forecaster.time_scale
            residuals[(since > 0) & (since < _HELD)] = np.nan
        means = forecaster.filtered(residuals)[1] @ np.exp(-HOUR / TIME_CONSTANTS)
        lag = max(round(HOUR / BIN), stride)
        baselines = np.append(np.zeros(values.size + lag), means.repeat(stride))
        expected = usual + baselines[-values.size - lag : -lag]

        recent = forecaster.model.recent
        recent = recent[:, recent[0] < now["time"]]
        recent = recent[:, np.argsort(recent[0])]
        old = (times + BIN <= recent[0, 0]) & (np.cumsum(values == values) > 0)
        middles = recent[0] + now["span"] / 2
        baselines = np.interp(middles, times + BIN / 2, expected - usual)
        lately = baselines + [usual_at(forecaster.model, time) for time in middles.tolist()]
        expected = np.append(expected[old], lately)
        bands = now["knee"] * np.sinh(
            np.clip(expected + now["band"] * np.c_[[0, -1, 1]], -300, 300)
        )
        return Series(
            np.append(times[old], recent[0]) / forecaster.time_scale,
            np.append(now["knee"] * np.sinh(values[old]), recent[1]),
            *(bands if now["signed"] else np.maximum(bands, 0)),
        )

    def to_document(self, horizon: float | str, past: float = math.inf) -> Document:
        """The history of the `past` seconds and the path ahead, as one series."""
        series = Series.joined(self.history().since(self.now - past), self.path(horizon))
        until = self.now + horizon_seconds(horizon)
        ahead = {"until": until, **self.mean_level(horizon)._asdict()}
        return {"cycle": self.cycle, "now": self.now, "horizon": ahead, **series.to_document()}


def horizon_seconds(horizon: float | str) -> float:
    seconds = parse_seconds(horizon) if isinstance(horizon, str) else float(horizon)
    if not 1 <= seconds <= WEEK:
        raise InputError("horizon must be between one second and one week")
    return seconds


def fit_forecast(
    times: ArrayLike,
    values: ArrayLike | None = None,
    *,
    kind: Kind | None = None,
    season: float | str | None = None,
    zone: str = "UTC",
) -> Forecast:
    """The forecast after these samples. Without `values`, the `times` are of arrivals.

    Times are epoch seconds or `datetime64`, in any order.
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
    forecaster.learn(samples, at)
    return Forecast(forecaster)
