"""Timestamps in order of time, within a bounded wait, and the exact gaps between them."""

from typing import NamedTuple

import numpy as np

from streamfit.ingest.primitives import inlined
from streamfit.ingest.rows import Rows
from streamfit.ingest.settings import ClockSettings
from streamfit.jit import kernel
from streamfit.types import Floats, Ints, State

_LAST, _RESUME, _PREVIOUS, _SEEN, _LATE_RUN, _RUN_START, _OVERTAKEN = range(7)
_LATE, _STEPS_BACK, _JUMPS = range(7, 10)
_NONE = -(1 << 63)

_STEP_BACK_RUN = 16
_FAR_AHEAD = 3600 * 10**9
_FAR_AHEAD_PATIENCE = 8


class Ordered(NamedTuple):
    """Arrivals in order of time."""

    times: Ints
    gaps: Floats
    """Seconds since the arrival before; infinite for the first, and after a fault of the clock."""
    rows: Rows
    late: int = 0


@inlined
def _gap_to(time: int, state: Ints, max_gap: int) -> float:
    """Release a timestamp.

    What looked like a step back may have been one producer that lags. So a return to where the
    clock stood before is measured from there, and does not become one long gap.
    """
    last, resume = state[_LAST], state[_RESUME]
    state[_LAST] = time
    if last == _NONE:
        return np.inf
    gap = time - last
    if resume != _NONE and gap > 0 and abs(time - resume) <= gap:
        gap = abs(time - resume)
        state[_RESUME] = _NONE
    if gap > max_gap:
        state[_JUMPS] += 1
        return np.inf
    return float(gap) / 1e9


@kernel
def _reorder(
    times: Ints, order: Ints, gaps: Floats, state: Ints, options: tuple[int, int, int, int, int]
) -> tuple[int, int]:
    """Insertion sort in place, where `times` starts with the `held` ones that were waiting.

    Afterwards times[:released] are out, with their gaps, and times[released:stop] wait.
    `order` is permuted alike. The wait is measured from the earlier of the two latest arrivals,
    so one timestamp from the future releases nothing.
    """
    held, horizon, max_held, max_gap, flush = options
    released, stop = 0, held
    for index in range(held, times.size):
        time = times[np.uint64(index)]
        state[_SEEN] += 1
        if time < state[_LAST]:
            if state[_LATE_RUN] == 0:
                state[_RUN_START] = time
            state[_LATE_RUN] += 1
            lasting = time - state[_RUN_START] > horizon or state[_LATE_RUN] > max_held
            if state[_LATE_RUN] < _STEP_BACK_RUN or not lasting:
                state[_LATE] += 1
                continue
            while released < stop:
                gaps[released] = _gap_to(times[released], state, max_gap)
                released += 1
            state[_RESUME], state[_LAST] = state[_LAST], _NONE
            state[_STEPS_BACK] += 1
        state[_LATE_RUN] = 0
        if stop > released and times[np.uint64(stop - 1)] - time > _FAR_AHEAD:
            state[_OVERTAKEN] += 1
            if state[_OVERTAKEN] == _FAR_AHEAD_PATIENCE:
                state[_OVERTAKEN] = 0
                while stop > released and times[stop - 1] - time > _FAR_AHEAD:
                    stop -= 1
                    state[_LATE] += 1
        place = stop
        while place > released and times[np.uint64(place - 1)] > time:
            times[np.uint64(place)] = times[np.uint64(place - 1)]
            order[np.uint64(place)] = order[np.uint64(place - 1)]
            place -= 1
        times[np.uint64(place)], order[np.uint64(place)] = time, index
        stop += 1
        ripe = (time if time < state[_PREVIOUS] else state[_PREVIOUS]) - horizon
        state[_PREVIOUS] = time
        # A young stream waits for less, so that a short burst still reaches the models.
        room = 32 + (state[_SEEN] >> 2)
        room = room if room < max_held else max_held
        while released < stop and (times[np.uint64(released)] <= ripe or stop - released > room):
            gaps[np.uint64(released)] = _gap_to(times[np.uint64(released)], state, max_gap)
            released += 1
    while flush and released < stop:
        gaps[released] = _gap_to(times[released], state, max_gap)
        released += 1
    return released, stop


class Reorderer:
    """Sorts one stream's timestamps; equal ones keep their order of arrival.

    A timestamp is late, and left out, when a later one has already been released. A lasting run
    of late ones means that the clock stepped back, and the stream goes on from there. One that
    stays over an hour ahead of those that follow it is left out too.
    """

    def __init__(self, settings: ClockSettings) -> None:
        self._limits = (
            round(settings.horizon * 1e9),
            settings.max_held,
            round(settings.max_gap * 1e9),
        )
        self._state = np.zeros(_JUMPS + 1, np.int64)
        self._state[[_LAST, _RESUME]] = _NONE
        self._held: Ints = np.empty(0, np.int64)
        self._rows = Rows(0, {})

    def push(self, times: Ints, rows: Rows, flush: bool = False) -> Ordered:
        """Take timestamps, and release those whose wait is over, or all of them."""
        held, late = self._held.size, int(self._state[_LATE])
        times = np.concatenate((self._held, times))
        with_rows = bool(rows.columns or self._rows.columns)
        order = np.arange(times.size) if with_rows else np.empty(times.size, np.int64)
        gaps = np.empty(times.size)
        released, stop = _reorder(
            times, order, gaps, self._state, (held, *self._limits, int(flush))
        )
        self._held = times[released:stop].copy()
        if with_rows:
            rows, self._rows = Rows.join([self._rows, rows]).take(order[:stop]).split(released)
        else:
            rows, self._rows = Rows(released, {}), Rows(stop - released, {})
        return Ordered(times[:released], gaps[:released], rows, int(self._state[_LATE]) - late)

    def sort_all(self, times: Ints, rows: Rows) -> Ordered:
        """Sort a whole file, in which nothing is late."""
        steps = np.diff(times)
        backward = np.count_nonzero(steps < 0)
        if backward:
            if backward > 4 * np.count_nonzero(steps > 0) and not _ends_come_last(rows):
                order = times.size - 1 - np.argsort(times[::-1], kind="stable")
            else:
                order = np.argsort(times, kind="stable")
            times, rows = times[order], rows.take(order)
        return self.push(times, rows, flush=True)

    def warnings(self) -> list[str]:
        late, steps_back, jumps = self._state[_LATE:].tolist()
        notes = {
            f"Timestamps too far out of order were left out of the models: {late:,}.": late,
            f"The clock stepped back, and the stream went on from there (steps: {steps_back:,}).": (
                steps_back
            ),
            f"The clock jumped too far to give a gap (jumps: {jumps:,}); check the timestamps.": jumps,
        }
        return [note for note, count in notes.items() if count]

    def state(self) -> State:
        return {"counts": self._state.copy(), "held": self._held, "rows": self._rows.state()}

    def load_state(self, state: State) -> None:
        self._state = np.array(state["counts"], np.int64)
        self._held = np.array(state["held"], np.int64)
        self._rows = Rows.from_state(state["rows"])


def _ends_come_last(rows: Rows) -> bool:
    """Whether a file whose times mostly fall still lists each flow forwards."""
    ends = rows.columns.get("ends")
    return ends is not None and bool(ends[-1] and not ends[0])
