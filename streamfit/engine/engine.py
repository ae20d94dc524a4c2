"""Routes samples to streams, and tells its watchers what became of them."""

import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable

from streamfit.config.limits import EngineLimits
from streamfit.config.streams import Rules
from streamfit.drift.event import DriftEvent
from streamfit.engine.backlog import Backlog, stamp
from streamfit.engine.flow_budget import FlowBudget
from streamfit.engine.liveness import excuse_silence, is_live, outage
from streamfit.engine.online import seed_of
from streamfit.engine.registry import SOCKETS, Registry
from streamfit.engine.rejections import Refusal, Rejections
from streamfit.engine.stream import Stream, Update
from streamfit.engine.watcher import Watcher
from streamfit.ingest.batch import Batch, Samples, in_slices
from streamfit.types import Document

log = logging.getLogger(__name__)

_WORTH_A_CALL = 32_768
"""A stream's backlog is modelled at once from this many samples."""
_MOST_WAITING = 4_000_000
_WARNINGS_A_BATCH = 5
_PIECE_COST = 3
"""What a waiting piece counts for beside its samples, in samples of equal memory."""
_ARRIVALS_AT_ONCE = 4096
"""Where a rate is derived: each arrival can add a hundred empty intervals to it."""
_CUT_TO = 0.75
"""Of the limit on held gaps, so that cuts are rare."""
_MOST_REFUSALS = 16
_CROWD = 256
"""Up to this many streams, every new sample is worth a refit and a document."""
_WRONG_KIND_SECONDS = 3600.0
"""How long a document warns of samples of another kind."""


