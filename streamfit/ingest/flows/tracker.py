"""Follows one stream's flows, and hands out the gaps of those that finish."""

import numpy as np

from streamfit.ingest.flows.table import (
    BUCKET_SEED,
    CLOCK,
    CUT,
    ENDED,
    HELD,
    IDLE,
    OPEN,
    OUT_FLOWS,
    OUT_GAPS,
    REFUSED,
    SINGLE,
    UNFINISHED,
    build,
    contents,
    room_for,
    track,
)
from streamfit.ingest.rows import for_kernel
from streamfit.ingest.settings import FlowSettings
from streamfit.jit import kernel
from streamfit.types import Bools, Document, Floats, Ints, State

UNLIMITED = 1 << 62
_NO_INTS: Ints = np.empty(0, np.int64)
_NO_FLOWS = _NO_INTS, _NO_INTS, _NO_INTS, np.empty(0)


@kernel
def _time_steps(moments: Floats, timed: bool, idle: int, front: float, steps: Ints) -> float:
    """Nanoseconds that pass at each arrival, from gaps if `timed`, else from epoch times.

    Epoch times advance a front, which is returned; it goes back only when they fall by more than
    the idle time. A step is cut to just over that time, which closes every flow all the same.
    """
    for index in range(moments.size):
        step = moments[index] * 1e9
        if not timed:
            step = (moments[index] - front) * 1e9
            if step > 0 or step < -idle:
                front = moments[index]
        steps[index] = idle + 1 if step > idle else np.int64(step + 0.5) if step > 1 else step > 0
    return front


class FlowTracker:
    """A flow finishes on its end mark, after the idle time, or when a limit cuts it.

    If `timed`, the values are the gaps between the whole stream's arrivals, and they are its
    clock. Otherwise each value is a gap of its own flow, and the clock is given beside it.
    """

    def __init__(self, settings: FlowSettings, timed: bool, unlimited: bool = False) -> None:
        self._timed, self._idle = timed, round(settings.idle * 1e9)
        limits = settings.max_open, settings.max_flow_gaps, settings.max_held_gaps
        self._limits = (UNLIMITED,) * 3 if unlimited else limits
        self._counts = np.zeros(REFUSED + 1, np.int64)
        self._front = 0.0
        self._table = build(*_NO_FLOWS, self._counts)

    @property
    def open(self) -> int:
        return int(self._counts[OPEN])

    @property
    def held(self) -> int:
        """The gaps in all open flows."""
        return int(self._counts[HELD])

    @property
    def refused(self) -> int:
        """The samples so far whose flow found the table full."""
        return int(self._counts[REFUSED])

    def push(
        self, gaps: Floats, flows: Ints, ends: Bools, at: Floats, room: int
    ) -> tuple[Floats, Ints]:
        """The gaps of the flows that finish, end to end, and their lengths.

        `at` may be one time for all. The open flows may grow by `room` at most.
        """
        gaps, steps = for_kernel(gaps), np.zeros(gaps.size, np.int64)
        moments = gaps if self._timed else for_kernel(at)
        self._front = _time_steps(moments, self._timed, self._idle, self._front, steps)
        return self._track((for_kernel(flows), for_kernel(ends), steps, gaps), room)

    def expire(self, seconds: float) -> tuple[Floats, Ints]:
        """Close the flows that would be idle this much later. The clock stays where it is."""
        clock = self._counts[CLOCK]
        steps = np.array([min(round(seconds * 1e9), self._idle + 1)])
        finished = self._track((np.zeros(1, np.int64), np.zeros(1, np.bool_), steps, np.zeros(1)))
        self._counts[CLOCK] = clock
        return finished

    def cut(self, most_gaps: int) -> tuple[Floats, Ints]:
        """Close the flows that were quiet for longest, until the others hold this many gaps."""
        ids, seen_at, lengths, gaps = contents(self._table, self._counts)
        closed = (lengths > 0) & (gaps.size - lengths.cumsum() + lengths > most_gaps)
        leaving, kept = int(lengths[closed].sum()), ~closed
        self._counts[CUT] += np.count_nonzero(closed)
        self._table = build(ids[kept], seen_at[kept], lengths[kept], gaps[leaving:], self._counts)
        return gaps[:leaving], lengths[closed]

    def close_all(self) -> tuple[Floats, Ints]:
        """Close every flow, at the end of the data."""
        _, _, lengths, gaps = contents(self._table, self._counts)
        self._counts[UNFINISHED] += lengths.size
        self._counts[SINGLE] += np.count_nonzero(lengths == 0)
        self._table = build(*_NO_FLOWS, self._counts)
        return gaps, lengths[lengths > 0]

    def _track(
        self, arrivals: tuple[Ints, Bools, Ints, Floats], room: int = 0
    ) -> tuple[Floats, Ints]:
        counts, size = self._counts, arrivals[0].size
        gaps, lengths = np.empty(self.held + size), np.empty(self.open + size, np.int64)
        max_open, max_flow_gaps, max_held = self._limits
        max_open = min(max_open, self.open + room)
        options = int(self._timed), self._idle, max_open, max_flow_gaps, max_held, BUCKET_SEED
        counts[OUT_GAPS] = counts[OUT_FLOWS] = 0
        while (read := track(self._table, counts, arrivals, (gaps, lengths), options)) < size:
            flows, ends, steps, values = arrivals
            arrivals, size = (flows[read:], ends[read:], steps[read:], values[read:]), size - read
            self._resize()
        rows, _, pool, _ = self._table
        row_count, pool_size = room_for(self.open, self.held)
        if len(rows) > 4 * row_count + 256 or pool.size > 4 * pool_size + 2048:
            self._resize()
        gaps.resize(counts[OUT_GAPS], refcheck=False)
        lengths.resize(counts[OUT_FLOWS], refcheck=False)
        return gaps, lengths

    def _resize(self) -> None:
        self._table = build(*contents(self._table, self._counts), self._counts)

    def summary(self) -> Document:
        """How the flows ended. Those of a single arrival have no gap, so no model sees them."""
        counts = self._counts.tolist()
        finished = sum(counts[why] for why in (ENDED, IDLE, CUT, UNFINISHED))
        shares = {"single_arrival": SINGLE, "idle": IDLE, "cut": CUT, "unfinished": UNFINISHED}
        return {"finished": finished, "open": counts[OPEN]} | {
            f"{name}_share": counts[why] / max(finished, 1) for name, why in shares.items()
        }

    def warnings(self) -> list[str]:
        notes = []
        summary = self.summary()
        if summary["single_arrival_share"] > 0.5:
            share = summary["single_arrival_share"]
            notes.append(f"{share:.0%} of the flows have a single arrival, and so no gap to fit.")
        if self._counts[CUT]:
            cut = self._counts[CUT]
            notes.append(f"Flows were cut short at the limits on held gaps (cuts: {cut:,}).")
        if self.refused:
            notes.append(
                "The limit on open flows was reached, and samples of further flows "
                f"were left out of the TMAP only: {self.refused:,}."
            )
        return notes

    def state(self) -> State:
        ids, seen_at, lengths, gaps = contents(self._table, self._counts)
        flows = {"ids": ids, "seen_at": seen_at, "lengths": lengths, "gaps": gaps}
        return flows | {"counts": self._counts.copy(), "front": self._front}

    def load_state(self, state: State) -> None:
        self._counts, self._front = np.array(state["counts"], np.int64), float(state["front"])
        flows = state["ids"], state["seen_at"], state["lengths"], state["gaps"]
        self._table = build(*flows, self._counts)
