"""Turns a changed stream into its metrics and its record on the output topic."""

import asyncio
import logging
import zlib
from collections.abc import Callable
from typing import TypeAlias
from weakref import WeakKeyDictionary

from streamfit.drift.event import DriftEvent
from streamfit.engine.document import timestamp, to_json
from streamfit.engine.engine import Engine
from streamfit.engine.liveness import is_live
from streamfit.engine.registry import SOCKETS
from streamfit.engine.status import Status
from streamfit.engine.stream import Stream
from streamfit.engine.watcher import Watcher
from streamfit.service.metrics.models import ModelSeries, render_models
from streamfit.service.overview import Row

log = logging.getLogger(__name__)

Sink: TypeAlias = Callable[[str, str, bytes], None]
"""Takes documents for the output topic, on the event loop: the origin, the name and the JSON."""


class Outputs(Watcher):
    """It is made on the event loop, and its methods run on the engine's thread."""

    def __init__(self, engine: Engine, sink: Sink | None) -> None:
        self._engine, self._sink = engine, sink
        self._loop = asyncio.get_running_loop()
        self.series: WeakKeyDictionary[Stream, ModelSeries] = WeakKeyDictionary()
        self._last_known: dict[str, Row] = {}
        self._unpublished: dict[Stream, None] = {}
        engine.watch(self)

    def stand_in(self, rows: dict[str, Row]) -> None:
        """Show these rows, from before the start, for the streams that are not restored yet."""
        self._last_known = rows

    def on_change(self, stream: Stream) -> None:
        self._unpublished[stream] = None

    def on_restore(self, stream: Stream) -> None:
        row = self._last_known.pop(stream.name, None) if stream.origin == SOCKETS else None
        if row and row.series:
            self.series[stream] = row.series
        # The series of a stream that can wait last until its next refit in any case.
        current = (
            row
            and row.fit == zlib.crc32(stream.packed_fit)
            and self._engine.streams.can_wait(stream)
        )
        if self._sink or not current:
            self.on_change(stream)

    def is_calm(self, name: str) -> bool:
        """Whether a stream that is still in the store was last known to fire no alert."""
        return name not in self._last_known or not self._last_known[name].status.alerting

    def row(self, name: str, now: float) -> Row | None:
        engine = self._engine
        if (stream := engine.streams.shown.get(name)) is None:
            return self._last_known.get(name) if name in engine.streams.unrestored else None
        fit = None if stream in self._unpublished else zlib.crc32(stream.packed_fit)
        status = Status.of(stream, now, engine.behind(stream.origin))
        return Row(status, self.series.get(stream), fit)

    def on_small_change(self, stream: Stream) -> None:
        if self._sink:  # a document has the count and the level, which a scrape reads afresh
            self.on_change(stream)

    def on_forget(self, stream: Stream, for_good: bool) -> None:
        self._unpublished.pop(stream, None)

    def unpublished(self) -> list[Stream]:
        """The streams whose document has changed, longest waiting first."""
        return list(self._unpublished)

    def publish(self, stream: Stream) -> None:
        if stream in self._unpublished:
            self._engine.advance(stream)
        if stream in self._unpublished:  # an event among those samples has published it
            self._publish(stream)

    def _publish(self, stream: Stream) -> None:
        try:
            document = self._engine.document(stream)
            self.series[stream] = render_models(document)
            if self._sink:
                body = to_json(document).encode()
                self._loop.call_soon_threadsafe(self._sink, stream.origin, stream.name, body)
        except Exception:  # one stream's fault must not hide the others
            log.exception("the stream %r could not be published", stream.name)
        self._unpublished.pop(stream, None)

    def on_drift(self, stream: Stream, events: list[DriftEvent]) -> None:
        for event in events:
            fields = {"event": "drift", "stream": stream.name, **event.to_document()}
            level, text = logging.WARNING, f"{event.aspect} changed: {event.describe()}"
            if event.at is not None and not is_live(stream):
                level, text = logging.INFO, f"{text} (in old data, of {timestamp(event.at)})"
            log.log(level, "drift in %r: %s", stream.name, text, extra={"fields": fields})
        if self._sink or is_live(stream):
            self._publish(stream)
