"""The demo's streams. Each is an endless, seeded run of chunks on a clock that starts at 0."""

import itertools
from collections.abc import Iterator
from itertools import starmap
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamfit.ingest.batch import Batch, Samples
from streamfit.service import demo_cycles
from streamfit.types import Floats, Kind

CYCLING = "assistant.requests"
SURGING = "checkout.requests"
FIRST_SURGE = 15.0
_SURGE_SECONDS = 120.0
"""The surge lasts this long, and so does the calm before the next."""
_HISTORY = 60.0
_CHUNK = 256

_RECORD = np.dtype([("time", "f8"), ("value", "f8"), ("took", "f8"), ("flow", "i8"), ("end", "?")])
Chunks = Iterator[np.ndarray]
"""Arrays of `_RECORD`, in order of time."""


def _records(times: Floats, values: Floats | float, took: Floats | float = np.nan) -> np.ndarray:
    records = np.zeros(times.size, _RECORD)
    records["time"], records["value"], records["took"] = times, values, took
    return records


def _correlated(rng: Generator, memories: list[float], shares: list[float]) -> Iterator[Floats]:
    """Standard normal noise: AR(1) processes with these shares of the variance; the rest white."""
    decays = np.exp(-np.arange(_CHUNK + 1) / np.array(memories)[:, None])
    paths = rng.normal(size=(len(memories), _CHUNK))
    while True:
        for path, decay in zip(paths, decays, strict=True):
            shocks = rng.normal(0, np.sqrt(1 - decay[1] ** 2), _CHUNK)
            path[:] = np.convolve(shocks, decay)[:_CHUNK] + path[-1] * decay[1:]
        yield np.sqrt(shares) @ paths + rng.normal(0, np.sqrt(1 - sum(shares)), _CHUNK)


def _requests(rng: Generator) -> Chunks:
    """Requests in bursts and lulls, 500 a second. A surge brings 70% more."""
    now = -_HISTORY
    for busy in _correlated(rng, [12], [0.95]):
        bursts, lulls = rng.gamma(3, 0.00012, _CHUNK), rng.gamma(2, 0.00182, _CHUNK)
        surging = (now - FIRST_SURGE) // _SURGE_SECONDS % 2 == 0
        gaps = np.where(busy > 0, bursts, lulls) / (1.7 if surging else 1.0)
        times = now + gaps.cumsum()
        now = times[-1]
        yield _records(times, gaps)


def _packets(rng: Generator) -> Chunks:
    """Packet trains with long memory: correlation that falls as a power of the lag."""
    now, memories = -_HISTORY, [2.0 * 4**scale for scale in range(6)]
    for load in _correlated(rng, memories, [0.26 * memory**-0.35 for memory in memories]):
        back_to_back = load + rng.normal(0, 0.5, _CHUNK) < -0.5
        train = rng.lognormal(np.log(2e-5), 0.3, _CHUNK)
        gaps = np.where(back_to_back, train, 4e-4 * np.exp(load))
        times = now + gaps.cumsum()
        now = times[-1]
        yield _records(times, gaps)


def _visits(rng: Generator) -> Chunks:
    """25 visits a second, each a flow: quick fetches and slower calls, and pauses to read."""
    waiting, flows = np.zeros(0, _RECORD), itertools.count(1)
    orders, means = np.array([2, 3, 1]), np.array([0.02, 0.25, 2.0])
    lead = 120  # visits that are under way when the history begins
    for second in itertools.count(int(-_HISTORY) - lead):
        visits = [waiting]
        for _ in range(rng.poisson(25)):
            steps = rng.choice(3, rng.geometric(1 / 9), p=[0.6, 0.25, 0.15])
            gaps = rng.gamma(orders[steps], (means / orders)[steps])
            visit = _records(second + np.append(rng.random(), gaps).cumsum(), 0.0)
            visit["flow"], visit["end"][-1] = next(flows), True
            visits.append(visit)
        records = np.concatenate(visits)
        records = records[records["time"].argsort()]
        due, waiting = np.split(records, [np.searchsorted(records["time"], second + 1)])
        if second >= -_HISTORY:
            yield due


def _evenly(per_second: float, chunks: Iterator[Floats]) -> Chunks:
    for index, values in enumerate(chunks):
        yield _records((index * _CHUNK + np.arange(_CHUNK)) / per_second - _HISTORY, values)


def _queries(rng: Generator) -> Chunks:
    """Query times in seconds: cache hits, index look-ups, and a few scans."""
    medians, sigmas = np.array([0.0008, 0.007, 0.06]), np.array([0.45, 0.5, 0.7])
    paths = (rng.choice(3, _CHUNK, p=[0.55, 0.39, 0.06]) for _ in itertools.count())
    return _evenly(400, (rng.lognormal(np.log(medians[path]), sigmas[path]) for path in paths))


def _uplink(rng: Generator) -> Chunks:
    """A link's megabits a second, read every 5 ms, with bulk transfers that come and go."""
    noises = zip(_correlated(rng, [6], [0.7]), _correlated(rng, [10], [0.98]), strict=True)
    return _evenly(200, (420 + 38 * usual + 170 * (bulk > 0.6) for usual, bulk in noises))


class _Source(NamedTuple):
    kind: Kind
    chunks: Chunks


def _sources(epoch: float) -> dict[str, _Source]:
    rngs = map(np.random.default_rng, itertools.count())
    return {
        SURGING: _Source("gap", _requests(next(rngs))),
        "db.query_seconds": _Source("duration", _queries(next(rngs))),
        "edge1.packets": _Source("gap", _packets(next(rngs))),
        "uplink.mbps": _Source("rate", _uplink(next(rngs))),
        "web.visits": _Source("time", _visits(next(rngs))),
        CYCLING: _Source("gap", starmap(_records, demo_cycles.prompts(next(rngs), epoch))),
        "video.egress": _Source("rate", starmap(_records, demo_cycles.video(next(rngs), epoch))),
        "search.latency_seconds": _Source(
            "duration", starmap(_records, demo_cycles.searches(next(rngs), epoch))
        ),
    }


class DemoTraffic:
    """All the streams. Their values do not depend on when they are asked for."""

    def __init__(self, epoch: float) -> None:
        """`epoch` is the wall time of the clock's 0."""
        self._epoch = epoch
        self._sources = _sources(epoch)
        self._ahead = {name: np.zeros(0, _RECORD) for name in self._sources}

    def until(self, seconds: float) -> Batch:
        """What has come by this time since the last call. The history lies before 0."""
        batch = Batch()
        for name, (_, chunks) in self._sources.items():
            drawn = [self._ahead[name]]
            while not (drawn[-1].size and drawn[-1]["time"][-1] >= seconds):
                drawn.append(next(chunks))
            records = np.concatenate(drawn)
            due, self._ahead[name] = np.split(records, [np.searchsorted(records["time"], seconds)])
            if due.size:
                batch.samples.append(self._samples(name, due))
        return batch

    def _samples(self, name: str, records: np.ndarray) -> Samples:
        kind = self._sources[name].kind
        if kind != "time":
            at, took = self._epoch + records["time"], records["took"].copy()
            samples = Samples(name, kind, records["value"].copy(), records.size, at)
            samples.took = None if np.isnan(took[0]) else took
            return samples
        times = int(self._epoch * 1e9) + (records["time"] * 1e9).astype(np.int64)
        flows, ends = records["flow"].copy(), records["end"].copy()
        return Samples(name, kind, times, records.size, flows=flows, ends=ends)
