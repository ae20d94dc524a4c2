"""Chooses what to refit next, oldest first, and takes the results in."""

import functools
import logging
import zlib
from collections import deque
from typing import NamedTuple

from streamfit.engine.engine import Engine
from streamfit.engine.refit import Refit
from streamfit.engine.settings import StreamSettings
from streamfit.engine.stream import Stream

log = logging.getLogger(__name__)

_BACKLOG = 200
"""With more streams than this due, refits do without the full search."""


@functools.lru_cache(maxsize=1024)
def settings_checksum(settings: StreamSettings) -> int:
    return zlib.crc32(repr(settings).encode())


class Assignment(NamedTuple):
    stream: Stream
    refit: Refit
    started: float


class Planner:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._due: deque[Stream] = deque()
        self._running: set[Stream] = set()
        self._backlogged = False

    def next(self, every: float) -> Assignment | None:
        """The next refit to run, if one is due."""
        engine, now = self._engine, self._engine.clock()
        if not self._due:
            due = [
                stream
                for stream in engine.unfitted
                if stream.refit.is_due(now, every, stream.settings.window)
                if stream not in self._running
            ]
            self._due.extend(sorted(due, key=lambda stream: stream.refit.fitted_at))
            self._backlogged = len(due) > _BACKLOG
        while self._due:
            stream = self._due.popleft()
            try:
                if stream in engine.unfitted:
                    return self._assign(stream, now)
            except Exception:  # one stream's fault must not end the others' refits
                log.exception("the windows of %r could not be copied", stream.name)
                stream.refit.start(now, "warm")
        return None

    def _assign(self, stream: Stream, now: float) -> Assignment:
        engine, record, settings = self._engine, stream.refit, stream.settings
        engine.settle(stream)
        if record.settings != settings_checksum(settings):
            record.settings = settings_checksum(settings)
            record.fitted_samples = record.searched_samples = 0
        effort = record.effort(now, settings.window, self._backlogged)
        refit = Refit(
            stream.name,
            stream.kind,
            settings,
            stream.preview().windows.copy(),
            effort,
            stream.fitted,
        )
        if settings.queues:
            refit.document = engine.document(stream)
        for queue in settings.queues:
            if service := engine.streams.shown.get(queue.service_stream or ""):
                refit.services[service.name] = engine.document(service)
        record.start(now, effort)
        del engine.unfitted[stream]
        self._running.add(stream)
        return Assignment(stream, refit, now)

    def finish(self, assignment: Assignment) -> None:
        stream, refit, started = assignment
        self._running.remove(stream)
        if stream not in self._engine.streams:
            return
        stream.fitted = refit.fitted
        # Until now it stayed set, so that a snapshot taken meanwhile still asks for this refit.
        stream.refit.waiting_since = started if stream in self._engine.unfitted else None
        self._engine.touch(stream)
