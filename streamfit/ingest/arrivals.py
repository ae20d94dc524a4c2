"""One stream's samples made ready for the models: sorted, spread inside ticks, cut into flows."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamfit.ingest.batch import Samples
from streamfit.ingest.clocks.reorder import Reorderer
from streamfit.ingest.clocks.spreading import Spreader
from streamfit.ingest.flows.tracker import UNLIMITED, FlowTracker
from streamfit.ingest.rows import RowQueue, Rows, end_to_end
from streamfit.ingest.settings import ClockSettings, FlowSettings
from streamfit.models.excerpt import Traffic
from streamfit.types import Document, Floats, Ints, Kind, State

_DEFAULT_CLOCK, _DEFAULT_FLOWS = ClockSettings(), FlowSettings()
_NO_FLOATS: Floats = np.empty(0)
_NO_INTS: Ints = np.empty(0, np.int64)


@dataclass(slots=True)
class Prepared:
    """What is ready for the models. Its arrays may be the input's, and must not be written to."""

    values: Floats = field(default_factory=lambda: _NO_FLOATS)
    """The values; for the kind `time`, the gaps between the timestamps."""
    at: Floats | None = None
    """Each value's epoch time; None where all of them came just now and without one."""
    late: int = 0
    """Timestamps that were left out, for being too far out of order."""
    flow_gaps: Floats = field(default_factory=lambda: _NO_FLOATS)
    """The gaps of the flows that finished, end to end."""
    flow_lengths: Ints = field(default_factory=lambda: _NO_INTS)
    """The number of gaps in each of them, at least 1."""
    refused: int = 0
    """Samples whose flow found the table full. They are in `values` all the same."""
    took: Floats | None = None
    """The service time of the arrival that ends each gap; NaN where it had none."""
    sizes: Floats | None = None
    received: Floats | None = None

    def times(self) -> Floats | None:
        """Each value's own time, or else when it was received."""
        return self.received if self.at is None else self.at

    def traffic(self) -> Traffic:
        return Traffic(self.values, self.took, self.sizes)


