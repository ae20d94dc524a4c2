"""Spreads the arrivals that share a tick, so that ties do not become gaps of zero.

The n arrivals of a tick get the sorted positions of n uniform points inside it, in their order of
arrival, which is exact for Poisson traffic. Moving arrivals leaves the sum of their gaps as it
was, so the mean is kept.
"""

import math

import numpy as np

from streamfit.ingest.clocks.resolution import Resolution, evidence_of, find_resolution, untested
from streamfit.ingest.clocks.rounding import SUMS, unround
from streamfit.ingest.primitives import inlined, mix
from streamfit.ingest.rows import end_to_end, for_kernel
from streamfit.jit import kernel
from streamfit.types import Floats, Ints, Kind, State

# The integers of state, and the floats, which follow those of `unround`.
DRAWS, PENDING, TIES, RUN, POSITIVES, LAST_TIE = range(6)
LEADING_GAP, OFFSET = range(SUMS, SUMS + 2)

# What moves: only ties, every arrival, or every value on its own.
MOVE_TIES, MOVE_ALL, UNROUND = range(3)

EVIDENCE = 256
"""How many of the latest positive gaps are kept to judge the tick by."""

MAX_TIES = 1 << 20
"""The most arrivals that wait for their tick to end. A longer run of ties stays as it is."""

_MAX_UNPROVEN_TIES = 4096
_FIRST_EVIDENCE, _REVIEW_EVERY = 16, 2048
_NOTHING: Floats = np.empty(0)


@inlined
def _uniform(seed: int, counts: Ints) -> float:
    """The stream's next random number, strictly between 0 and 1."""
    counts[DRAWS] += 1
    bits: int = mix(mix(mix(counts[DRAWS]) ^ seed)) & (1 << 52) - 1
    return (bits + 0.5) / (1 << 52)


@inlined
def _end_tick(out: Floats, start: int, width: float, counts: Ints, reals: Floats, seed: int) -> int:
    """Write the gaps of the n waiting arrivals: n + 1 exponential spacings, scaled to `width`."""
    stop = start + int(counts[PENDING])
    total = -math.log(_uniform(seed, counts))
    for index in range(start, stop):
        out[index] = -math.log(_uniform(seed, counts))
        total += out[index]
    width, offset = width if width < np.inf else 0.0, 0.0
    for index in range(start, stop):
        out[index] = out[index] / total * width
        offset += out[index]
    out[start] += reals[LEADING_GAP]
    counts[PENDING], reals[LEADING_GAP], reals[OFFSET] = 0, 0.0, offset
    return stop


@kernel
def _spread(
    gaps: Floats,
    out: Floats,
    counts: Ints,
    reals: Floats,
    evidence: Floats,
    tick: float,
    options: tuple[int, int, int, int],
) -> tuple[int, int]:
    """Spread gaps until the count of positive ones reaches `review`; returns (read, written).

    A tick never reaches past the next arrival, so no gap turns negative whatever `tick` is. Ties
    past `max_ties` in a row stay as they are.
    """
    mode, max_ties, review, seed = options
    read = written = 0
    while read < gaps.size and counts[POSITIVES] != review:
        gap = gaps[read]
        read += 1
        if gap == 0:
            counts[TIES] += 1
            counts[RUN] += 1
            counts[LAST_TIE] = counts[POSITIVES]
            if counts[RUN] <= max_ties:
                counts[PENDING] += 1
                continue
        else:
            if gap < np.inf:
                evidence[counts[POSITIVES] % EVIDENCE] = -gap if counts[RUN] else gap
                counts[POSITIVES] += 1
            counts[RUN] = 0
        if counts[PENDING]:
            written = _end_tick(out, written, tick if tick < gap else gap, counts, reals, seed)
        if mode == UNROUND:
            gap = unround(gap, tick, _uniform(seed, counts), reals)
        elif gap > 0:
            gap = gap - reals[OFFSET] if gap > reals[OFFSET] else 0.0
            reals[OFFSET] = 0.0
            if mode == MOVE_ALL:
                counts[PENDING], reals[LEADING_GAP] = 1, gap
                continue
        out[written] = gap
        written += 1
    return read, written


