"""The plain data of the scoreboard: a series, and what a detector and a forecaster made of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Ints: TypeAlias = NDArray[np.int64]
Bools: TypeAlias = NDArray[np.bool_]

MINUTE = 60
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY

Origins: TypeAlias = Mapping[int, Floats]
"""For each horizon in seconds, the epoch times from which to forecast. They are whole seconds."""


@dataclass(frozen=True)
class Series:
    name: str
    """On the scoreboard it is SET/SERIES, and in a fleet SET/GROUP.METRIC."""
    times: Floats
    """Epoch seconds, which never fall."""
    values: Floats
    labels: Ints | None = None
    """For each row: 1 in an incident, 0 outside, and -1 where nobody labelled."""
    is_aggregate: bool = False
    """Whether it is the total of a whole site, network or city, and so is smooth."""

    @property
    def weeks(self) -> float:
        return float(self.times[-1] - self.times[0]) / WEEK

    @property
    def interval(self) -> float:
        return float(np.median(np.diff(self.times)))

    def labelled_runs(self, first: int = 0) -> list[tuple[int, int]]:
        """The first and the last row of each run of labels, from the row `first` on."""
        if self.labels is None:
            return []
        edges = np.diff((self.labels[first:] == 1).astype(int), prepend=0, append=0)
        starts, ends = np.flatnonzero(edges > 0), np.flatnonzero(edges < 0)
        return [(first + int(a), first + int(b) - 1) for a, b in zip(starts, ends, strict=True)]


class Event(NamedTuple):
    """A page or a spike."""

    at: float
    """The time of the sample that raised it."""
    started: float | None = None
    ended: float | None = None
    """None if the product does not say."""
    message: str = ""


class Forecasts(NamedTuple):
    """The mean level over one horizon from each origin, and its 90% band."""

    origins: Floats
    mean: Floats
    low: Floats
    high: Floats


@dataclass(frozen=True)
class Replay:
    """What came of playing a series."""

    pages: Sequence[Event] = ()
    spikes: Sequence[Event] = ()
    forecasts: Mapping[int, Forecasts] = field(default_factory=dict)
    """By horizon."""


class Run(NamedTuple):
    series: Series
    replay: Replay


def times_of(events: Sequence[Event]) -> Floats:
    return np.sort(np.array([event.at for event in events], float))
