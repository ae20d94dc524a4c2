"""A stream's last few cycles, and what they say about a given time."""

from dataclasses import dataclass

import numpy as np

from streamfit.drift.scan import LARGEST
from streamfit.types import Bools, Floats, Ints, State

SLOTS = 672
"""Samples in the same one of this many parts of a cycle are averaged: 15 minutes of a week."""
CYCLES = 4

_ABNORMAL = np.inf
"""In place of an expected value: the point fell in a drift."""
_EDGE = 5.0
_OFF_EDGE = 0.382  # keeps samples on a round schedule from straddling the slots' edges


@dataclass(frozen=True)
class Points:
    """Finished slots: mean time and value, count at the start, and count and time at the end."""

    times: Floats
    values: Floats
    starts: Ints
    ends: Ints
    ended_at: Floats

    def part(self, which: slice | Bools) -> "Points":
        return Points(*(column[which] for column in vars(self).values()))


class Slots:
    """Averages samples by slot. A slot ends when a sample falls in a later one."""

    def __init__(self, season: float, count: int = 0) -> None:
        self._width = season / SLOTS
        self.count = count
        self._previous = np.inf
        self._slot = -np.inf
        self._open: Floats = np.zeros(3)  # the count, and the sums of values and of times into it

    def until_rewind(self, at: Floats) -> int:
        """How many samples come before time goes back by over a cycle for two in a row."""
        place, slots = self._places(at)
        behind = np.maximum(place, np.append(self._previous, place[:-1])) < slots[:-1] - SLOTS
        return int(behind.argmax()) if behind.any() else at.size

    def _places(self, at: Floats) -> tuple[Floats, Floats]:
        """Times in slots, and the open slot before the first sample and after each."""
        place = np.clip(at, -1e18, 1e18) / self._width + _OFF_EDGE
        # A leap of over a cycle must be borne out by the next sample, or one bad time would do.
        leaps = place > np.append(self._previous, place[:-1]) + SLOTS
        slots = np.append(self._slot, np.where(leaps, -np.inf, np.floor(place)))
        return place, np.maximum.accumulate(slots)

    def push(self, values: Floats, at: Floats) -> Points | None:
        """The slots that these samples finish. A late sample counts in the slot that is open."""
        place, slots = self._places(at)
        self._previous = float(place[-1])
        opens = slots[1:] > slots[:-1]
        # bincount adds in order, so with the open slot's sums first the batching does not matter.
        index = np.cumsum(np.append(False, opens))
        terms = (
            np.ones(at.size),
            np.clip(values, -LARGEST, LARGEST),
            np.clip(place - slots[1:], 0, 0.999),
        )
        totals: Floats = np.array(
            [np.bincount(index, np.append(*pair)) for pair in zip(self._open, terms, strict=True)]
        )
        closers = np.flatnonzero(opens)
        ends = self.count + closers + 1
        self.count += at.size
        self._slot, self._open = float(slots[-1]), totals[:, -1].copy()
        filled = np.flatnonzero(totals[0, :-1] > 0)
        if not filled.size:
            return None
        counts, sums, phases = totals[:, filled]
        times = (slots[closers[filled]] + phases / counts - _OFF_EDGE) * self._width
        first = ends[filled] - 1 - counts.astype(np.int64)
        means = np.clip(sums / counts, -LARGEST, LARGEST)
        return Points(times, means, first, ends[filled], at[closers[filled]])

    def state(self) -> State:
        return {"count": self.count, "open": np.append(self._open, [self._slot, self._previous])}

    def load_state(self, state: State) -> None:
        self.count = state["count"]
        self._open = state["open"][:3].copy()
        self._slot, self._previous = state["open"][3:].tolist()