class Spreader:
    """Decides, as a stream goes, whether its ties need spreading and over what tick.

    As many gaps come out as went in, in the same order, with those of the last tick waiting.
    It sleeps, at the cost of one search for a zero, until a tie wakes it. While awake it reviews
    the tick at fixed counts of positive gaps, so batching changes nothing. An infinite gap marks
    an arrival that has none before it.
    """

    def __init__(self, kind: Kind, tick: float | None, seed: int) -> None:
        self._kind, self._seed = kind, seed % (1 << 63)
        self._fixed = None if tick is None else Resolution(float(tick), coarse=tick > 0)
        self._resolution = self._fixed or untested(kind)
        self._counts, self._reals = np.zeros(LAST_TIE + 1, np.int64), np.zeros(OFFSET + 1)
        self._seen = 0
        self._evidence = np.zeros(EVIDENCE) if tick else _NOTHING  # empty while asleep
        self._unjudged = _NOTHING

    def push(self, gaps: Floats) -> Floats:
        """The gaps that are ready, which are `gaps` itself while there is nothing to spread."""
        self._seen += gaps.size
        if self._unjudged.size:
            gaps, self._unjudged = np.concatenate((self._unjudged, gaps)), _NOTHING
        if not self._evidence.size and (self._fixed or np.count_nonzero(gaps) == gaps.size):
            return gaps
        parts = []
        while gaps.size:
            if not self._evidence.size:
                clear = _first_zero(gaps)
                parts.append(gaps[:clear])
                gaps = self._gather(gaps[clear:])
            else:
                ready, gaps = self._run(gaps)
                parts.append(ready)
        return end_to_end(_NOTHING, *parts)

    def spread_all(self, gaps: Floats) -> Floats:
        """Spread a whole file, with the tick judged on all of it."""
        if self._fixed is None and not gaps.all():
            self._fixed = find_resolution(evidence_of(gaps), self._kind, untested(self._kind))
            self._wake(self._fixed)
        return end_to_end(self.push(gaps), self.flush())

    def flush(self) -> Floats:
        """The gaps that still wait, at the end of the data."""
        unjudged, self._unjudged = self._unjudged, _NOTHING
        if unjudged.size:
            self._seen -= unjudged.size
            return self.spread_all(unjudged)
        pending = int(self._counts[PENDING])
        if not pending:
            return _NOTHING
        ready = self._run(np.array([np.inf]))[0][:pending]
        self._counts[PENDING], self._reals[LEADING_GAP] = 0, 0.0
        return ready

    def _wake(self, resolution: Resolution) -> None:
        self._resolution, self._evidence = resolution, np.zeros(EVIDENCE)
        self._counts[[POSITIVES, LAST_TIE]] = 0

    def _gather(self, gaps: Floats) -> Floats:
        """From a first zero on, hold values until they can be judged; then wake and return them."""
        if not gaps.size:
            return gaps
        resolution = untested(self._kind)
        if self._kind != "time":
            evidence = evidence_of(gaps[:_MAX_UNPROVEN_TIES])[:_FIRST_EVIDENCE]
            if evidence.size < _FIRST_EVIDENCE and gaps.size < _MAX_UNPROVEN_TIES:
                self._unjudged = gaps.copy()
                return _NOTHING
            resolution = find_resolution(evidence, self._kind, resolution)
        self._wake(resolution)
        return gaps

    def _run(self, gaps: Floats) -> tuple[Floats, Floats]:
        """Spread up to the next review: what is ready, and what has not been read."""
        tick, coarse = self._resolution
        if self._kind == "duration" or not tick:
            mode, max_ties = UNROUND if coarse else MOVE_TIES, 0
        elif coarse:
            mode, max_ties = MOVE_ALL, MAX_TIES
        else:
            mode, max_ties = MOVE_TIES, MAX_TIES if self._kind == "time" else _MAX_UNPROVEN_TIES
        review = -1 if self._fixed else self._next_review()
        out = np.empty(int(self._counts[PENDING]) + gaps.size)
        options = mode, max_ties, review, self._seed
        gaps = for_kernel(gaps)
        read, written = _spread(gaps, out, self._counts, self._reals, self._evidence, tick, options)
        if self._counts[POSITIVES] == review:
            self._review(review)
        return out[:written], gaps[read:]

    def _next_review(self) -> int:
        positives = int(self._counts[POSITIVES])
        if positives < _REVIEW_EVERY:
            first = 4 if self._kind == "time" else 2 * _FIRST_EVIDENCE
            return max(first, 1 << positives.bit_length())
        return positives + _REVIEW_EVERY - positives % _REVIEW_EVERY

    def _review(self, positives: int) -> None:
        if positives - self._counts[LAST_TIE] < _REVIEW_EVERY:
            evidence = self._evidence[:positives]
            self._resolution = find_resolution(evidence, self._kind, self._resolution)
            return
        self._resolution = untested(self._kind)
        if not self._counts[PENDING]:
            self._evidence = _NOTHING

    def warnings(self) -> list[str]:
        tick, coarse = self._resolution
        share = self._counts[TIES] / max(self._seen - (self._kind == "time"), 1)
        zeros = f"{share:.0%}" if share >= 0.01 else "under 1%"
        if coarse and self._kind == "time":
            return [
                f"The clock is coarse: it ticks every {_spell(tick)} and {zeros} of the gaps are "
                "zero, so each arrival was placed at random inside its tick."
            ]
        if coarse:
            return [
                f"The values are rounded to steps of {tick:.4g}, as by a coarse clock, and {zeros} "
                "are zero, so they were spread at random, keeping their mean."
            ]
        if 0 < tick < math.inf and share >= 0.01:
            return [
                f"{zeros} of the gaps are zero, too short for the clock, so those arrivals were "
                f"spread over {_spell(tick)}."
            ]
        if tick and share > 0.5:
            return ["The timestamps are equal, so the gaps are too short for the clock to measure."]
        return []

    def state(self) -> State:
        return {
            "tick": np.array([self._resolution.tick]),
            "coarse": self._resolution.coarse,
            "seen": self._seen,
            "counts": self._counts.copy(),
            "reals": self._reals.copy(),
            "evidence": self._evidence.copy(),
            "unjudged": self._unjudged,
        }

    def load_state(self, state: State) -> None:
        self._resolution = Resolution(float(state["tick"][0]), state["coarse"])
        self._seen, self._counts = state["seen"], np.array(state["counts"], np.int64)
        self._reals, self._evidence, self._unjudged = (
            np.array(state[key], np.float64) for key in ("reals", "evidence", "unjudged")
        )


def _first_zero(gaps: Floats) -> int:
    """The index of the first zero, or the length, in time that grows with the answer."""
    for start in range(0, gaps.size, 1 << 14):
        zeros = gaps[start : start + (1 << 14)] == 0
        if zeros.any():
            return start + int(zeros.argmax())
    return gaps.size


def _spell(seconds: float) -> str:
    for unit, size in ("s", 1.0), ("ms", 1e-3), ("µs", 1e-6):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.{3 if seconds < 1 else 6}g} {unit}"
    return f"{seconds * 1e9:.3g} ns"
