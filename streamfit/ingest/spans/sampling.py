"""Stand-ins for the requests that a sampler left out."""

import functools
import itertools
import re

import numpy as np

from streamfit.types import Floats, Ints

_OURS = re.compile(r"(?:^|,)\s*ot=([^,]*)")
_THRESHOLD = re.compile(r"(?:^|;)th:([0-9a-fA-F]{1,14})\s*(?:;|$)")
_POWER = re.compile(r"(?:^|;)p:([0-9]{1,2})\s*(?:;|$)")
_LONGEST_STATE = 1024

_BLOCK = 256
"""The rate is taken as steady over this many sampled spans, which know it to about 6%."""
_BATCH_NANOSECONDS = 5 * 10**9
"""An SDK sends this often by default, so a few spans stand for at least this long."""
_LONGEST_REACH = 60 * 10**9
"""Of a longer silence, only this much is filled."""
_LONGEST_MEMORY = 300 * 10**9


def adjusted_count(trace_state: str) -> float | None:
    """How many spans this one stands for, if its `tracestate` tells.

    `ot=th:HEX` is the share of traces that were dropped, as a hexadecimal fraction. The older
    `ot=p:N` says that one in 2^N was kept, and 63 that this one was not picked by chance.
    """
    ours = _OURS.search(trace_state[:_LONGEST_STATE])
    return _count_in(ours[1]) if ours else None


@functools.lru_cache(256)
def _count_in(entry: str) -> float | None:
    if threshold := _THRESHOLD.search(entry):
        whole: int = 16 ** len(threshold[1])
        return whole / (whole - int(threshold[1], 16))
    power = _POWER.search(entry)
    return 2.0 ** int(power[1]) if power and int(power[1]) < 63 else None


class StandIns:
    """Fills in one stream's missing requests, batch by batch.

    Copies at a span's own time would look like a burst, and the luck of the sampler in one small
    batch like a surge. So stand-ins end at random times, at the rate of the last `_BLOCK` spans or
    so, and take their service times from those spans.
    """

    def __init__(self) -> None:
        self._until = 0
        """The latest end so far."""
        self._missing = self._spans = self._nanoseconds = 0.0
        """Of the recent spans: the requests that they leave out, their number and their time."""
        self._recent = np.empty((2, 0), np.float32)
        """Their service times, and the number of stand-ins for each."""

    def add(self, starts: Ints, took: Floats, counts: Floats, most: int) -> tuple[Ints, Floats]:
        """The starts and service times of the stand-ins for spans that are in order of ending."""
        ends = starts + (took * 1e9).astype(np.int64)
        random = np.random.default_rng([int(ends[-1]), ends.size])
        blocks = max(ends.size // _BLOCK, 1)
        edges = np.arange(blocks + 1) * ends.size // blocks
        new_ends, new_took = [], []
        for first, stop in itertools.pairwise(edges.tolist()):
            recent = np.array([took[first:stop], counts[first:stop] - 1], np.float32)
            if stop - first < _BLOCK:
                left, right, expected = self._at_recent_rate(ends, float((counts - 1).sum()))
                recent = np.concatenate((self._recent[:, stop - _BLOCK :], recent), axis=1)
            else:  # enough to go by, and so it does not matter what other instances have sent
                left, right = int(ends[max(first - 1, 0)]), int(ends[stop - 1])
                expected, self._until = (counts[first:stop] - 1).sum(), max(self._until, right)
            self._recent = recent
            if count := min(int(expected + random.random()), most) * bool(recent[1].any()):
                weights = recent[1].astype(np.float64)
                new_took.append(random.choice(recent[0], count, p=weights / weights.sum()))
                new_ends.append(random.integers(left, max(left, right), count, endpoint=True))
                most -= count
        took = np.concatenate([took[:0], *new_took])
        starts = np.concatenate([ends[:0], *new_ends]) - (took * 1e9).astype(np.int64)
        return np.maximum(starts, 0), took

    def _at_recent_rate(self, ends: Ints, missing: float) -> tuple[int, int, float]:
        """The stretch by which a small batch moves the clock on, and the stand-ins due in it."""
        first, last = int(ends[0]), int(ends[-1])
        if not 0 < self._until <= last + _LONGEST_REACH:  # the first batch, or by another clock
            self._missing = self._spans = self._nanoseconds = 0.0
            self._until = min(first - (last - first) // ends.size, last - _BATCH_NANOSECONDS)
        left, self._until = max(self._until, first - _LONGEST_REACH), max(self._until, last)
        self._missing += missing
        self._spans += ends.size
        self._nanoseconds += self._until - left
        due = self._missing * (self._until - left) / max(self._nanoseconds, 1)
        if due:  # nothing is forgotten before it has had a part in some stretch
            kept = min(_BLOCK / self._spans, _LONGEST_MEMORY / self._nanoseconds, 1)
            self._missing *= kept
            self._spans *= kept
            self._nanoseconds *= kept
        return left, self._until, due
