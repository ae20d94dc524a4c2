"""Timestamps in order of time, within a bounded wait, and the exact gaps between them."""

from typing import NamedTuple

import numpy as np

from streamfit.ingest.clocks.ends import nanoseconds, place_on_seconds, share_of
from streamfit.ingest.primitives import inlined, routine
from streamfit.ingest.rows import Rows
from streamfit.ingest.settings import ClockSettings
from streamfit.jit import kernel
from streamfit.types import Floats, Ints, State

_LAST, _RESUME, _FLOOR, _PREVIOUS, _SEEN, _LAST_LATE, _LATE_RUN, _RUN_START, _OVERTAKEN = range(9)
_DISORDERED, _LATE, _STEPS_BACK, _JUMPS = range(9, 13)
# Of arrivals with service times: those placed late, and the usual and the longest delay.
_MOVED, _USUAL, _LONGEST = range(13, 16)
_NONE = -1
_U = np.uint64

_STEP_BACK_RUN = 16
_FAR_AHEAD = 3600 * 10**9
_FAR_AHEAD_PATIENCE = 8

_ROOM_WITH_TOOK = 32
_FIRST_WAIT, _REPORT_DELAY = 30 * 10**9, 60 * 10**9
_LONGEST_USUAL = 3600 * 10**9
_NO_TOOK: Ints = np.empty(0, np.int64)


class Ordered(NamedTuple):
    """Arrivals in order of time."""

    times: Ints
    gaps: Floats
    """Seconds since the arrival before; infinite for the first, and after a fault of the clock."""
    rows: Rows
    late: int = 0


@routine
def _take_gaps(times: Ints, count: int, gaps: Floats, state: Ints, max_gap: int) -> None:
    """The gaps of released timestamps, which fall only where the clock stepped back.

    What looked like a step back may have been one producer that lags. So a return to where the
    clock stood before is measured from there, and does not become one long gap.
    """
    last, resume = state[_LAST], state[_RESUME]
    for index in range(count):
        time = times[index]
        gap = time - last
        if gap < 0:
            resume = last
        elif gap and resume != _NONE and abs(time - resume) <= gap:
            gap, resume = abs(time - resume), _NONE
        if gap > max_gap and last != _NONE:
            state[_JUMPS] += 1
        gaps[index] = gap / 1e9 if 0 <= gap <= max_gap and last != _NONE else np.inf
        last = time
    state[_LAST], state[_RESUME] = last, resume


@inlined
def _has_stepped_back(time: int, state: Ints, seen: int, horizon: int, max_held: int) -> bool:
    """Count a late timestamp, unless it makes a run of them that is both long and lasting."""
    if seen != state[_LAST_LATE] + 1:
        state[_LATE_RUN], state[_RUN_START] = 0, time
    state[_LATE_RUN] += 1
    lasting = time - state[_RUN_START] > horizon or state[_LATE_RUN] > max_held
    if lasting and state[_LATE_RUN] >= _STEP_BACK_RUN:
        state[_STEPS_BACK] += 1
        return True
    state[_LATE] += 1
    state[_LAST_LATE] = seen
    return False


@inlined
def _extra_wait(delay: int, elapsed: int, state: Ints) -> int:
    """How long to wait for requests that are still running, or whose report is on its way.

    That is the longest `delay` from an arrival to its report, slowly forgotten. It is bounded by
    the usual delay, so that one connection which was open for hours does not hold up the rest.
    """
    longest = state[_LONGEST] or _FIRST_WAIT
    longest = max(longest - min(longest >> 10, max(elapsed, 0) >> 4), delay, 1)
    state[_USUAL] += (min(delay, _LONGEST_USUAL) - state[_USUAL]) >> 7
    state[_LONGEST] = min(longest, max(_REPORT_DELAY, 16 * state[_USUAL]))
    return int(state[_LONGEST])


@kernel
def _reorder(
    times: Ints,
    took: Ints,
    order: Ints,
    gaps: Floats,
    state: Ints,
    options: tuple[int, int, int, int, int],
) -> tuple[int, int]:
    """Insertion sort in place, where `times` starts with the `held` ones that were waiting.

    Afterwards times[:released] are out, with their gaps, and times[released:stop] wait.
    `order` is permuted alike. The wait is measured from the earlier of the two latest arrivals,
    so one timestamp from the future releases nothing. `took` has the service times of the new
    ones in nanoseconds, negative where there is none, or is empty.
    """
    held, horizon, max_held, max_gap, flush = options
    floor, previous, seen = state[_FLOOR], state[_PREVIOUS], state[_SEEN]
    released, stop = 0, held
    extra = state[_LONGEST]
    for index in range(held, times.size):
        time = end = times[_U(index)]
        seen += 1
        if took.size and took[index - held] >= 0:
            end = time + took[index - held]
            newest = times[stop - 1] if stop > released else time
            behind = min(max(newest - end, 0), _REPORT_DELAY)
            extra = _extra_wait(end - time + behind, time - newest, state)
            if time < floor <= end + _REPORT_DELAY:
                # Its place has gone. Spread among those that wait, such ones make no false burst.
                span = min(times[stop - 1] - floor, horizon + extra) if stop > released else 0
                time = floor + int(share_of(seen) * span)
                state[_MOVED] += 1
        if time < floor:
            if not _has_stepped_back(time, state, seen, horizon, max_held):
                continue
            released, floor = stop, _NONE
        if stop > released and times[_U(stop - 1)] - end > _FAR_AHEAD:
            state[_OVERTAKEN] = (state[_OVERTAKEN] + 1) % _FAR_AHEAD_PATIENCE
            while not state[_OVERTAKEN] and stop > released and times[stop - 1] - end > _FAR_AHEAD:
                stop -= 1
                state[_LATE] += 1
        place = stop
        while place > released and times[_U(place - 1)] > time:
            times[_U(place)], order[_U(place)] = times[_U(place - 1)], order[_U(place - 1)]
            place -= 1
        times[_U(place)], order[_U(place)] = time, index
        stop += 1
        if time < previous:
            state[_DISORDERED] = 1
        ripe, previous = (time if time < previous else previous) - horizon - extra, time
        # A young stream that is in order waits for less, so that a short burst reaches the models.
        room = 32 + (seen >> 2)
        room = max_held if room > max_held or state[_DISORDERED] else room
        room = _ROOM_WITH_TOOK * max_held if extra else room
        while released < stop and (stop - released > room or times[_U(released)] <= ripe):
            floor = times[_U(released)]
            released += 1
    if flush and released < stop:
        released, floor = stop, times[stop - 1]
    state[_FLOOR], state[_PREVIOUS], state[_SEEN] = floor, previous, seen
    _take_gaps(times, released, gaps, state, max_gap)
    return released, stop


