"""Routes samples to streams, models them, and tells its watchers what became of them."""

import contextlib
import logging
import time
from collections import Counter
from collections.abc import Callable, Iterable

import numpy as np

from streamfit.config.limits import EngineLimits
from streamfit.config.streams import Rules, settings_checksum
from streamfit.engine.backlogs import Backlogs, affordable
from streamfit.engine.cold import ColdPart
from streamfit.engine.flow_budget import FlowBudget
from streamfit.engine.liveness import is_fresh, is_live, outage
from streamfit.engine.pipeline import Update, seed_of
from streamfit.engine.records import EventRaised, FlowsCut, LabelsChanged, MarkedMissing, Reset
from streamfit.engine.registry import SOCKETS, Registry
from streamfit.engine.rejections import Refusal, Rejections
from streamfit.engine.storage import Restored, Storage
from streamfit.engine.stream import Stream
from streamfit.engine.watcher import Watcher
from streamfit.ingest.batch import Batch, Samples, part_of
from streamfit.types import ARRIVALS, Document

log = logging.getLogger(__name__)

_WORTH_A_CALL = 32_768
"""A stream's backlog is modelled at once from this many samples."""
_SAMPLES_AT_ONCE = 65_536
_ARRIVALS_AT_ONCE = 4096
"""Where a rate is derived: each arrival can add a hundred empty intervals to it."""
_FEW_WAITING = 256
"""So many may have been modelled, and counted in a scrape, after they were stored as waiting."""
_MOST_PENDING = 16_384
_BRIEF_RESTART = 60.0
_WARNINGS_A_BATCH = 5
_CUT_TO = 0.75
"""Of the limit on held gaps, so that cuts are rare."""
_WRONG_KIND_SECONDS = 3600.0
"""How long a document warns of samples of another kind."""