class Arrivals:
    """The clock and the flows of one stream.

    `values` is a function of the samples alone: batching and restarts change no bit of it. With
    `whole_file` nothing is late and no limit applies, and `finish` returns everything.
    """

    def __init__(
        self,
        kind: Kind,
        clock: ClockSettings = _DEFAULT_CLOCK,
        flows: FlowSettings = _DEFAULT_FLOWS,
        seed: int = 0,
        whole_file: bool = False,
    ) -> None:
        self._kind, self._flow_settings = kind, flows
        self._reorderer = Reorderer(clock) if kind == "time" else None
        self._spreader = Spreader(kind, 0.0 if kind == "rate" else clock.tick, seed)
        self._waiting = RowQueue()
        self._tracker: FlowTracker | None = None
        self._file: list[Rows] | None = [] if whole_file else None
        self._pushed_at = 0.0
        self._own_clock = kind == "time"
        self.room = UNLIMITED
        """How many more flows the next `push` may open, for a limit that streams share."""

    @property
    def open_flows(self) -> int:
        return self._tracker.open if self._tracker else 0

    @property
    def held_gaps(self) -> int:
        return self._tracker.held if self._tracker else 0

    def push(self, samples: Samples, now: float) -> Prepared:
        """Take samples that arrived at the epoch time `now`."""
        self._pushed_at = float(now)
        values: NDArray[Any] = samples.values
        if self._file is not None:
            self._file.append(Rows(values.size, self._fields(samples).columns | {"values": values}))
            return Prepared()
        if self._reorderer:
            times, gaps, rows, late = self._reorderer.push(values, self._fields(samples))
            rows.columns["at"] = times / 1e9
            return self._prepare(self._spreader.push(gaps), rows, late)
        ready = self._spreader.push(values)
        plain = samples.at is None and samples.flows is None and not self._tracker
        if ready is values and plain and samples.took is None and samples.sizes is None:
            return Prepared(ready, None, 0, _NO_FLOATS, _NO_INTS, received=samples.received)
        return self._prepare(ready, self._fields(samples), 0)

    def expire(self, now: float) -> Prepared:
        """Close the flows that fell idle while nothing arrived.

        A stream with times of its own may be a replay, or a backlog, so the wall clock closes its
        flows only after the whole stream has been silent for the idle time.
        """
        silence = now - self._pushed_at
        if not self._tracker or not self._tracker.open:
            return Prepared()
        if silence <= (self._flow_settings.idle if self._own_clock else 0):
            return Prepared()
        gaps, lengths = self._tracker.expire(silence)
        return Prepared(flow_gaps=gaps, flow_lengths=lengths)

    def cut_flows(self, most_gaps: int) -> tuple[Floats, Ints]:
        """The gaps and lengths of the flows that must end for the others to hold this many gaps."""
        return self._tracker.cut(most_gaps) if self._tracker else (_NO_FLOATS, _NO_INTS)

    def finish(self) -> Prepared:
        """Release all that waits and close every flow, at the end of the data."""
        parts, late = self._file or [], 0
        rows = parts[0] if len(parts) == 1 else Rows.join(parts)
        parts.clear()
        values = rows.columns.pop("values", _NO_INTS if self._reorderer else _NO_FLOATS)
        if self._reorderer:
            times, values, rows, late = self._reorderer.sort_all(values, rows)
            rows.columns["at"] = times / 1e9
        if self._file is None:
            values = end_to_end(self._spreader.push(values), self._spreader.flush())
        else:
            values = self._spreader.spread_all(values)
        prepared = self._prepare(values, rows, late)
        if self._tracker:
            gaps, lengths = self._tracker.close_all()
            prepared.flow_gaps = end_to_end(prepared.flow_gaps, gaps)
            prepared.flow_lengths = end_to_end(prepared.flow_lengths, lengths)
        return prepared

    def _fields(self, samples: Samples) -> Rows:
        """The fields that this kind uses."""
        rows = Rows(samples.values.size, {})
        if samples.at is not None and self._kind != "time":
            self._own_clock = True
            rows.columns["at"] = samples.at
        if samples.received is not None:
            rows.columns["received"] = samples.received
        if self._kind not in ("gap", "time"):
            return rows
        rows.columns |= Rows.of(0, took=samples.took, sizes=samples.sizes).columns
        if samples.flows is not None:
            rows.columns["flows"] = samples.flows
            if samples.ends is not None:
                rows.columns["ends"] = samples.ends
        return rows

    def _prepare(self, values: Floats, rows: Rows, late: int) -> Prepared:
        rows = self._waiting.pass_through(rows, values.size)
        at, received = rows.columns.get("at"), rows.columns.get("received")
        if received is not None and not received.all():  # rows that were stored without it
            received = np.where(received == 0, self._pushed_at, received)
        if at is not None and not self._reorderer and np.count_nonzero(absent := np.isnan(at)):
            at = np.where(absent, self._pushed_at if received is None else received, at)
        prepared = Prepared(values, at, late, _NO_FLOATS, _NO_INTS, received=received)
        prepared.took, prepared.sizes = rows.columns.get("took"), rows.columns.get("sizes")
        if values.size and (self._tracker or "flows" in rows.columns):
            self._follow_flows(prepared, rows)
        if self._reorderer and at is not None and values.size and values[values.argmax()] == np.inf:
            has_gap = values < np.inf
            prepared.values, prepared.at = values[has_gap], at[has_gap]
            prepared.took = None if prepared.took is None else prepared.took[has_gap]
            prepared.sizes = None if prepared.sizes is None else prepared.sizes[has_gap]
        return prepared

    def _follow_flows(self, prepared: Prepared, rows: Rows) -> None:
        flows, ends = rows.column("flows", np.int64), rows.column("ends", np.bool_)
        first = 0
        if not self._tracker:
            # The tracker's clock starts with the first flow, wherever in a batch that comes.
            first = int(np.argmax(flows != 0))
            if not flows[first]:
                return
            self._tracker = self._new_tracker()
        tracker, refused = self._tracker, self._tracker.refused
        times = prepared.times()
        at = np.array([self._pushed_at]) if times is None else times[first:]
        prepared.flow_gaps, prepared.flow_lengths = tracker.push(
            prepared.values[first:], flows[first:], ends[first:], at, self.room
        )
        prepared.refused = tracker.refused - refused

    def _new_tracker(self) -> FlowTracker:
        return FlowTracker(self._flow_settings, self._kind == "time", self._file is not None)

    def flow_summary(self) -> Document | None:
        """How many flows finished, and the shares by how; None for a stream without flows."""
        return self._tracker.summary() if self._tracker else None

    def warnings(self) -> list[str]:
        """Plain sentences about the clock and the flows."""
        parts = self._spreader, self._reorderer, self._tracker
        return [note for part in parts if part for note in part.warnings()]

    def state(self) -> State:
        return {
            "reorderer": self._reorderer.state() if self._reorderer else None,
            "spreader": self._spreader.state(),
            "waiting": self._waiting.state(),
            "flows": self._tracker.state() if self._tracker else None,
            "pushed_at": self._pushed_at,
            "own_clock": self._own_clock,
        }

    def load_state(self, state: State) -> None:
        if self._reorderer:
            self._reorderer.load_state(state["reorderer"])
        self._spreader.load_state(state["spreader"])
        self._waiting.load_state(state["waiting"])
        if state["flows"] is not None:
            self._tracker = self._new_tracker()
            self._tracker.load_state(state["flows"])
        self._pushed_at, self._own_clock = state["pushed_at"], state["own_clock"]
