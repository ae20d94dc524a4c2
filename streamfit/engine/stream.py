"""All that the daemon knows about one stream."""

import copy
import json
import logging
from typing import Any, Self

import numpy as np

from streamfit.config.streams import StreamSettings
from streamfit.drift.event import RegimeChange
from streamfit.engine.cold import ColdPart
from streamfit.engine.document import Description
from streamfit.engine.hot import HotPart
from streamfit.engine.labels import SourceLabels
from streamfit.engine.log import Log
from streamfit.engine.pace import Pace
from streamfit.engine.pending import PendingValues
from streamfit.engine.pipeline import Pipeline, Update, seed_of
from streamfit.engine.preparation import Preparation
from streamfit.engine.records import (
    Accepted,
    EventRaised,
    FlowsCut,
    FlowsExpired,
    LabelsChanged,
    LogRecord,
    MarkedMissing,
    Refitted,
    Reset,
)
from streamfit.engine.refit_history import RefitHistory
from streamfit.ingest.arrivals import Prepared
from streamfit.ingest.batch import Samples
from streamfit.models.excerpt import Traffic
from streamfit.packing import pack, unpack
from streamfit.parts import Part, load_parts, save_parts
from streamfit.types import Floats, Kind, State

log = logging.getLogger(__name__)

_RESETS_SHOWN = 5
_LOW_RATE_SECONDS = 2.0
_NO_FIT = pack(b"{}")
_WORTH_LEARNING = 512
_PREVIEW_BELOW = 4
"""Held samples are previewed while they are over a quarter of the stream."""