class Engine:
    """The state of all streams. It belongs to one thread."""

    def __init__(
        self,
        rules: Rules,
        limits: EngineLimits | None = None,
        rejections: Rejections | None = None,
        clock: Callable[[], float] = time.time,
        timer: Callable[[], float] | None = None,
    ) -> None:
        """`clock` tells the time of day. `timer` measures silences, and must not jump."""
        self.rules = rules
        self.limits = limits or EngineLimits()
        self.rejections = rejections or Rejections()
        self.clock, self.timer = clock, timer or clock
        self.streams = Registry()
        self.watchers: list[Watcher] = []
        self.stored: dict[str, None] = {}
        """The names of the socket streams that are still in the store, after a start."""
        self.recall: Callable[[str], None] = lambda name: None
        """Brings the one of this name back, if there is one. It may raise OSError."""
        self.put_off: Callable[[Samples, float], None]
        """Keeps samples for one of them, with the time of their receipt."""
        self.on_drift: Callable[[Stream, list[DriftEvent]], None] = lambda stream, events: None
        self.behind: Callable[[str], float] = lambda origin: 0.0
        """Seconds since the moment up to which all that an origin was sent has been fed.

        Silence since then may be our own lag. Any thread may ask.
        """
        self.unconfigured: set[str] = set()
        """Resting streams that have yet to take new settings, because the store failed."""
        self.counts: Counter[str] = Counter()
        self.flows = FlowBudget()
        self._backlogs: dict[Stream, Backlog] = {}
        self._waiting = 0

    @property
    def stream_count(self) -> int:
        return len(self.streams) + len(self.stored)

    def feed(self, batch: Batch, origin: str = SOCKETS) -> list[Refusal]:
        """Take parsed samples. Returns the first few of those that no stream would take."""
        for reason, rejection in batch.rejected.items():
            self.rejections.add(reason, rejection.count, rejection.example)
        for sentence in batch.warnings[:_WARNINGS_A_BATCH]:
            log.warning("%s", sentence)
        refusals = self.route(batch.samples, origin)
        while self._waiting > _MOST_WAITING:
            self.catch_up(next(iter(self._backlogs)))
        return refusals

    def route(
        self, entries: Iterable[Samples], origin: str, received: float | None = None
    ) -> list[Refusal]:
        """Hand samples to their streams. `received` is when they came, if that was not now."""
        now, ticks, streams = self.clock(), self.timer(), self.streams.of(origin)
        if received is not None:
            now, ticks = received, ticks - max(now - received, 0.0)
        refusals: list[Refusal] = []
        for samples in entries:
            stream = streams.get(samples.stream)
            if stream is None and origin == SOCKETS and samples.stream in self.stored:
                self.put_off(samples, now)
                continue
            stream = stream or self._create(samples, origin, now)
            if stream is not None and stream.kind == samples.kind:
                self._hold(stream, samples, now, ticks)
                continue
            sentence = self._refuse(samples, stream, ticks)
            if len(refusals) < _MOST_REFUSALS:
                refusals.append(Refusal(samples.stream, samples.kind, sentence))
        return refusals

    def _refuse(self, samples: Samples, stream: Stream | None, ticks: float) -> str:
        name, kind = samples.stream, samples.kind
        if stream is None:
            self.rejections.add("too_many_streams", samples.records, name)
            return f"limits.streams leaves no room for the stream {name}"
        example = f"{kind} for the {stream.kind} stream {name}"
        self.rejections.add("wrong_kind", samples.records, example)
        if not stream.wrong_kind:
            self.touch(stream)
        stream.wrong_kind = kind, ticks
        return f"{name} is a {stream.kind} stream, so {kind} values need another stream name"

    def _create(self, samples: Samples, origin: str, now: float) -> Stream | None:
        if self.stream_count >= self.limits.streams:
            return None
        stream = Stream(samples.stream, samples.kind, origin, self.rules(samples.stream), now)
        self.streams.add(stream)
        return stream

    def _hold(self, stream: Stream, samples: Samples, now: float, ticks: float) -> None:
        count = len(samples.values)
        stream.pace.note(count, now, ticks - stream.heard)
        stream.heard = ticks
        if samples.labels is not None:
            stream.note_labels(samples.labels, now)
        if stream.settings.drift.season:  # its counter and its flows go by the clock too
            stamp(samples, now)
        backlog = self._backlogs.get(stream)
        if backlog is None:
            backlog = self._backlogs[stream] = Backlog(stream.kind, now)
        backlog.add(samples, now)
        self._waiting += count + _PIECE_COST
        if backlog.count >= _WORTH_A_CALL:
            self.catch_up(stream)

    def catch_up(self, stream: Stream) -> None:
        """Model the stream's waiting samples."""
        if backlog := self._take_backlog(stream):
            self._model(stream, backlog.joined(stream.name, stream.kind))

    def _model(self, stream: Stream, samples: Samples) -> None:
        derives = stream.settings.arrival_rate is not None and stream.kind != "rate"
        for piece in in_slices(samples, _ARRIVALS_AT_ONCE) if derives else (samples,):
            stream.arrivals.room = max(self.limits.open_flows - self.flows.open_flows, 0)
            try:
                update = stream.update(piece, stream.pace.last_seen)
            except Exception:  # one stream's fault must not cost the others their samples
                log.exception("the samples of %r could not be modelled", stream.name)
                stream.journal.close()
                self.rejections.add("internal_error", len(piece.values), stream.name)
                continue
            finally:
                self.count_flows(stream)
            self._follow_up(stream, update)

    def _follow_up(self, stream: Stream, update: Update) -> None:
        if update.events or self._is_outdated(stream):
            self.want_refit(stream)
            self.touch(stream)
        else:
            for watcher in self.watchers:
                watcher.on_small_change(stream)
        if update.late:
            self.rejections.add("late", update.late, stream.name)
        if update.refused_flows:
            self.rejections.add("too_many_flows", update.refused_flows, stream.name)
        if update.events:
            self.on_drift(stream, update.events)
        if update.derived and len(update.derived.values):
            update.derived.labels = stream.source_labels.agreed
            self.route([update.derived], stream.origin)

    def is_quiet(self, stream: Stream) -> bool:
        """Whether it is one slow stream among many, whose models can wait for more samples."""
        return self.stream_count > _CROWD and stream.is_slow and not stream.settings.queues

    def is_busy(self, stream: Stream) -> bool:
        """Whether it is one fast stream among many, whose samples are stored as they wait.

        A checkpoint that modelled them all first could not keep its interval.
        """
        alone = stream.origin == SOCKETS and stream.settings.arrival_rate is None
        return self.stream_count > _CROWD and alone and not stream.is_slow

    def _is_outdated(self, stream: Stream) -> bool:
        reads_history = stream.bookmark is not None and not is_live(stream)
        if not self.is_quiet(stream) and not reads_history:
            return True
        record, recent = stream.refit, stream.settings.recent
        if record.waiting_since is not None and record.fitted_samples:
            return False  # its refit is coming, and a document with it
        # Each stream has a share of its own, so that they do not all fall due together.
        share = recent * (1 + seed_of(stream.name) % 64 / 64) / 64
        if not record.is_outdated(self.clock(), share):
            return False
        return is_live(stream) or record.is_outdated(self.clock(), recent)

    def oldest_backlog(self, before: float) -> Stream | None:
        """The stream whose samples have waited longest, if they came before this time."""
        for stream, backlog in self._backlogs.items():
            return None if before < backlog.since <= self.clock() else stream
        return None

    def backlogged(self, origin: str) -> list[Stream]:
        return [stream for stream in self._backlogs if stream.origin == origin]

    def backlog_of(self, stream: Stream) -> Backlog | None:
        return self._backlogs.get(stream)

    def _take_backlog(self, stream: Stream) -> Backlog | None:
        backlog = self._backlogs.pop(stream, None)
        if backlog is not None:
            self._waiting -= backlog.count + _PIECE_COST * len(backlog)
        return backlog

    def count_flows(self, stream: Stream) -> None:
        """Note what the stream's open flows hold now, and keep all streams within the limit."""
        self.flows.note(stream)
        if self.flows.held_gaps > self.limits.held_gaps:
            for holder, gaps in self.flows.cuts(int(_CUT_TO * self.limits.held_gaps)):
                holder.cut_flows(gaps)
                self.flows.note(holder)
                self.want_refit(holder)
                self.touch(holder)

    def touch(self, stream: Stream) -> None:
        """Note that the stream has changed."""
        for watcher in self.watchers:
            watcher.on_change(stream)

    def want_refit(self, stream: Stream) -> None:
        for watcher in self.watchers:
            watcher.on_stale_fit(stream)

    def document(self, stream: Stream) -> Document:
        """The stream's document, with every sample that it has been fed."""
        self.catch_up(stream)
        document = stream.document()
        document["warnings"] += self.streams.warnings(stream)
        if silence := outage(stream, self.clock() - self.behind(stream.origin)):
            document["drift"]["state"] = "drifting"
            document["forecast"] |= {"level": 0.0}
            document["warnings"].append(f"Arrivals stopped {silence / 60:,.0f} minutes ago.")
        if stream.wrong_kind and self.timer() - stream.wrong_kind[1] < _WRONG_KIND_SECONDS:
            document["warnings"].append(
                f"Values of kind {stream.wrong_kind[0]} were sent to this {stream.kind} stream,"
                " and rejected. They need a stream name of their own."
            )
        if stream.origin != SOCKETS:
            document["partition"] = stream.origin
        return document

    def adopt(self, stream: Stream, waiting: Samples | None = None) -> None:
        """Take over a stream that was restored, and model the samples that were waiting for it.

        The limit on streams spares it.
        """
        self.streams.add(stream)
        if waiting:
            stream.listening_since = self.clock()  # so that an event in them shows no outage
            self._model(stream, waiting)
        stream.heard = self.timer() - max(self.clock() - stream.pace.last_seen, 0.0)
        if stream.origin == SOCKETS:
            excuse_silence(stream, self.clock())
        for watcher in self.watchers:
            watcher.on_restore(stream)
        self.count_flows(stream)

    def forget(self, stream: Stream, for_good: bool = False) -> None:
        """Drop the stream from memory and, if for good, from the store at the next checkpoint."""
        self._take_backlog(stream)
        self.streams.remove(stream)
        self.flows.forget(stream)
        for watcher in self.watchers:
            watcher.on_forget(stream, for_good)
