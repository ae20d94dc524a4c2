"""All that the daemon knows about one stream."""

import json
import logging
from collections.abc import Callable
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from streamfit.config.streams import StreamSettings
from streamfit.drift.detector import Findings
from streamfit.drift.event import DriftEvent, RegimeChange
from streamfit.engine.document import assemble
from streamfit.engine.labels import SourceLabels, combined_labels
from streamfit.engine.learning import Learning
from streamfit.engine.liveness import is_fresh, outage
from streamfit.engine.online import OnlineModels, first_position, seed_of
from streamfit.engine.pace import Pace
from streamfit.engine.refits.schedule import RefitHistory
from streamfit.engine.state import snapshot
from streamfit.engine.state.journal import Journal, runs_of
from streamfit.engine.state.shelf import MOST_VALUES, Shelf
from streamfit.ingest.arrival_rate import ArrivalRate
from streamfit.ingest.arrivals import Arrivals, Prepared
from streamfit.ingest.batch import Samples, deliveries, join
from streamfit.ingest.counters import CounterRate
from streamfit.ingest.labels import Labels
from streamfit.models.excerpt import Traffic
from streamfit.packing import pack, unpack
from streamfit.parts import Part, load_parts, save_parts
from streamfit.types import Document, Floats, Kind, State
from streamfit.windows.windows import Windows

log = logging.getLogger(__name__)

R = TypeVar("R", Pace, RefitHistory)

_RESETS_SHOWN = 5
_SLOW_SECONDS = 2.0
_NO_FIT = pack(b"{}")
_PREVIEW_BELOW = 4
"""Held samples are previewed while they are over a quarter of the stream."""


class Update(NamedTuple):
    """What came of some samples."""

    events: list[DriftEvent]
    spikes: list[DriftEvent]
    late: int
    refused_flows: int
    derived: Samples | None = None
    """Samples for the rate stream that is derived from this one."""


