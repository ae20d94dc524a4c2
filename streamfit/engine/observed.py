"""What was measured of a stream, in the form that is drawn under its models."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from streamfit.engine.online import first_position
from streamfit.engine.stream import Stream
from streamfit.engine.timeline import Timeline
from streamfit.engine.whole_file import FileStream
from streamfit.fitting.acf.correlator import Correlator
from streamfit.fitting.acf.online import OnlineAutocovariance
from streamfit.fitting.screen import without_wild
from streamfit.fitting.summary import Summary
from streamfit.types import Floats, Ints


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

    @classmethod
    def of_stream(cls, stream: Stream) -> Self:
        windows, acf = stream.windows.copy(), stream.online.estimators.get("acf")
        summary = windows.summary
        return cls(
            summary if summary and summary.count > windows.recent.size else windows.recent,
            acf.sample()
            if isinstance(acf, OnlineAutocovariance)
            else _correlogram(windows.recent, stream.settings.acf.max_lag),
            stream.windows.timeline.blocks(),
            first_position(stream.kind),
            windows.flow_lengths,
        )

    @classmethod
    def of_file(cls, stream: FileStream) -> Self:
        timeline = Timeline(reach=2 * stream.values.size + 1024)
        timeline.update(stream.values)
        return cls(
            stream.values,
            _correlogram(stream.values, stream.settings.acf.max_lag),
            timeline.blocks(),
            first_position(stream.kind),
            stream.flow_lengths,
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


def _correlogram(values: Floats, max_lag: int) -> tuple[Floats, Floats]:
    points = without_wild(values, logs=False)
    if not points.size:
        return points, points
    correlator = Correlator(points.size)
    correlator.add(points)
    lags, _, correlations = correlator.read().by_lag(max_lag)
    return lags, correlations