class Engine:
    """The state of all streams. It belongs to one thread."""

    def __init__(
        self,
        rules: Rules,
        limits: EngineLimits | None = None,
        streams: Registry | None = None,
        storage: Storage | None = None,
        clock: Callable[[], float] = time.time,
        timer: Callable[[], float] | None = None,
        behind: Callable[[str], float] = lambda origin: 0.0,
    ) -> None:
        """`clock` tells the time of day. `timer` measures silences, and must not jump.

        `behind` gives the seconds since the moment up to which all that an origin was sent has
        been fed. Silence since then may be our own lag.
        """
        self.rules, self.limits = rules, limits or EngineLimits()
        self.streams = Registry() if streams is None else streams
        self.clock, self.timer, self.behind = clock, timer or clock, behind
        self.rejections = Rejections()
        self.counts: Counter[str] = Counter()
        self.flows = FlowBudget()
        self.backlogs = Backlogs()
        self._silences: dict[Stream, tuple[int, MarkedMissing]] = {}
        """Of restored streams, each with the position in the log at which it belongs."""
        self._storage = storage
        self._watchers: list[Watcher] = []

    def watch(self, watcher: Watcher) -> None:
        self._watchers.append(watcher)

    def feed(self, batch: Batch, origin: str = SOCKETS) -> list[Refusal]:
        """Take parsed samples. Returns those that no stream would take."""
        for reason, rejection in batch.rejected.items():
            self.rejections.add(reason, rejection.count, rejection.example)
        for sentence in batch.warnings[:_WARNINGS_A_BATCH]:
            log.warning("%s", sentence)
        refusals = self._route(batch.samples, origin)
        while (stream := self.next_excess()) and self.advance(stream):
            pass
        return refusals

    def next_excess(self) -> Stream | None:
        """While too many samples wait, the stream to advance before more are fed."""
        return self.backlogs.next_due(np.inf, self.clock()) if self.backlogs.is_full else None

    def _route(
        self, entries: Iterable[Samples], origin: str, received: float | None = None
    ) -> list[Refusal]:
        """Hand samples to their streams. `received` is when they came, if that was not now."""
        now, ticks, streams = self.clock(), self.timer(), self.streams.of(origin)
        if received is not None:
            now, ticks = received, ticks - max(now - received, 0.0)
        refusals = []
        for samples in entries:
            stream = streams.get(samples.stream)
            if stream is None and origin == SOCKETS and samples.stream in self.streams.unrestored:
                self._defer(samples, now)
                continue
            stream = stream or self._create(samples, origin, now)
            if stream is not None and stream.kind == samples.kind:
                self._receive(stream, samples, now, ticks)
            else:
                refusals.append(self._refuse(samples, stream, ticks))
        return refusals

    def _defer(self, samples: Samples, now: float) -> None:
        assert self._storage
        if not self._storage.defer(samples, now):
            with contextlib.suppress(OSError):  # they are kept, and the next may have more luck
                self.restore(samples.stream)

    def _create(self, samples: Samples, origin: str, now: float) -> Stream | None:
        if self.streams.total >= self.limits.streams:
            return None
        stream = Stream(samples.stream, samples.kind, origin, self.rules(samples.stream), now)
        self.streams.add(stream)
        return stream

    def _refuse(self, samples: Samples, stream: Stream | None, ticks: float) -> Refusal:
        name, kind = samples.stream, samples.kind
        if stream is None:
            reason, example = "too_many_streams", name
            sentence = f"limits.streams leaves no room for the stream {name}"
        else:
            reason, example = "wrong_kind", f"{kind} for the {stream.kind} stream {name}"
            sentence = (
                f"{name} is a {stream.kind} stream, so {kind} values need another stream name"
            )
            if not stream.wrong_kind:
                self.touch(stream)
            stream.wrong_kind = kind, ticks
        self.rejections.add(reason, samples.records, example)
        return Refusal(samples, reason, sentence)

    def _receive(self, stream: Stream, samples: Samples, now: float, ticks: float) -> None:
        count = len(samples.values)
        stream.pace.note(count, now, ticks - stream.heard)
        stream.heard = ticks
        if samples.labels is not None and stream.source_labels.note(samples.labels, now):
            stream.apply(LabelsChanged(stream.source_labels.agreed or ()))
        if stream.settings.drift.season:  # its counter and its flows go by the clock too
            at = np.full(count, np.nan) if samples.at is None else samples.at
            samples.at = np.where(np.isnan(at), now, at)
        stream.log.receive(samples, now)
        self.backlogs.add(stream, count, now)
        if stream.log.waiting >= _WORTH_A_CALL:
            self.advance(stream)

    def advance(self, stream: Stream) -> bool:
        """Model the stream's backlog, or as much as is a moment's work. Returns whether all."""
        backlog, time_scale = stream.log, stream.hot.forecaster.time_scale
        most = _ARRIVALS_AT_ONCE if stream.preparation.arrival_rate else _SAMPLES_AT_ONCE
        while stream in self.backlogs:
            before_silence = stream in self._silences and self._mark_silence(stream)
            offered = min(before_silence or backlog.waiting, most)
            samples = backlog.samples(backlog.modelled, backlog.modelled + offered)
            count = affordable(samples, time_scale)
            self.backlogs.remove(stream, count)
            backlog.mark_modelled(count)
            if count < offered:
                self._model(stream, part_of(samples, 0, count))
                return False
            self._model(stream, samples)
        return True

    def catch_up(self, stream: Stream) -> None:
        """Model all of the stream's backlog, however long that takes."""
        while not self.advance(stream):
            pass

    def _model(self, stream: Stream, samples: Samples) -> None:
        stream.preparation.arrivals.room = max(self.limits.open_flows - self.flows.open_flows, 0)
        try:
            update = stream.update(samples, stream.pace.last_seen)
        except Exception:  # one stream's fault must not cost the others their samples
            log.exception("the samples of %r could not be modelled", stream.name)
            stream.apply(Reset("an error"))
            self.rejections.add("internal_error", len(samples.values), stream.name)
            self.touch(stream)
            return
        finally:
            self.count_flows(stream)
        if len(stream.pending) > _MOST_PENDING:
            with contextlib.suppress(OSError):  # the samples must go on while the store fails
                self.load(stream)
                stream.retain_values(False)
        self._follow_up(stream, update)

    def _follow_up(self, stream: Stream, update: Update) -> None:
        if update.events or self._is_outdated(stream):
            self.want_refit(stream)
            self.touch(stream)
        else:
            for watcher in self._watchers:
                watcher.on_small_change(stream)
        if update.late:
            self.rejections.add("late", update.late, stream.name)
        if update.refused_flows:
            self.rejections.add("too_many_flows", update.refused_flows, stream.name)
        if update.derived and len(update.derived.values):
            update.derived.labels = stream.source_labels.agreed
            self._route([update.derived], stream.origin)
            for watcher in self._watchers:
                watcher.on_derive(stream, update.derived.stream)
        if update.events:
            event, now = update.events[-1], stream.pace.last_seen
            fresh = is_fresh(stream, event.at or now, now)
            stream.apply(EventRaised((now, event.aspect) if fresh else stream.last_event))
            for watcher in self._watchers:
                watcher.on_drift(stream, update.events)

    def _is_outdated(self, stream: Stream) -> bool:
        """Whether its new samples are worth a refit and a document."""
        reads_history = stream.bookmark is not None and not is_live(stream)
        if not self.streams.can_wait(stream) and not reads_history:
            return True
        history, recent = stream.refit, stream.settings.recent
        if history.waiting_since is not None and history.fitted_samples:
            return False  # its refit is coming, and a document with it
        # Each stream has a share of its own, so that they do not all fall due together.
        share = recent * (1 + seed_of(stream.name) % 64 / 64) / 64
        if not history.is_outdated(self.clock(), share):
            return False
        return is_live(stream) or history.is_outdated(self.clock(), recent)

    def count_flows(self, stream: Stream) -> None:
        """Note what the stream's open flows hold now, and keep all streams within the limit."""
        self.flows.note(stream)
        if self.flows.held_gaps > self.limits.held_gaps:
            for holder, gaps in self.flows.cuts(int(_CUT_TO * self.limits.held_gaps)):
                holder.apply(FlowsCut(gaps))
                self.flows.note(holder)
                self.want_refit(holder)
                self.touch(holder)

    def touch(self, stream: Stream) -> None:
        """Note that the stream has changed."""
        for watcher in self._watchers:
            watcher.on_change(stream)

    def want_refit(self, stream: Stream) -> None:
        for watcher in self._watchers:
            watcher.on_stale_fit(stream)

    def load(self, stream: Stream) -> ColdPart:
        """The stream's cold part, up to date. Reading it from the store can raise OSError."""
        if stream.cold is None:
            assert self._storage
            self._storage.load(stream)
        return stream.learn_pending()

    def outage(self, stream: Stream) -> float:
        """For how many seconds the stream's arrivals have been missing; 0 without an outage."""
        return outage(stream, self.clock() - self.behind(stream.origin))

    def document(self, stream: Stream) -> Document:
        """The stream's document, as far as it is modelled. This loads it."""
        self.load(stream)
        document = stream.document()
        document["warnings"] += self.streams.warnings(stream)
        if silence := self.outage(stream):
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

    def find(self, name: str) -> Stream | None:
        """The stream that is shown under this name. This restores it, if it is not back yet."""
        self.restore(name)
        return self.streams.shown.get(name)

    def restore(self, name: str) -> None:
        if self._storage and name in self.streams.unrestored:
            self.admit(self._storage.restore(name, self.rules(name)))

    def admit(self, restored: Restored) -> None:
        """Take over a stream from the store. The limit on streams spares it."""
        if stream := restored.stream:
            self.streams.add(stream)
            stream.heard = self.timer() - max(self.clock() - stream.pace.last_seen, 0.0)
            self._resume(stream)
            for watcher in self._watchers:
                watcher.on_restore(stream)
            self.count_flows(stream)
            if stream.refit.settings != settings_checksum(stream.settings):
                self.want_refit(stream)
        for samples, received in restored.deferred:
            self._route([samples], SOCKETS, received)

    def _resume(self, stream: Stream) -> None:
        if stream.log.waiting:
            stream.listening_since = self.clock()  # so that an event in them shows no outage
            self.backlogs.add(stream, stream.log.waiting, stream.pace.last_seen)
            if stream.log.waiting <= _FEW_WAITING:
                self.advance(stream)
        last, now = stream.pace.last_seen, self.clock()
        if stream.origin != SOCKETS or stream.outage_seen > last:  # it stopped while we listened
            return
        # Nobody listened since the latest sample, so what is missing was lost and not unsent.
        stream.listening_since = now
        if stream.kind in ARRIVALS and now - last > _BRIEF_RESTART:
            scale = stream.hot.forecaster.time_scale
            self._silences[stream] = stream.log.received, MarkedMissing(last * scale, now * scale)
            self._mark_silence(stream)

    def _mark_silence(self, stream: Stream) -> int:
        """Mark a restart's silence once the samples before it are modelled. Counts those left."""
        position, record = self._silences[stream]
        if position == stream.log.modelled:
            del self._silences[stream]
            if not stream.hot.forecaster.slots.is_marked_missing:
                stream.apply(record)
        return position - stream.log.modelled

    def forget(self, stream: Stream, for_good: bool = False) -> None:
        """Drop the stream from memory and, if for good, from the store at the next checkpoint."""
        self.backlogs.remove(stream, stream.log.waiting)
        self.streams.remove(stream)
        self.flows.forget(stream)
        self._silences.pop(stream, None)
        for watcher in self._watchers:
            watcher.on_forget(stream, for_good)
