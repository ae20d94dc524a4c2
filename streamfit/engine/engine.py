"""Routes samples to streams, and keeps track of which streams need attention."""

import logging
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable

from streamfit.drift.event import DriftEvent
from streamfit.engine.backlog import Backlog, detached, stamp
from streamfit.engine.registry import SOCKETS, Registry
from streamfit.engine.rejections import Rejections
from streamfit.engine.settings import EngineLimits, Policy
from streamfit.engine.stream import Stream
from streamfit.ingest.batch import Batch, Samples
from streamfit.types import Document

log = logging.getLogger(__name__)

_WORTH_A_CALL = 32_768
"""A stream's backlog is modelled at once from this many samples."""
_MOST_WAITING = 4_000_000
_WARNINGS_A_BATCH = 5
_PIECE_COST = 40
"""What a waiting piece counts for beside its samples, in samples of equal memory."""


class Engine:
    """The state of all streams. It belongs to one thread."""

    def __init__(
        self,
        policy: Policy,
        limits: EngineLimits | None = None,
        rejections: Rejections | None = None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self.policy = policy
        self.limits = limits or EngineLimits()
        self.rejections = rejections or Rejections()
        self.clock = clock
        self.streams = Registry()
        self.unpublished: dict[Stream, None] = {}
        """Streams whose document has changed, longest waiting first."""
        self.unsaved: defaultdict[str, set[str]] = defaultdict(set)
        """By origin, the names of streams that have changed or expired since their snapshot."""
        self.unfitted: dict[Stream, None] = {}
        """Streams with samples that no refit has seen."""
        self.unsearched: dict[Stream, None] = {}
        """Streams whose latest refit had to do without the search that it wanted."""
        self.on_drift: Callable[[Stream, list[DriftEvent]], None] = lambda stream, events: None
        self.counts: Counter[str] = Counter()
        self.open_flows = 0
        self._backlogs: dict[Stream, Backlog] = {}
        self._waiting = 0

    def feed(self, batch: Batch, origin: str = SOCKETS) -> None:
        """Take parsed samples."""
        for reason, rejection in batch.rejected.items():
            self.rejections.add(reason, rejection.count, rejection.example)
        for sentence in batch.warnings[:_WARNINGS_A_BATCH]:
            log.warning("%s", sentence)
        self._route(batch.samples, origin)
        while self._waiting > _MOST_WAITING:
            self.catch_up(next(iter(self._backlogs)))

    def _route(self, entries: Iterable[Samples], origin: str) -> None:
        now, streams = self.clock(), self.streams.of(origin)
        for samples in entries:
            stream = streams.get(samples.stream) or self._create(samples, origin, now)
            if stream is None:
                self.rejections.add("too_many_streams", samples.records, samples.stream)
            elif stream.kind != samples.kind:
                example = f"{samples.kind} for the {stream.kind} stream {stream.name}"
                self.rejections.add("wrong_kind", samples.records, example)
            else:
                self._hold(stream, samples, now)

    def _create(self, samples: Samples, origin: str, now: float) -> Stream | None:
        if len(self.streams) >= self.limits.streams:
            return None
        stream = Stream(samples.stream, samples.kind, origin, self.policy(samples.stream), now)
        self.streams.add(stream)
        return stream

    def _hold(self, stream: Stream, samples: Samples, now: float) -> None:
        count = len(samples.values)
        stream.pace.note(count, now)
        if samples.labels is not None:
            stream.note_labels(samples.labels, now)
        if stream.needs_times:
            stamp(samples, now)
        backlog = self._backlogs.get(stream)
        if backlog is None:
            backlog = self._backlogs[stream] = Backlog(now)
        enough = backlog.count + count >= _WORTH_A_CALL
        backlog.add(samples if enough else detached(samples))
        self._waiting += count + _PIECE_COST
        if enough:
            self.catch_up(stream)

    def catch_up(self, stream: Stream) -> None:
        """Model the stream's waiting samples."""
        backlog = self._take_backlog(stream)
        if backlog is None:
            return
        flows = stream.arrivals.open_flows
        stream.arrivals.room = max(self.limits.open_flows - self.open_flows, 0)
        try:
            update = stream.update(backlog.joined(), stream.pace.last_seen)
        except Exception:  # one stream's fault must not cost the others their samples
            log.exception("the samples of %r could not be modelled", stream.name)
            stream.journal = None
            self.rejections.add("internal_error", backlog.count, stream.name)
            return
        finally:
            self.open_flows += stream.arrivals.open_flows - flows
        self.want_refit(stream)
        self.touch(stream)
        if update.late:
            self.rejections.add("late", update.late, stream.name)
        if update.refused_flows:
            self.rejections.add("too_many_flows", update.refused_flows, stream.name)
        if update.events:
            self.on_drift(stream, update.events)
        if update.derived and len(update.derived.values):
            update.derived.labels = stream.source_labels.agreed
            self._route([update.derived], stream.origin)

    def oldest_backlog(self, before: float) -> Stream | None:
        """The stream whose samples have waited longest, if they came before this time."""
        for stream, backlog in self._backlogs.items():
            return None if before < backlog.since <= self.clock() else stream
        return None

    def backlogged(self, origin: str) -> list[Stream]:
        return [stream for stream in self._backlogs if stream.origin == origin]

    def _take_backlog(self, stream: Stream) -> Backlog | None:
        backlog = self._backlogs.pop(stream, None)
        if backlog is not None:
            self._waiting -= backlog.count + _PIECE_COST * len(backlog)
        return backlog

    def touch(self, stream: Stream) -> None:
        """Note that the stream has changed."""
        self.unpublished[stream] = None
        self.unsaved[stream.origin].add(stream.name)

    def want_refit(self, stream: Stream) -> None:
        self.unfitted[stream] = None
        if stream.refit.waiting_since is None:
            stream.refit.waiting_since = self.clock()

    def document(self, stream: Stream) -> Document:
        """The stream's document, with every sample that it has been fed."""
        self.catch_up(stream)
        document = stream.document()
        document["warnings"] += self.streams.warnings(stream)
        if stream.origin != SOCKETS:
            document["partition"] = stream.origin
        return document

    def adopt(self, stream: Stream) -> None:
        """Take over a stream that was restored. The limit on streams spares it."""
        self.streams.add(stream)
        self.open_flows += stream.arrivals.open_flows
        self.unpublished[stream] = None
        if stream.refit.waiting_since is not None:
            self.want_refit(stream)

    def forget(self, stream: Stream) -> None:
        """Drop the stream from memory, and leave its snapshot alone."""
        self._take_backlog(stream)
        self.streams.remove(stream)
        self.open_flows -= stream.arrivals.open_flows
        self.unpublished.pop(stream, None)
        self.unfitted.pop(stream, None)
        self.unsearched.pop(stream, None)
        self.unsaved[stream.origin].discard(stream.name)
