"""Releases the samples of a file in pieces, each at its time."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.files.order import take
from streamfit.types import Floats

_PIECE = 20_000
_SHORTEST_SLEEP = 0.005


def pieces(streams: list[Samples]) -> Iterator[list[Samples]]:
    """The samples in pieces that are quick to encode, with the streams advancing together."""
    start = 0
    while streams:
        yield [take(samples, slice(start, start + _PIECE)) for samples in streams]
        start += _PIECE
        streams = [samples for samples in streams if len(samples.values) > start]


class Pacer:
    """Replays at `speed` times the recorded pace. The values themselves are left as they are."""

    def __init__(
        self,
        speed: float,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        self._speed = speed
        self._clock = clock
        self._sleep = sleep
        self._started: float | None = None
        self._origin: float | None = None
        self._elapsed: dict[str, float] = {}
        self.untimed: set[str] = set()
        """The streams that had nothing to pace them by."""

    def release(self, batch: Batch) -> Iterator[list[Samples]]:
        """What is due, sleeping in between."""
        if self._started is None:
            self._started = self._clock()
        stamps = [_stamps(samples) for samples in batch.samples]
        if self._origin is None:
            self._origin = min((np.nanmin(s) for s in stamps if s is not None), default=None)
        due = [self._due(samples, s) for samples, s in zip(batch.samples, stamps, strict=True)]
        sent = [0] * len(due)
        upcoming = np.array([times[0] for times in due])
        while np.isfinite(soonest := upcoming.min(initial=np.inf)):
            now = self._clock() - self._started
            if soonest > now:
                self._sleep(min(max(soonest - now, _SHORTEST_SLEEP), 3600))
                continue
            ready = []
            for i in np.flatnonzero(upcoming <= now).tolist():
                end = int(np.searchsorted(due[i], now, "right"))
                ready.append(take(batch.samples[i], slice(sent[i], end)))
                sent[i], upcoming[i] = end, due[i][end] if end < len(due[i]) else np.inf
            yield from pieces(ready)

    def _due(self, samples: Samples, stamps: Floats | None) -> Floats:
        """Seconds from the start of the replay. A late sample keeps its place in the stream."""
        seconds: Floats
        if stamps is not None:
            seconds = np.nan_to_num(stamps - (self._origin or 0.0))
        elif samples.kind == "gap":
            seconds = self._elapsed.get(samples.stream, 0.0) + np.cumsum(
                samples.values, dtype=float
            )
            self._elapsed[samples.stream] = seconds[-1]
        else:
            self.untimed.add(samples.stream)
            seconds = np.zeros(len(samples.values))
        due: Floats = np.maximum.accumulate(np.minimum(seconds / self._speed, 1e300))
        return due


def _stamps(samples: Samples) -> Floats | None:
    """Epoch seconds, where the samples have them."""
    if samples.kind == "time":
        return samples.values / 1e9
    return None if samples.at is None or np.isnan(samples.at).all() else samples.at
