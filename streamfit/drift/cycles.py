"""A stream's last few cycles, and what they say about a given time."""

from dataclasses import dataclass

import numpy as np

from streamfit.drift.scan import LARGEST
from streamfit.types import Bools, Floats, Ints, State

SLOTS = 672
"""Samples in the same one of this many parts of a cycle are averaged: 15 minutes of a week."""
CYCLES = 4

_OFF_EDGE = 0.382  # keeps samples on a round schedule from straddling the slots' edges


@dataclass(frozen=True)
class Points:
    """Finished slots: the mean time and value, and the counts at their start and when they ended."""

    times: Floats
    values: Floats
    starts: Ints
    ends: Ints
    ended_at: Floats

    def part(self, which: slice | Bools) -> "Points":
        return Points(*(column[which] for column in vars(self).values()))


class Slots:
    """Averages samples by slot. A slot ends when a sample falls in a later one."""

    def __init__(self, season: float) -> None:
        self._width = season / SLOTS
        self._count = 0
        self._slot = -np.inf
        self._open = np.zeros(3)  # the count, the sum of values and the sum of times into the slot

    def push(self, values: Floats, at: Floats) -> Points | None:
        """The slots that these samples finish. A late sample counts in the slot that is open."""
        place = at / self._width + _OFF_EDGE
        slots = np.maximum.accumulate(np.append(self._slot, np.floor(place)))
        opens = slots[1:] > slots[:-1]
        # bincount adds in order, so with the open slot's sums first the batching does not matter.
        index = np.append(0, np.cumsum(opens))
        terms = (
            np.ones(at.size),
            np.clip(values, -LARGEST, LARGEST),
            np.maximum(place - slots[1:], 0),
        )
        totals = np.array(
            [np.bincount(index, np.append(*pair)) for pair in zip(self._open, terms, strict=True)]
        )
        closers = np.flatnonzero(opens)
        ends = self._count + closers + 1
        self._count += at.size
        self._slot, self._open = float(slots[-1]), totals[:, -1].copy()
        filled = np.flatnonzero(totals[0, :-1])
        if not filled.size:
            return None
        counts, sums, phases = totals[:, filled]
        times = (slots[closers[filled]] + phases / counts - _OFF_EDGE) * self._width
        starts = ends[filled] - 1 - counts.astype(np.int64)
        means = np.clip(sums / counts, -LARGEST, LARGEST)
        return Points(times, means, starts, ends[filled], at[closers[filled]])

    def state(self) -> State:
        return {"count": self._count, "open": np.append(self._open, self._slot)}

    def load_state(self, state: State) -> None:
        self._count = state["count"]
        self._open, self._slot = state["open"][:3].copy(), float(state["open"][3])


class History:
    """The points of the last CYCLES cycles, with what was expected of those that were normal."""

    def __init__(self, season: float) -> None:
        self._season = season
        self._points = np.empty((3, 0))  # times, values, expected values
        self._reach = 0.0

    def append(self, run: Points, expected: Floats) -> None:
        self._points = np.concatenate([self._points, [run.times, run.values, expected]], axis=1)

    def trim(self) -> None:
        """Drop what is too old, and learn how far apart the points usually are."""
        times = self._points[0]
        if times.size > 1:
            self._reach = float(np.quantile(np.diff(times), 0.75))
            self._points = self._points[:, times >= times[-1] - CYCLES * self._season - self._reach]

    def forget_expectations(self) -> None:
        self._points = np.array([*self._points[:2], np.full(self._points.shape[1], np.nan)])

    def normal_pairs(self) -> tuple[Floats, Floats]:
        """Expected and actual values, outside drifts."""
        _, values, expected = self._points[:, ~np.isnan(self._points[2])]
        return expected, values

    def last_cycle(self) -> tuple[Floats, Floats]:
        times, values, _ = self._points[:, self._points[0] > self._points[0, -1] - self._season]
        return times, values

    def expect(self, times: Floats, values: Floats, pinned: bool) -> Floats:
        """The median of the same time in earlier cycles, or the last of them if that is closer.

        So a change that lasts is no surprise a cycle later, and nor is the end of one that did not.
        """
        earlier = self._earlier(times, CYCLES)
        usual = _known_median(earlier)
        if pinned:
            return usual
        return np.where(np.abs(values - earlier[0]) < np.abs(values - usual), earlier[0], usual)

    def usual_cycle(self, cycles: int) -> Floats:
        """The median of the last few cycles at SLOTS even phases; NaN where none has samples."""
        end = self._points[0, -1]
        phases = np.arange(SLOTS) * (self._season / SLOTS)
        return _known_median(
            self._earlier(end + self._season - (end - phases) % self._season, cycles)
        )

    def on_cycle(self, cycle: Floats, times: Floats) -> Floats:
        """A `usual_cycle` read at these times."""
        places = times % self._season * (SLOTS / self._season)
        return np.interp(places, np.arange(SLOTS + 1), np.append(cycle, cycle[0]))

    def _earlier(self, times: Floats, cycles: int) -> Floats:
        when = times - self._season * np.arange(1, cycles + 1)[:, None]
        return _read_at(when, self._points[0], self._points[1], self._reach)

    def state(self) -> State:
        return {"points": self._points, "reach": self._reach}

    def load_state(self, state: State) -> None:
        self._points, self._reach = state["points"], state["reach"]


def _read_at(when: Floats, times: Floats, values: Floats, reach: float) -> Floats:
    """The series interpolated at `when`; NaN in its gaps, which `reach` sets apart from steps."""
    if times.size < 2:
        return np.full(when.shape, np.nan)
    after = np.clip(np.searchsorted(times, when), 1, times.size - 1)
    since, until = when - times[after - 1], times[after] - when
    share = np.clip(since / (since + until), 0, 1)
    # On a schedule, rounding must not mix a neighbour in: it may be wild, or beyond a gap.
    share = np.where(np.abs(share - 0.5) > 0.499, np.round(share), share)
    reached = np.where(
        share == 1, np.abs(until), np.where(share == 0, np.abs(since), np.maximum(since, until) / 2)
    )
    return np.where(
        reached <= reach, (1 - share) * values[after - 1] + share * values[after], np.nan
    )


def _known_median(rows: Floats) -> Floats:
    """The median down each column of the entries that are not NaN; NaN where all are."""
    ordered = np.sort(rows, axis=0)
    known = np.count_nonzero(~np.isnan(rows), axis=0)
    columns = np.arange(rows.shape[1])
    median: Floats = ordered[(known - 1) // 2, columns] / 2 + ordered[known // 2, columns] / 2
    return median