class Reorderer:
    """Sorts one stream's timestamps; equal ones keep their order of arrival.

    A timestamp is late, and left out, when a later one has already been released. A lasting run
    of late ones means that the clock stepped back, and the stream goes on from there. One that
    stays over an hour ahead of those that follow it is left out too.

    An arrival with a service time may be reported only once it has ended. So such a stream waits
    longer and holds more, and it is by its end that an arrival is judged late.
    """

    def __init__(self, settings: ClockSettings) -> None:
        self._limits = (
            round(settings.horizon * 1e9),
            settings.max_held,
            round(settings.max_gap * 1e9),
        )
        self._state = np.zeros(_LONGEST + 1, np.int64)
        self._state[: _FLOOR + 1] = _NONE
        self._held: Ints = np.empty(0, np.int64)
        self._rows = Rows(0, {})
        self._seconds: Ints | None = None
        """The counts of `place_on_seconds`, once there are service times."""

    def push(self, times: Ints, rows: Rows, flush: bool = False) -> Ordered:
        """Take timestamps, and release those whose wait is over, or all of them."""
        return self._push(*self._with_took(times, rows), rows, flush)

    def _with_took(self, times: Ints, rows: Rows) -> tuple[Ints, Ints]:
        if "took" not in rows.columns:
            return times, _NO_TOOK
        if self._seconds is None:
            self._seconds = np.zeros(2, np.int64)
        times, took = np.array(times), nanoseconds(rows.columns["took"])
        place_on_seconds(times, took, self._seconds)
        return times, took

    def _push(self, times: Ints, took: Ints, rows: Rows, flush: bool) -> Ordered:
        held, late = self._held.size, int(self._state[_LATE])
        times = np.concatenate((self._held, times))
        with_rows = bool(rows.columns or self._rows.columns)
        order = np.arange(times.size) if with_rows else np.empty(times.size, np.int64)
        gaps = np.empty(times.size)
        released, stop = _reorder(
            times, took, order, gaps, self._state, (held, *self._limits, int(flush))
        )
        self._held = times[released:stop].copy()
        if with_rows:
            rows, self._rows = Rows.join([self._rows, rows]).take(order[:stop]).split(released)
        else:
            rows, self._rows = Rows(released, {}), Rows(stop - released, {})
        return Ordered(times[:released], gaps[:released], rows, int(self._state[_LATE]) - late)

    def sort_all(self, times: Ints, rows: Rows) -> Ordered:
        """Sort a whole file, in which nothing is late."""
        times, _ = self._with_took(times, rows)
        steps = np.diff(times)
        backward = np.count_nonzero(steps < 0)
        if backward:
            if backward > 4 * np.count_nonzero(steps > 0) and not _ends_come_last(rows):
                order = times.size - 1 - np.argsort(times[::-1], kind="stable")
            else:
                order = np.argsort(times, kind="stable")
            times, rows = times[order], rows.take(order)
        return self._push(times, _NO_TOOK, rows, flush=True)

    def warnings(self) -> list[str]:
        late, steps_back, jumps, moved = self._state[_LATE : _MOVED + 1].tolist()
        notes = []
        if late:
            notes.append(f"Timestamps too far out of order were left out of the models: {late:,}.")
        if steps_back:
            notes.append(f"The clock stepped back, and was followed (steps: {steps_back:,}).")
        if jumps:
            notes.append(f"The clock jumped too far to give a gap (jumps: {jumps:,}).")
        if moved > self._state[_SEEN] / 100:
            notes.append(
                f"Arrivals reported too long after they came were modelled later: {moved:,}. "
                "A longer clock.horizon would wait for them."
            )
        return notes

    def state(self) -> State:
        state = {"counts": self._state.copy(), "held": self._held, "rows": self._rows.state()}
        return state | ({} if self._seconds is None else {"seconds": self._seconds.copy()})

    def load_state(self, state: State) -> None:
        self._state[:] = 0
        self._state[: len(state["counts"])] = state["counts"]
        if "seconds" in state:
            self._seconds = np.array(state["seconds"], np.int64)
        self._held = np.array(state["held"], np.int64)
        self._rows = Rows.from_state(state["rows"])


def _ends_come_last(rows: Rows) -> bool:
    """Whether a file whose times mostly fall still lists each flow forwards."""
    ends = rows.columns.get("ends")
    return ends is not None and bool(ends[-1] and not ends[0])