class History:
    """The points of the last CYCLES cycles, with what was expected of those that were normal."""

    def __init__(self, season: float) -> None:
        self._season = season
        self._points = np.empty((3, 0))  # times, values, expected values
        self._reach = 0.0
        self._since = -LARGEST

    def append(self, run: Points, expected: Floats, abnormal: Bools) -> None:
        expected = np.where(abnormal, _ABNORMAL, expected)
        self._points = np.concatenate([self._points, [run.times, run.values, expected]], axis=1)

    def trim(self) -> None:
        """Drop what is too old, and learn how far apart the points usually are."""
        times = self._points[0]
        if times.size > 1:
            self._reach = 2.2 * float(np.sort(np.diff(times))[3 * (times.size - 1) // 4])
            self._points = self._points[:, times >= times[-1] - CYCLES * self._season - self._reach]

    def forget_expectations(self) -> None:
        self._points = np.array([*self._points[:2], np.full(self._points.shape[1], np.nan)])

    def start_from(self, time: float) -> None:
        """Keep only the cycle shapes since this time, and take them as normal."""
        times, values, expected = self._points
        self._since = time
        lasting = (times >= time) & (expected == _ABNORMAL)
        self._points = np.array([times, values, np.where(lasting, np.nan, expected)])

    def normal_pairs(self) -> tuple[Floats, Floats]:
        """Expected and actual values, outside drifts."""
        _, values, expected = self._points[:, np.isfinite(self._points[2])]
        return expected, values

    def last_cycle(self) -> tuple[Floats, Floats]:
        times, values, _ = self._points[:, self._points[0] > self._points[0, -1] - self._season]
        return times, values

    def expect(self, times: Floats, values: Floats, pinned: bool) -> Floats:
        """The median of the same time in earlier normal cycles, or the last cycle if closer.

        So a change that lasts is no surprise a cycle later, and nor is the end of one that did not.
        """
        earlier, abnormal = self._earlier(times, CYCLES, values)
        usual = _known_median(np.where(abnormal, np.nan, earlier))
        if pinned:
            return usual
        closer = np.abs(values - earlier[0]) < np.abs(values - usual)
        return np.where(closer, earlier[0], usual)

    def usual_cycle(self, cycles: int) -> Floats:
        """The median of the last few cycles at SLOTS even phases; NaN where none has samples."""
        end = self._points[0, -1]
        phases = np.arange(SLOTS) * (self._season / SLOTS)
        earlier, abnormal = self._earlier(
            end + self._season - (end - phases) % self._season, cycles
        )
        return _known_median(np.where(abnormal, np.nan, earlier))

    def on_cycle(self, cycle: Floats, times: Floats) -> Floats:
        """A `usual_cycle` read at these times."""
        places = times % self._season * (SLOTS / self._season)
        return np.interp(places, np.arange(SLOTS + 1), np.append(cycle, cycle[0]))

    def _earlier(
        self, times: Floats, cycles: int, actual: Floats | None = None
    ) -> tuple[Floats, Bools]:
        """By cycle back, the value at each time (NaN in a gap) and whether it fell in a drift."""
        when = times - self._season * np.arange(1, cycles + 1)[:, None]
        known, values, expected = self._points
        if known.size < 2:
            return np.full(when.shape, np.nan), np.zeros(when.shape, bool)
        after = np.clip(np.searchsorted(known, when), 1, known.size - 1)
        share = np.clip((when - known[after - 1]) / (known[after] - known[after - 1]), 0, 1)
        # On a schedule, rounding must not mix a neighbour in: it may be wild, or beyond a gap.
        share = np.where(np.abs(share - 0.5) > 0.499, np.round(share), share)
        left, right = after - (share < 1), after - (share == 0)
        distance = np.maximum(np.abs(when - known[left]), np.abs(when - known[right]))
        usable = (distance <= self._reach) & (when >= self._since)
        between = (1 - share) * values[left] + share * values[right]
        if actual is not None:
            # Across a sharp edge, the points do not say when it came: anything between will do.
            low, high = np.sort([values[left], values[right]], axis=0)
            between = np.where(high / _EDGE > np.abs(low), np.clip(actual, low, high), between)
        abnormal = (expected[left] == _ABNORMAL) | (expected[right] == _ABNORMAL)
        return np.where(usable, between, np.nan), abnormal

    def state(self) -> State:
        return {"points": self._points, "reach": self._reach, "since": self._since}

    def load_state(self, state: State) -> None:
        self._points, self._reach, self._since = state["points"], state["reach"], state["since"]


def _known_median(rows: Floats) -> Floats:
    """The median down each column of the entries that are not NaN; NaN where all are."""
    ordered = np.sort(rows, axis=0)
    known = np.count_nonzero(~np.isnan(rows), axis=0)
    columns = np.arange(rows.shape[1])
    median: Floats = ordered[(known - 1) // 2, columns] / 2 + ordered[known // 2, columns] / 2
    return median
