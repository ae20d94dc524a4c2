"""Chooses what to refit next, oldest first, and takes the results in."""

import logging
import math
from collections import deque
from typing import NamedTuple

from streamfit.config.streams import settings_checksum
from streamfit.engine.engine import Engine
from streamfit.engine.records import Refitted
from streamfit.engine.refits.refit import Refit
from streamfit.engine.stream import Stream
from streamfit.engine.watcher import Watcher
from streamfit.packing import pack

log = logging.getLogger(__name__)

_SEARCH_SHARE = 0.1
"""Of a core. A full search costs fifty refinements, and must not keep other streams waiting."""
_SEARCH_BURST_SECONDS = 3.0
_SEARCH_DEPOSIT = 0.3
"""Charged when a search is handed out, until its real cost is known."""
_SHORT_QUEUE = 8
_LARGEST_BATCH = 12
_LOOK_AT_ONCE = 2000
"""A longer list is searched for due streams at most once a second."""


class Assignment(NamedTuple):
    stream: Stream
    refit: Refit
    started: float


class RefitPlanner(Watcher):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._unfitted: dict[Stream, None] = {}
        """Streams with samples that no refit has seen."""
        self._unsearched: dict[Stream, None] = {}
        """Streams whose latest refit had to do without the search that it wanted."""
        self._due: deque[Stream] = deque()
        self._looked_at = -math.inf
        self._running: set[Stream] = set()
        self._credit, self._credited_at = _SEARCH_BURST_SECONDS, engine.clock()
        """The seconds that searches may take now."""
        engine.watch(self)

    def on_stale_fit(self, stream: Stream) -> None:
        self._unfitted[stream] = None
        if stream.refit.waiting_since is None:
            stream.refit.waiting_since = self._engine.clock()

    def on_restore(self, stream: Stream) -> None:
        if stream.refit.waiting_since is not None:
            self._unfitted[stream] = None

    def on_forget(self, stream: Stream, for_good: bool) -> None:
        self._unfitted.pop(stream, None)
        self._unsearched.pop(stream, None)

    def next_batch(self, every: float) -> list[Assignment]:
        """The next few refits that are due, or else one search that had to wait."""
        now = self._engine.clock()
        earned = max(now - self._credited_at, 0.0) * _SEARCH_SHARE
        self._credit, self._credited_at = min(self._credit + earned, _SEARCH_BURST_SECONDS), now
        recently = len(self._unfitted) > _LOOK_AT_ONCE and 0 <= now - self._looked_at < 1
        if not self._due and not recently:
            self._looked_at = now
            due = [s for s in self._unfitted if s.refit.is_due(now, every, s.settings.window)]
            self._due.extend(sorted(due, key=lambda stream: stream.refit.fitted_at))
        batch: list[Assignment] = []
        while self._due and len(batch) < min(1 + len(self._due) // _SHORT_QUEUE, _LARGEST_BATCH):
            stream = self._due.popleft()
            if stream in self._unfitted and stream not in self._running:
                batch += self._try(stream, now)
        if not batch and self._credit > 0:
            idle = next((s for s in self._unsearched if s not in self._running), None)
            return self._try(idle, now) if idle else []
        return batch

    def _try(self, stream: Stream, now: float) -> list[Assignment]:
        self._unsearched.pop(stream, None)
        try:
            return [self._assign(stream, now)]
        except Exception:  # one stream's fault must not end the others' refits
            log.exception("the windows of %r could not be copied", stream.name)
            stream.refit.start(now, "warm")
            return []

    def _assign(self, stream: Stream, now: float) -> Assignment:
        engine, history, settings = self._engine, stream.refit, stream.settings
        engine.advance(stream)
        engine.load(stream)
        if history.settings != (checksum := settings_checksum(settings)):
            history.settings = checksum
            history.start_over()
        effort = history.effort(settings.window)
        if stream.kind != "rate" and history.wants_search(now, settings.window):
            # With a queue behind, the share is spent evenly, and the burst is saved for quiet.
            reserve = 0.99 * _SEARCH_BURST_SECONDS if len(self._due) > _SHORT_QUEUE else 0.0
            if self._credit > reserve:
                effort = "full"
                self._credit -= _SEARCH_DEPOSIT
            else:
                self._unsearched[stream] = None
        windows = stream.preview().learn_pending().windows.copy()
        refit = Refit(stream.name, stream.kind, settings, windows, effort, stream.fitted)
        if settings.queues:
            refit.document = engine.document(stream)
        for queue in settings.queues:
            if service := engine.find(queue.service_stream or ""):
                engine.advance(service)
                refit.services[service.name] = engine.document(service)
        history.start(now, effort)
        self._unfitted.pop(stream, None)
        self._running.add(stream)
        return Assignment(stream, refit, now)

    def finish(self, batch: list[Assignment]) -> None:
        for stream, refit, started in batch:
            self._running.remove(stream)
            if refit.effort == "full":
                self._credit += _SEARCH_DEPOSIT - sum(attempt.seconds for attempt in refit.attempts)
            if stream not in self._engine.streams:
                continue
            if refit.lost:
                # One that never began goes first, ahead of the one that may have been the cause.
                stream.refit.start_over(keeping_its_turn=not refit.attempts)
                self.on_stale_fit(stream)
            else:
                stream.apply(Refitted(pack(refit.fitted.encode())))
                # It stayed set until now, so that a snapshot taken meanwhile asks for this refit.
                stream.refit.waiting_since = started if stream in self._unfitted else None
                self._engine.touch(stream)