class Stream(Pipeline):
    """Only `update`, `apply` and `reconfigure` change its models. Its log has their causes."""

    def __init__(
        self,
        name: str,
        kind: Kind,
        origin: str,
        settings: StreamSettings,
        now: float,
        position: int = 0,
        evicted: bool = False,
    ) -> None:
        """A stream that is to be restored has a `position`, and may begin `evicted`."""
        super().__init__(name, kind, settings, position)
        self.origin, self.created = origin, now
        self.log = Log(name, kind)
        self.cold = None if evicted else ColdPart(kind, settings, seed_of(name))
        """None while it is evicted. `Engine.load` brings it back."""
        self.pending = PendingValues(position if evicted else None)
        self.packed_fit = _NO_FIT
        self.refit = RefitHistory()
        self.resets: list[str] = []
        self.source_labels = SourceLabels()
        self.most_samples = 0
        """`samples` falls when timestamps that waited turn out to be late. This never does."""
        self.pace = Pace(now)
        self.heard = 0.0
        """When the latest sample came, by the engine's timer."""
        self.latest_at: float | None = None
        """The latest `at` that a sample has had."""
        self.spacing = 0.0
        """The mean time between the latest samples, by their own `at`; 0 without that."""
        self.wrong_kind: tuple[Kind, float] | None = None
        """The kind of the latest samples that were rejected for it, and the timer then."""
        self.last_event: tuple[float, str] | None = None
        """The wall time and the aspect of the latest drift event that was of the present."""
        self.bookmark: list[Any] | None = None
        """Where a source that polls stands in this stream's data. Only that source reads it."""
        self.listening_since = 0.0
        self.outage_seen = 0.0
        """When the latest outage was noticed, by the wall clock."""

    @property
    def fitted(self) -> str:
        """The latest refit's result, as JSON text."""
        return unpack(self.packed_fit).decode()

    @property
    def is_low_rate(self) -> bool:
        """Whether its samples lie seconds apart: by their own times, or else as they come."""
        if self.spacing:
            return self.spacing >= _LOW_RATE_SECONDS
        return self.pace.span >= _LOW_RATE_SECONDS * self.pace.count > 0

    def update(self, samples: Samples, now: float) -> Update:
        if len(samples.values):
            self.spacing = 0.0  # unless their times say otherwise
            if samples.at is not None:
                self._note_times(samples.at)
        self.refit.regime_samples += len(samples.values)
        update = super().update(samples, now)
        self.most_samples = max(self.most_samples, self.samples)
        return update

    def _note_times(self, at: Floats) -> None:
        newest, before = float(at[0] if at.size == 1 else np.fmax.reduce(at)), self.latest_at
        if before is None and newest > -np.inf:
            self.latest_at, self.spacing = newest, (newest - float(np.fmin.reduce(at))) / at.size
        elif before is not None and newest > before:
            self.latest_at, self.spacing = newest, (newest - before) / at.size

    def _keep(self, prepared: Prepared, changes: list[RegimeChange]) -> None:
        self.refit.regime_samples -= prepared.late
        traffic = prepared.traffic()
        for change in changes:
            before = change.sample - (self.hot.position - len(traffic))
            self._pass_on(traffic[:before])
            self.pending.add_change(change)
            self.refit.follow(change, self.samples, self.settings.recent)
            traffic = traffic[before:]
        self._pass_on(traffic)
        if prepared.flow_lengths.size:
            self.learn_pending().windows.add_flows(prepared.flow_gaps, prepared.flow_lengths)

    def _pass_on(self, traffic: Traffic) -> None:
        """Only arrivals have service times and sizes, and those are never evicted."""
        pending = self.pending
        many = pending.untaken + len(traffic) >= _WORTH_LEARNING
        plain = traffic.took is None and traffic.sizes is None
        if pending.retained_from is not None or (plain and not many):
            pending.add(traffic.values)
        else:
            self.learn_pending().learn(traffic)

    def learn_pending(self) -> ColdPart:
        """The cold part, brought up to date. It must be in memory."""
        assert self.cold, "the stream must be loaded first"
        for values, change in self.pending.take():
            self.cold.learn(Traffic(values))
            if change:
                self.cold.start_regime(change)
        return self.cold

    def retain_values(self, wanted: bool) -> None:
        """Keep all pending values from here on, so that the cold part can be evicted; or none."""
        self.learn_pending()
        self.pending = PendingValues(self.hot.position if wanted else None)

    def apply(self, record: LogRecord) -> None:
        """Make the change, and log it."""
        arrivals = self.preparation.arrivals
        match record:
            case LabelsChanged(labels):
                self.source_labels.agreed = labels
                self.take_labels(labels)
            case EventRaised(last_event):
                self.last_event = last_event
            case Accepted(in_outage):
                self.last_event = None
                if self.hot.drift:
                    self.hot.drift.accept()
                if in_outage:
                    self.hot.forecaster.slots.mark_missing(-np.inf, np.inf)
            case MarkedMissing(since, until):
                self.hot.forecaster.slots.mark_missing(since, until)
            case Refitted(fit):
                self.packed_fit = fit
            case FlowsExpired(now):
                open_flows = arrivals.open_flows
                self._keep(arrivals.expire(now), [])
                if arrivals.open_flows == open_flows:
                    return
            case FlowsCut(most_gaps):
                self.learn_pending().windows.add_flows(*arrivals.cut_flows(most_gaps))
        self.log.append(record)

    def preview(self) -> Self:
        """This stream or, while much of it is held back, a copy that has learnt those samples too.

        Samples are held back until they can be put in order, or spread over a tick of their clock.
        """
        held = 0 if self.kind == "rate" else self.samples - self.hot.position
        if held * _PREVIEW_BELOW <= self.samples:
            return self
        saved, twin, seed = copy.deepcopy(self.save_parts()), copy.copy(self), seed_of(self.name)
        twin.preparation = Preparation(self.kind, self.settings, seed)
        twin.cold, twin.pending = ColdPart(self.kind, self.settings, seed), PendingValues()
        load_parts([*twin.preparation.parts(), *twin.cold.parts()], saved)
        twin.cold.learn(twin.preparation.arrivals.finish().traffic())
        return twin

    def _describe(self) -> Description:
        fitted, shown = json.loads(self.fitted), self.preview()
        entries = shown.learn_pending().entries() | fitted.get("entries", {})
        notes = fitted.get("warnings", {})
        warnings = [*(sentence for each in notes.values() for sentence in each), *self.resets]
        has_flows = self.learn_pending().windows.has_flows or self.preparation.arrivals.open_flows
        awaited = [
            entry.name
            for entry in self.settings.entries_for(self.kind)
            if (entry.follow or entry.refit) and (has_flows or not entry.needs_flows)
            if entry.name not in entries and entry.name not in notes
        ]
        if awaited:
            warnings.append(f"Too little data, or no fit yet, for: {', '.join(awaited)}.")
        input_warnings = shown.preparation.warnings() + self.preparation.derived_warnings()
        return Description(entries, input_warnings, warnings, self.pace.last_seen)

    def reconfigure(self, settings: StreamSettings) -> int:
        """Take new settings, and keep the state that still fits. Returns the count of resets.

        An evicted cold part stays where it is, and meets the new settings when it is loaded.
        """
        saved, had_counter, seed = self.save_parts(), self.preparation.counter, seed_of(self.name)
        self.settings = settings
        self.preparation = Preparation(self.kind, settings, seed)
        self.hot = HotPart(self.kind, settings, self.hot.position)
        self.take_labels(self.source_labels.agreed)
        if self.cold:
            self.cold, self.pending = ColdPart(self.kind, settings, seed), PendingValues()
        elif bool(had_counter) != bool(self.preparation.counter):
            self.pending = PendingValues(self.pending.retained_from)
        self.apply(Reset("new settings"))
        return self.load_parts(saved)

    def save_parts(self) -> State:
        """The state of the parts that are in memory."""
        if self.cold:
            self.learn_pending()
        return save_parts(self._parts())

    def load_parts(self, saved: State) -> int:
        """Fill fresh parts with as much as fits the settings. Returns the count of resets."""
        return self.note_resets(load_parts(self._parts(), saved), self.samples)

    def load_cold(self, saved: State) -> int:
        """Bring the cold part back, from its state where the pending values begin."""
        assert self.pending.retained_from is not None
        cold = ColdPart(self.kind, self.settings, seed_of(self.name))
        resets = load_parts(self._of_quantity(cold.parts()), saved)
        self.cold = cold
        self.pending.rewind()
        return self.note_resets(resets, self.pending.retained_from)

    def note_resets(self, resets: list[str], sample: int) -> int:
        """Have the document say what was lost. Returns how much of that is news."""
        count = 0
        for reset in resets:
            if (sentence := f"At sample {sample}, {reset}.") not in self.resets:
                log.warning("stream %r: %s", self.name, reset)
                self.resets, count = [*self.resets, sentence][-_RESETS_SHOWN:], count + 1
        return count

    def _parts(self) -> list[Part]:
        models = [*self.hot.parts(), *(self.cold.parts() if self.cold else ())]
        return [*self.preparation.parts(), *self._of_quantity(models)]

    def _of_quantity(self, parts: list[Part]) -> list[Part]:
        """A counter's readings and their increases are different quantities."""
        if self.kind != "rate":
            return parts
        return [part.also_shaped_by(counter=bool(self.preparation.counter)) for part in parts]
