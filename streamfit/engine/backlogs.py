"""Which streams have samples that wait to be modelled, and how many of them one call may take."""

import numpy as np

from streamfit.engine.stream import Stream
from streamfit.forecast.calendar import DAY
from streamfit.ingest.batch import Samples

_MOST_WAITING = 4_000_000
_DAYS_AT_ONCE = 8
_BLOCK = 8


class Backlogs:
    def __init__(self) -> None:
        self.samples = 0
        """Of all streams together."""
        self._since: dict[Stream, float] = {}
        """When each stream's first waiting sample came, oldest first."""
        self._unfinished: dict[Stream, None] = {}
        """The streams whose backlog was too much work for one call. They take turns."""

    def __contains__(self, stream: Stream) -> bool:
        return stream in self._since or stream in self._unfinished

    @property
    def is_full(self) -> bool:
        return self.samples > _MOST_WAITING

    def of(self, origin: str) -> list[Stream]:
        return [stream for stream in (*self._since, *self._unfinished) if stream.origin == origin]

    def add(self, stream: Stream, count: int, now: float) -> None:
        self.samples += count
        if stream not in self._unfinished:
            self._since.setdefault(stream, now)

    def remove(self, stream: Stream, count: int) -> None:
        """Take so many samples off. If the stream has more, it goes to the end of the queue."""
        self.samples -= count
        self._since.pop(stream, None)
        self._unfinished.pop(stream, None)
        if count < stream.log.waiting:
            self._unfinished[stream] = None

    def next_due(self, before: float, now: float) -> Stream | None:
        """The longest waiting stream, if its samples came before this time; else an unfinished."""
        oldest = next(iter(self._since), None)
        if oldest and not before < self._since[oldest] <= now:  # the clock may have been set back
            return oldest
        return next(iter(self._unfinished), None)


def affordable(samples: Samples, time_scale: float) -> int:
    """How many of the samples to model in one call, so that it takes tens of milliseconds.

    Samples are cheap, but the forecaster is fitted again for each day that they span. The span is
    taken between the earliest times of small blocks, so that wild times among them add nothing.
    """
    count = len(samples.values)
    if count <= _BLOCK:
        return count
    if samples.kind == "time":
        times, day = samples.values, 1e9 * DAY / time_scale
    else:
        clock = samples.received if samples.at is None else samples.at
        assert clock is not None
        times, day = clock, DAY / time_scale
    if float(times.max()) - float(times.min()) < day:
        return count
    earliest = np.fmin.reduceat(times, np.arange(0, count, _BLOCK)) / day
    days = np.nancumsum(np.minimum(np.abs(np.diff(earliest)), _BLOCK))
    return min(_BLOCK * (1 + int(np.searchsorted(days, _DAYS_AT_ONCE))), count)
