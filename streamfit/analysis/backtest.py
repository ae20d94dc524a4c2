"""A file played through the daemon's streams on its own clock, with no sight of later samples."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from streamfit.analysis.whole_file import by_stream
from streamfit.config.streams import Rules, StreamSettings
from streamfit.drift.event import DriftEvent
from streamfit.engine.registry import SOCKETS
from streamfit.engine.stream import Stream
from streamfit.errors import InputError
from streamfit.forecast.calendar import DAY, WEEK
from streamfit.ingest.batch import Batch, Samples, join, part_of
from streamfit.types import Document, Floats

Report = Callable[[Stream, float, float], Iterable[Document]]
"""From the stream as it stands and the coming interval's ends, the rows about that interval."""

_AT_ONCE = 65_536


def forecast_rows(stream: Stream, at: float, until: float) -> Iterator[Document]:
    band = stream.hot.forecaster.mean_level(at, until)
    yield {"type": "forecast", "stream": stream.name, "at": at, "until": until, **band._asdict()}


class Backtest:
    """One stream of a file."""

    def __init__(self, samples: Samples, settings: StreamSettings) -> None:
        self.name, self.kind = samples.stream, samples.kind
        if self.kind == "gap" and samples.at is None:
            samples = dataclasses.replace(samples, received=np.cumsum(samples.values))
        self.samples = samples
        self.times = _times(samples)
        """Each sample's time, which never falls; None if the file has no clock."""
        if self.times is None and settings.drift.season:
            raise InputError(f"a season needs the time of every sample of {self.name!r}")
        watched = tuple(name for name in settings.models if name == "drift")
        settings = dataclasses.replace(settings, models=watched, queues=())
        self.stream = Stream(self.name, self.kind, SOCKETS, settings, 0.0)
        self.stream.take_labels(samples.labels)
        self.derived: list[Samples] = []
        self.late = self._done = 0

    def rows(
        self, horizon: float | None = None, reports: Sequence[Report] = ()
    ) -> Iterator[Document]:
        """Events and spikes as they are raised, and the reports at each multiple of `horizon`."""
        if horizon and self.times is None:
            raise InputError(f"a horizon needs the time of every sample of {self.name!r}")
        if horizon and self.times is not None:
            for at in _multiples(self.times, horizon):
                yield from self._play(int(np.searchsorted(self.times, at)))
                for report in reports if self.stream.hot.forecaster.now["taken"] else ():
                    yield from report(self.stream, at, at + horizon)
        yield from self._play(len(self.samples.values))

    def _play(self, until: int) -> Iterator[Document]:
        while self._done < until:
            start, self._done = self._done, min(until, self._done + _AT_ONCE)
            now = 0.0 if self.times is None else float(self.times[self._done - 1])
            update = self.stream.update(part_of(self.samples, start, self._done), now)
            self.late += update.late
            self.derived += [update.derived] if update.derived else []
            found = [("drift", e) for e in update.events] + [("spike", e) for e in update.spikes]
            for kind, event in sorted(found, key=lambda pair: pair[1].sample):
                yield self._row(kind, event)

    def _row(self, kind: str, event: DriftEvent) -> Document:
        return {"type": kind, "stream": self.name, "at": event.at, **event.to_document()}


def backtests(batches: Iterable[Batch], rules: Rules) -> Iterator[Backtest]:
    """Each stream, and after it has been played, the rate stream that is derived from it."""
    for samples in by_stream(batches):
        yield (test := Backtest(samples, rules(samples.stream)))
        if test.derived and len((rates := join(test.derived)).values):
            yield Backtest(rates, rules(rates.stream))


def _times(samples: Samples) -> Floats | None:
    times = samples.values / 1e9 if samples.kind == "time" else samples.at
    times = samples.received if times is None else times
    if times is None or np.isnan(times[0]):
        return None
    wild = np.append(times[:-1] > times[1:] + DAY, False)
    steady: Floats = np.fmax.accumulate(np.where(wild, -np.inf, times))
    np.maximum(steady, steady[np.argmax(~wild)], out=steady)
    if samples.kind != "time" and samples.at is not None:
        samples.received = steady  # for the samples that have no time of their own
    return steady


def _multiples(times: Floats, horizon: float) -> Iterator[float]:
    """Those within the times, but for any that lie over a week into a hole."""
    number = times[0] // horizon + 1
    while (at := float(number * horizon)) <= times[-1]:
        after = int(np.searchsorted(times, at))
        if at - times[after - 1] > WEEK:
            number = max(np.ceil(times[after] / horizon), number) + (times[after] == at)
            continue
        yield at
        number += 1
