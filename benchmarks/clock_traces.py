"""The two real web sites, as counts at any interval or as arrivals."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from benchmarks.harness import load_trace, read_series, trace_path
from streamfit.types import Floats, Kind


@dataclass(frozen=True)
class Counts:
    """A web site's requests in each `step` of seconds, and its spans of ordinary days."""

    name: str
    start: float
    step: int
    counts: Floats
    ordinary: tuple[tuple[int, int], ...]
    share_of_arrivals: float

    def samples(
        self, counts: Floats, first: int, interval: int, rng: np.random.Generator
    ) -> tuple[Kind, Floats, Floats]:
        """Counts from the step `first` on: added up by interval, or with 0 spread into arrivals."""
        start = self.start + first * self.step
        if interval:
            size = interval // self.step
            sums = counts[: counts.size // size * size].reshape(-1, size).sum(axis=1)
            return "rate", sums, start + interval * np.arange(sums.size, dtype=float)
        kept = counts * self.share_of_arrivals
        steps = np.repeat(np.arange(counts.size), (kept + rng.random(counts.size)).astype(int))
        times = start + self.step * np.sort(steps + rng.random(steps.size))
        return "time", np.diff(times, prepend=start), times


def web_sites() -> Iterator[Counts]:
    if (nasa := load_trace("nasa-requests-per-second.txt.gz")) is not None:
        yield Counts("NASA", 804_571_200.0, 1, nasa, ((13, 27), (31, 58)), 1.0)
    if path := trace_path("worldcup-requests-per-minute.csv.gz"):
        times, counts = read_series(path)
        yield Counts("World Cup", times[0], 60, counts, ((8, 38),), 0.03)