class Stream:
    def __init__(
        self,
        name: str,
        kind: Kind,
        origin: str,
        settings: StreamSettings,
        now: float,
        position: int = 0,
        awake: bool = True,
    ) -> None:
        self.name, self.kind, self.origin = name, kind, origin
        self.created = now
        self.samples = 0
        self.most_samples = 0
        """`samples` falls when timestamps that waited turn out to be late. This never does."""
        self.pace = Pace(now)
        self.heard = 0.0
        """When the latest sample came, by the engine's timer."""
        self.wrong_kind: tuple[Kind, float] | None = None
        """The kind of the latest samples that were rejected for it, and the timer then."""
        self.refit = RefitHistory()
        self.packed_fit = _NO_FIT
        """`fitted`, compressed."""
        self.last_event: tuple[float, str] | None = None
        """The wall time and the aspect of the latest drift event that was of the present."""
        self.latest_at: float | None = None
        """The latest `at` that a sample has had."""
        self._spacing = 0.0
        """The mean time between the latest samples, by their own `at`; 0 without that."""
        self.resets: list[str] = []
        self.bookmark: list[Any] | None = None
        """Where a source that polls stands in this stream's data. Only that source reads it."""
        self.source_labels = SourceLabels()
        self.listening_since = 0.0
        self.outage_seen = 0.0
        """When the latest outage was noticed, by the wall clock."""
        self._position = position or first_position(kind)
        self._build(settings)
        if awake:
            self.learning.start()

    def _build(self, settings: StreamSettings) -> None:
        self.settings = settings
        self.labels = combined_labels(self.source_labels.agreed, settings.labels)
        self.journal = Journal()
        self.arrivals = Arrivals(self.kind, settings.clock, settings.flows, seed_of(self.name))
        self.online = OnlineModels(self.name, self.kind, settings, self._position)
        self.learning = Learning(self.kind, settings, self.online)
        self._counter = self._arrival_rate = None
        if settings.counter and self.kind == "rate":
            self._counter = CounterRate(settings.counter)
        if settings.arrival_rate and self.kind in ("gap", "time"):
            self._arrival_rate = ArrivalRate(settings.arrival_rate, settings.clock)

    @property
    def fitted(self) -> str:
        """The latest refit's result, as JSON text."""
        return unpack(self.packed_fit).decode()

    @fitted.setter
    def fitted(self, text: str) -> None:
        self.packed_fit = pack(text.encode())

    @property
    def windows(self) -> Windows:
        """Up to date, and the estimators with them. A store that fails to answer raises OSError."""
        if self.learning.is_resting:
            self._wake()
        return self.learning.windows

    def shelve(self) -> Shelf:
        """Keep all that is learnt from here on, where a snapshot stands."""
        shelf = self.learning.shelf = Shelf(self._position)
        return shelf

    def _wake(self) -> None:
        shelf = self.learning.shelf
        assert shelf is not None and shelf.fetch
        try:
            state = shelf.fetch(self)
            if state["position"] != shelf.position:
                raise snapshot.SnapshotError("it is not the latest")
            saved = state["parts"]
        except (ValueError, KeyError) as error:
            log.error("cannot read the windows of %r back: %s", self.name, error)
            self._note_resets(["the windows started afresh, because their snapshot was lost"])
            saved, self.learning.shelf = {}, None
            self.journal.close()
        self.learning.start()
        self._note_resets(load_parts(self._of_quantity(self.learning.parts()), saved))
        self.learning.relearn(shelf)

    def _try_windows(self) -> Windows | None:
        """For the samples' own path, which must go on while the store fails."""
        try:
            return self.windows
        except OSError:
            return None

    @property
    def is_slow(self) -> bool:
        """Whether its samples lie seconds apart: by their own times, or else as they come."""
        if self._spacing:
            return self._spacing >= _SLOW_SECONDS
        return self.pace.span >= _SLOW_SECONDS * self.pace.count > 0

    def update(self, samples: Samples, now: float) -> Update:
        count = len(samples.values)
        self.journal.note(samples)
        if count:
            self._spacing = 0.0  # unless their times say otherwise
        if samples.at is not None and count:
            self._note_times(samples.at)
        derived = self._arrival_rate.push(samples) if self._arrival_rate else None
        if self._counter:
            samples = join([_rates(self._counter, readings) for readings in deliveries(samples)])
        prepared = self.arrivals.push(samples, now)
        self.samples += count - prepared.late
        self.most_samples = max(self.most_samples, self.samples)
        self.refit.regime_samples += count - prepared.late
        found = self._model(prepared, now)
        return Update(found.events, found.spikes, prepared.late, prepared.refused, derived)

    def _note_times(self, at: Floats) -> None:
        newest, before = float(at[0] if at.size == 1 else np.fmax.reduce(at)), self.latest_at
        if before is None and newest > -np.inf:
            self.latest_at, self._spacing = newest, (newest - float(np.fmin.reduce(at))) / at.size
        elif before is not None and newest > before:
            self.latest_at, self._spacing = newest, (newest - before) / at.size

    def note_labels(self, labels: Labels, now: float) -> None:
        """Take the labels that came with some samples."""
        if self.source_labels.note(labels, now):
            self.labels = combined_labels(self.source_labels.agreed, self.settings.labels)
            self.journal.close()

    def accept(self, now: float) -> None:
        """Take the present as normal, and end the hold of the latest event."""
        if self.online.drift:
            self.online.drift.accept()
        if outage(self, now):
            self.online.forecaster.slots.mark_missing(-np.inf, np.inf)
        self.last_event = None
        self.journal.close()

    def close_idle_flows(self, now: float) -> None:
        before = self.arrivals.open_flows
        self._model(self.arrivals.expire(now), now)
        if self.arrivals.open_flows != before:
            self.journal.close()

    def cut_flows(self, most_gaps: int) -> None:
        """End the flows that were quiet for longest, until the others hold this many gaps."""
        self.windows.add_flows(*self.arrivals.cut_flows(most_gaps))
        self.journal.close()

    def _model(self, prepared: Prepared, now: float) -> Findings:
        traffic, found = (
            Traffic(prepared.values, prepared.took, prepared.sizes),
            Findings([], [], []),
        )
        if len(traffic):
            found = self.online.detect(traffic.values, prepared.times())
            for turn in found.regime_changes:
                before = turn.sample - self._position
                self._learn(traffic[:before])
                self._start_regime(turn)
                traffic = traffic[before:]
            self._learn(traffic)
        if found.events:
            if is_fresh(self, found.events[-1].at or now, now):
                self.last_event = now, found.events[-1].aspect
            self.journal.note_event(self.last_event)
        if prepared.flow_lengths.size:
            self.windows.add_flows(prepared.flow_gaps, prepared.flow_lengths)
        return found

    def _learn(self, traffic: Traffic) -> None:
        shelf = self.learning.shelf
        if shelf is not None and len(shelf) + len(traffic) > MOST_VALUES and self._try_windows():
            self.learning.shelf = None
        self.learning.learn(traffic)
        self._position += len(traffic)

    def _start_regime(self, turn: RegimeChange) -> None:
        self.learning.start_regime(turn)
        windows = self._try_windows()
        kept = len(windows.recent) if windows else turn.sample - turn.since
        self.refit.start_regime(kept + self.samples - turn.sample)

    @property
    def held(self) -> int:
        """Samples that wait for later ones, to be put in order or spread over a tick."""
        return 0 if self.kind == "rate" else max(self.samples - self._position, 0)

    def preview(self) -> "Stream":
        """This stream or, while much of it is held, a copy that has modelled those samples too."""
        if self.held * _PREVIEW_BELOW <= self.samples:
            return self
        state = snapshot.decode(snapshot.encode(self.state()))
        twin, _ = Stream.restored(state, self.origin, self.settings)
        rest = twin.arrivals.finish()
        twin._learn(Traffic(rest.values, rest.took, rest.sizes))
        return twin

    def document(self) -> Document:
        fitted, shown = json.loads(self.fitted), self.preview()
        entries = {
            "labels": dict(self.labels),
            "summary": shown.windows.describe(),
            **shown.online.entries(),
        }
        entries |= fitted.get("entries", {})
        if entries.get("tmap"):
            entries["tmap"]["flows"] = self.arrivals.flow_summary()
        notes = fitted.get("warnings", {})
        excerpt = shown.windows.excerpt()
        entries["excerpt"] = excerpt and excerpt.to_document()
        entries["input_warnings"] = [
            *shown.arrivals.warnings(),
            *(w for part in (self._counter, self._arrival_rate) if part for w in part.warnings()),
        ]
        warnings = [
            *entries["input_warnings"],
            *(sentence for sentences in notes.values() for sentence in sentences),
            *self.resets,
        ]
        awaited = [
            entry.name
            for entry in self.settings.entries_for(self.kind)
            if entry.name not in entries and entry.name not in notes
            if not entry.needs_flows or self.windows.has_flows or self.arrivals.open_flows
        ]
        if awaited:
            warnings.append(f"Too little data, or no fit yet, for: {', '.join(awaited)}.")
        return assemble(self.name, self.kind, self.samples, self.pace.last_seen, entries, warnings)

    def reconfigure(self, settings: StreamSettings) -> list[str]:
        """Take new settings, keeping the state that still fits. Returns what was reset."""
        saved = self._saved_parts()
        self._build(settings)
        self.learning.start()
        return self._adopt(saved)

    def bookkeeping(self) -> State:
        """The part of the state that the samples alone do not determine."""
        return {
            "pace": _fields(self.pace),
            "refit": _fields(self.refit),
            "most_samples": self.most_samples,
            "bookmark": self.bookmark,
            "outage_seen": self.outage_seen,
        }

    def state(self) -> State:
        return {
            "name": self.name,
            "kind": self.kind,
            "created": self.created,
            "samples": self.samples,
            "position": self._position,
            **self.bookkeeping(),
            "fitted": np.frombuffer(self.packed_fit, np.uint8),
            "last_event": self.last_event,
            "latest_at": self.latest_at,
            "spacing": self._spacing,
            "resets": self.resets,
            "labels": self.source_labels.agreed,
            "parts": self._saved_parts(),
        }

    @classmethod
    def restored(
        cls,
        state: State,
        origin: str,
        settings: StreamSettings,
        may_rest: Callable[[Self], bool] = lambda stream: False,
    ) -> tuple[Self, list[str]]:
        """The stream that continues from `state`, and what these settings made it reset.

        One that may rest leaves its windows in the snapshot, and must be given a shelf.
        """
        stream = cls(state["name"], state["kind"], origin, settings, 0.0, state["position"], False)
        stream.created, stream.samples = state["created"], state["samples"]
        stream.resets, stream.latest_at = state["resets"], state.get("latest_at")
        stream._spacing = state.get("spacing", 0.0)
        stream.last_event = state["last_event"] and tuple(state["last_event"])
        if state.get("labels") is not None:
            stream.note_labels(tuple(map(tuple, state["labels"])), 0.0)
        stream._load_bookkeeping(state)
        stream._load_fit(state)
        if not may_rest(stream):
            stream.learning.start()
        return stream, stream._adopt(state["parts"])

    def replay(self, additions: list[State]) -> None:
        """Take what the journal stored after the snapshot."""
        if not additions:
            return
        last_event, now = self.last_event, _record(Pace, additions[-1]["pace"]).last_seen
        for samples, excuse in runs_of(additions, self.name, self.kind):
            if samples:
                self.update(samples, now)
            if excuse:
                self.online.forecaster.slots.mark_missing(*excuse)
        for addition in additions:
            last_event = addition.get("last_event", last_event)
            self._load_fit(addition)
        self._load_bookkeeping(additions[-1])
        self.last_event = last_event and (last_event[0], last_event[1])

    def _load_fit(self, state: State) -> None:
        fitted = state.get("fitted")
        if isinstance(fitted, str):  # format 1
            self.fitted = fitted
        elif fitted is not None:
            self.packed_fit = fitted.tobytes()

    def _load_bookkeeping(self, state: State) -> None:
        self.pace, self.refit = _record(Pace, state["pace"]), _record(RefitHistory, state["refit"])
        self.bookmark, self.outage_seen = state.get("bookmark"), state.get("outage_seen", 0.0)
        self.most_samples = state.get("most_samples", self.samples)

    def _adopt(self, saved: State) -> list[str]:
        resets = load_parts(self._parts(), saved)
        self._note_resets(resets)
        return resets

    def _note_resets(self, resets: list[str]) -> None:
        self.resets += [f"At sample {self.samples}, {reset}." for reset in resets]
        del self.resets[:-_RESETS_SHOWN]

    def _saved_parts(self) -> State:
        if self.learning.is_resting:
            self._wake()
        return save_parts(self._parts())

    def _parts(self) -> list[Part]:
        """Those that are in memory."""
        settings, learning = self.settings, self.learning
        return [
            Part.of("counter", self._counter, settings.counter),
            Part.of("arrival_rate", self._arrival_rate, settings.arrival_rate),
            Part.of("arrivals", self.arrivals, settings.clock, settings.flows),
            *self._of_quantity(self.online.watching_parts()),
            *self._of_quantity([] if learning.is_resting else learning.parts()),
        ]

    def _of_quantity(self, parts: list[Part]) -> list[Part]:
        """A counter's readings and their increases are different quantities."""
        if self.kind != "rate":
            return parts
        return [part.also_shaped_by(counter=bool(self._counter)) for part in parts]


def _rates(counter: CounterRate, readings: Samples) -> Samples:
    """The rates that one delivery of readings completes, received when it was."""
    rates = counter.push(readings)
    if readings.received is not None:
        rates.received = readings.received[:1].repeat(len(rates.values))
    return rates


def _fields(record: Pace | RefitHistory) -> list[Any]:
    """Without their names, which would be half of a slow stream's writes. New fields go last."""
    return [getattr(record, name) for name in record.__slots__]


def _record(kind: type[R], fields: State | list[Any]) -> R:
    return kind(**fields) if isinstance(fields, dict) else kind(*fields)
