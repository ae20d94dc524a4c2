"""What was measured of a stream, in the form that is drawn under its models."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from streamfit.analysis.whole_file import FileStream
from streamfit.engine.cold import ColdPart
from streamfit.engine.hot import HotPart, first_position
from streamfit.engine.stream import Stream
from streamfit.errors import FitError
from streamfit.fitting.acf.correlator import Correlator
from streamfit.fitting.acf.online import OnlineAutocovariance
from streamfit.fitting.screen import without_wild
from streamfit.fitting.summary import Summary
from streamfit.forecast.outlook import Forecast
from streamfit.types import ARRIVALS, Floats, Ints
from streamfit.windows.timeline import Timeline

_STEPS = 1000
_DRAWN_SINGLY = 20_000


@dataclass(frozen=True, eq=False)
class Observed:
    """Copies, so that any thread can read them."""

    samples: Summary | Floats
    correlogram: tuple[Floats, Floats]
    """Lags, and the correlation at each."""
    history: tuple[Floats, Floats]
    """The sample count at the end of each block, and the block's mean."""
    first_sample: int
    """What the stream's count, by which drift events go, is ahead of those counts."""
    flow_lengths: Ints
    forecast: Forecast | None
    levels: tuple[Floats, Floats] | None = None
    """Times and levels of the whole of a file that has a clock, which no history limits."""
    span: tuple[float, float] | None = None
    """About when a live stream's first sample came, and the time of its latest."""
    outage: float = 0.0
    """For how many seconds its arrivals have been missing."""

    @classmethod
    def of_stream(cls, stream: Stream, cold: ColdPart, outage: float = 0.0) -> Self:
        windows, acf = cold.windows.copy(), cold.estimators.get("acf")
        summary, forecaster = windows.summary, stream.hot.forecaster
        latest = forecaster.slots.last_time / forecaster.time_scale
        return cls(
            summary if summary and summary.count > windows.recent.size else windows.recent,
            acf.sample()
            if isinstance(acf, OnlineAutocovariance)
            else _correlogram(windows.recent, stream.settings.acf.max_lag),
            cold.windows.timeline.blocks(),
            first_position(stream.kind),
            windows.flow_lengths,
            _forecast(stream.hot),
            span=(latest - (stream.pace.last_seen - stream.created), latest),
            outage=outage,
        )

    @classmethod
    def of_file(cls, stream: FileStream) -> Self:
        timeline = Timeline(reach=2 * stream.data.values.size + 1024)
        timeline.update(stream.data.values)
        return cls(
            stream.data.values,
            _correlogram(stream.data.values, stream.settings.acf.max_lag),
            timeline.blocks(),
            first_position(stream.kind),
            stream.data.flow_lengths,
            _forecast(stream.hot),
            levels=_levels(stream),
        )

    @property
    def count(self) -> int:
        samples = self.samples
        return round(samples.count) if isinstance(samples, Summary) else samples.size

    @cached_property
    def steps(self) -> tuple[Floats, Floats]:
        """The corners (x, F) of the samples' CDF, of which there must be one."""
        if isinstance(self.samples, Summary):
            return self.samples.steps
        values, counts = np.unique(self.samples, return_counts=True)
        return values.repeat(2), np.append(0, counts.cumsum()).repeat(2)[1:-1] / self.count

    def cdf(self, x: Floats | float) -> Floats:
        return np.asarray(np.interp(x, *self.steps, left=0.0))

    def quantile(self, level: float) -> float:
        x, levels = self.steps
        return float(x[min(int(np.searchsorted(levels, level)), x.size - 1)])


def _forecast(hot: HotPart) -> Forecast | None:
    try:
        return hot.forecast()
    except FitError:
        return None


def _levels(stream: FileStream) -> tuple[Floats, Floats] | None:
    times, values = stream.data.times(), stream.data.values
    if times is None or times.size < 2 or not 1e-3 < np.ptp(times) < 1e11:
        return None
    if stream.kind in ARRIVALS:
        # A step of whole seconds holds equally many ticks of a coarse clock.
        step = np.ptp(times) / np.clip(times.size // 30, 2, _STEPS)
        step = np.floor(step) if step > 1 else step
        counts, edges = np.histogram(times, np.arange(times.min(), times.max() + step / 1e3, step))
        return edges[1:] - step / 2, counts / step
    if times.size <= _DRAWN_SINGLY:
        order = np.argsort(times, kind="stable")
        return times[order], values[order]
    counts, edges = np.histogram(times, _STEPS)
    sums = np.histogram(times, _STEPS, weights=values)[0]
    return (edges[:-1] + edges[1:]) / 2, sums / np.where(counts, counts, np.nan)


def _correlogram(values: Floats, max_lag: int) -> tuple[Floats, Floats]:
    points = without_wild(values, logs=False)
    if not points.size:
        return points, points
    correlator = Correlator(points.size)
    correlator.add(points)
    lags, _, correlations = correlator.read().by_lag(max_lag)
    return lags, correlations
