"""The drift detector of one stream."""

from dataclasses import replace

import numpy as np

from streamfit.drift.event import DriftEvent, Status
from streamfit.drift.seasonal import SeasonalWatch
from streamfit.drift.settings import DriftSettings
from streamfit.drift.steady import SteadyWatch
from streamfit.errors import InputError
from streamfit.types import Document, Floats, Kind, State

HISTORY = 50
"""How many of the latest events are kept."""


class DriftDetector:
    """Says when and how a stream has changed. Its events depend on the samples alone.

    `offset` is added to the sample numbers of events: the stream's count before the first value.
    A loaded state brings its own.
    """

    def __init__(self, settings: DriftSettings, kind: Kind, *, offset: int = 0) -> None:
        self._watch = SeasonalWatch(settings) if settings.season else SteadyWatch(settings, kind)
        self._offset = offset
        self.events: list[DriftEvent] = []
        self.event_count = 0

    @property
    def status(self) -> Status:
        return self._watch.status

    def update(self, values: Floats, at: Floats | None = None) -> list[DriftEvent]:
        """Take finite values, with their epoch times if there is a season; return new events."""
        values = np.ascontiguousarray(values, np.float64)
        if not values.flags.writeable:
            values = values.copy()  # a read-only array would compile the kernel a second time
        if isinstance(self._watch, SteadyWatch):
            events = self._watch.update(values)
        elif at is None or len(at) != values.size:
            raise InputError("a stream with a season needs a time for every value")
        else:
            events = self._watch.update(values, np.asarray(at, np.float64))
        if events:
            shift = self._offset
            events = [replace(e, sample=e.sample + shift, since=e.since + shift) for e in events]
            self.events = (self.events + events)[-HISTORY:]
            self.event_count += len(events)
        return events

    def accept(self) -> None:
        """Take the present as normal. The stream stops drifting, and its events stay on record."""
        self._watch.accept()

    def to_document(self) -> Document:
        return {
            "state": self.status,
            "event_count": self.event_count,
            "events": [event.to_document() for event in self.events],
        }

    def state(self) -> State:
        events = [event.to_document() for event in self.events]
        counts = {"offset": self._offset, "event_count": self.event_count}
        return {"watch": self._watch.state(), "events": events, **counts}

    def load_state(self, state: State) -> None:
        self._watch.load_state(state["watch"])
        self.events = [DriftEvent(**entry) for entry in state["events"]]
        self._offset, self.event_count = state["offset"], state["event_count"]
