"""The streams of one origin as stored records, and back. Whoever holds the records writes them."""

import logging
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from streamfit.config.streams import StreamSettings, settings_checksum
from streamfit.engine.log import MOST_SAMPLES
from streamfit.engine.records import EventRaised, LogRecord
from streamfit.engine.stream import Stream
from streamfit.forecast.calendar import DAY
from streamfit.store import codec, keys
from streamfit.store.keys import Changes
from streamfit.store.policies import Policy, staggered
from streamfit.store.segments import can_replay, read_segment, replay, segment_of
from streamfit.store.snapshots import from_snapshot, snapshot_of

log = logging.getLogger(__name__)

_FEWEST_SEGMENTS = 20
_MOST_DAYS = 32
"""Of the stream's own clock. A replay has a fit to make for each."""
_OVERDUE_SAMPLES, _OVERDUE_SEGMENTS = 24_000, 120
"""A snapshot that is due can wait for so many more."""


@dataclass(slots=True)
class _Stored:
    """What the store holds of one stream."""

    position: int
    """Of its log, at the snapshot."""
    time: float
    """Of its forecaster, at the snapshot."""
    segments: int = 0
    has_open_segment: bool = False
    open_period: float | None = None
    received: int = 0
    """The position of its log at the latest write."""
    has_event: bool = False
    """A later release might not find the event again in the samples, so a snapshot is due."""
    is_usable: bool = True
    """Whether more segments can build on it."""


def all_records(stream: Stream) -> Changes:
    """All that brings a loaded stream back: its snapshot and, if it has one, its backlog."""
    changes: Changes = {stream.name: codec.encode(snapshot_of(stream))}
    if stream.log.waiting:
        backlog = segment_of(stream, stream.log.modelled, ())
        changes[keys.segment(stream.name, 1)] = codec.encode(backlog)
    return changes


class Store:
    """It belongs to the engine's thread."""

    def __init__(
        self, origin: str, streams: Mapping[str, Stream], policy: Policy, counts: Counter[str]
    ) -> None:
        self._origin, self._streams, self._policy, self._counts = origin, streams, policy, counts
        self._stored: dict[str, _Stored] = {}
        self._changed: set[str] = set()
        """The names of the streams that have changed or gone since they were stored."""
        self._with_next_write: dict[str, Changes] = {}
        self._tied: dict[str, str] = {}
        """From a stream to its derived stream, and back."""

    def note_change(self, stream: Stream) -> None:
        self._changed.add(stream.name)

    def note_samples(self, stream: Stream) -> None:
        """Samples that are stored already need no second write once they are modelled."""
        stored = self._stored.get(stream.name)
        if stored is None or stored.received < stream.log.received:
            self._changed.add(stream.name)

    def note_removal(self, stream: Stream) -> None:
        self._policy.forget(stream)
        self._changed.add(stream.name)
        if other := self._tied.pop(stream.name, None):
            self._tied.pop(other, None)

    def tie(self, source: str, derived: str) -> None:
        """Write these together, or a crash could have samples derived twice, or not at all."""
        self._tied |= {source: derived, derived: source}
        self._changed |= {source, derived}

    def write_along(self, name: str, changes: Mapping[str, bytes | None]) -> None:
        """Make these changes with the stream's next write."""
        self._with_next_write.setdefault(name, {}).update(changes)
        self._changed.add(name)

    def begin_checkpoint(self, backlogged: Iterable[Stream]) -> list[str]:
        """The names to write. Each stays listed until `take` is called for it."""
        for stream in backlogged:
            self.note_samples(stream)
        self._changed.update(self._policy.begin_checkpoint())
        return sorted(self._changed)  # neighbours share the pages of a database's index

    def take(self, name: str) -> Changes:
        """The changes to a stream's records, which must be written together or not at all.

        If a cold part cannot be loaded, this raises OSError, and the stream stays listed.
        """
        if name not in self._changed:
            return {}
        changes = self._take_one(name)
        if (other := self._tied.get(name, "")) in self._changed:
            try:
                changes |= self._take_one(other)
            except OSError:
                self.put_back(changes)
                raise
        return changes

    def _take_one(self, name: str) -> Changes:
        stream, stored = self._streams.get(name), self._stored.get(name)
        if stream is None:
            changes = self._erase(name)
        elif stored is None or self._gets_snapshot(stream, stored):
            changes = self._take_snapshot(stream)
        else:
            changes = self._take_segment(stream, stored)
        self._changed.discard(name)
        return self._with_next_write.pop(name, {}) | changes

    def confirm(self, changes: Changes) -> None:
        """These have been written."""
        for key, data in changes.items():
            if data and (stream := self._streams.get(key)):
                self._policy.snapshot_written(stream)

    def put_back(self, changes: Changes) -> None:
        """These could not be written. Snapshots will replace their snapshots and segments."""
        for key, data in changes.items():
            name = keys.name_in(key)
            self.distrust([name])
            if data is None or keys.is_kept(key) or keys.is_deferred(key):
                self._with_next_write.setdefault(name, {}).setdefault(key, data)

    def distrust(self, names: Iterable[str]) -> None:
        """The records of these streams may not be as they were taken, so all need snapshots."""
        for name in names:
            self._changed.add(name)
            if stored := self._stored.get(name):
                stored.is_usable = False

    def _gets_snapshot(self, stream: Stream, stored: _Stored) -> bool:
        records = stream.log.records
        if not (stored.is_usable and stream.log.is_complete and can_replay(records)):
            return True
        samples = stream.log.modelled - stored.position - MOST_SAMPLES
        segments = stored.segments - staggered(_FEWEST_SEGMENTS, stream)
        if samples > _OVERDUE_SAMPLES or segments >= _OVERDUE_SEGMENTS:
            return True
        stored.has_event = stored.has_event or _has_event(records)
        is_old = abs(_time_of(stream) - stored.time) > _MOST_DAYS * DAY
        is_due = samples > 0 or segments >= 0 or stored.has_event or is_old
        return self._policy.grants_snapshot(stream, is_due)

    def _take_snapshot(self, stream: Stream) -> Changes:
        if stream.cold is None:
            self._policy.load(stream)
        records, stream_log = all_records(stream), stream.log
        changes = self._erase(stream.name) | records
        self._stored[stream.name] = _Stored(
            stream_log.modelled, _time_of(stream), len(records) - 1, received=stream_log.received
        )
        stream_log.mark_stored(stream_log.received)
        self._policy.snapshot_taken(stream)
        return changes

    def _take_segment(self, stream: Stream, stored: _Stored) -> Changes:
        name, stream_log = stream.name, stream.log
        data = codec.encode(segment_of(stream, stream_log.stored, stream_log.records))
        stored.received = stream_log.received
        period = None if stream_log.records else self._policy.open_period(stream)
        if period is not None and stored.open_period in (None, period):
            stored.has_open_segment, stored.open_period = True, period
            return {keys.open_segment(name): data}
        stored.segments += 1
        changes: Changes = {keys.segment(name, stored.segments): data}
        if stored.has_open_segment:
            changes[keys.open_segment(name)] = None
        stored.has_open_segment, stored.open_period = False, None
        stream_log.mark_stored(stream_log.received)
        return changes

    def _erase(self, name: str) -> Changes:
        if (stored := self._stored.pop(name, None)) is None:
            return {}
        segments = [keys.segment(name, number + 1) for number in range(stored.segments)]
        segments += [keys.open_segment(name)] * stored.has_open_segment
        return dict.fromkeys([name, *segments])

    def restore(
        self, name: str, records: Mapping[str, bytes], settings: StreamSettings
    ) -> Stream | None:
        """The stream, as far as its records can be opened. The others are set aside."""
        unread = {key: data for key, data in records.items() if not keys.is_kept(key)}
        for key in records.keys() - unread.keys():
            log.warning("the state holds an unreadable snapshot under the key %r", key)
        if not unread:
            return None
        stream = None
        try:
            state = codec.decode(unread.get(name, b""))
            stays_evicted = self._policy.restores_evicted
            stream, resets = from_snapshot(state, self._origin, settings, stays_evicted)
            del unread[name]
            self._counts["resets"] += resets
            stored = self._stored[name] = _Stored(0, _time_of(stream), is_usable=False)
            self._replay(stream, stored, unread)
            if resets or stream.refit.settings != settings_checksum(settings):
                stored.is_usable = False
            if resets or stored.has_event:
                self._changed.add(name)
        except Exception as error:
            self.set_aside(name, unread, error)
        if stream and stream.hot.drift:
            stream.hot.drift.compress()
        return stream

    def _replay(self, stream: Stream, stored: _Stored, unread: dict[str, bytes]) -> None:
        """Take the segments off `unread`, up to one that is missing or damaged."""
        open_key = keys.open_segment(stream.name)
        closed = range(1, len(unread) + 1 - (open_key in unread))
        wanted = [keys.segment(stream.name, number) for number in closed]
        states = {}
        try:
            for key in wanted + [open_key] * (open_key in unread):
                states[key] = codec.decode(unread.get(key, b""))
        finally:
            segments = [
                read_segment(state, stream, is_last=number == len(states))
                for number, state in enumerate(states.values(), 1)
            ]
            replay(stream, segments, last_is_open=open_key in states)
            for key in states:
                del unread[key]
            stored.has_open_segment = open_key in states
            stored.segments = len(states) - stored.has_open_segment
        stored.received = stream.log.received
        stored.has_event = any(_has_event(segment.records) for segment in segments)
        # What follows a backlog of format 2 must have its samples again, and ours would not.
        stored.is_usable = not (segments and "waiting" in segments[-1].state)

    def set_aside(self, name: str, unread: Mapping[str, bytes], error: Exception) -> None:
        """Move records that could not be opened to keys of their own."""
        copies = {keys.kept(key, data): data for key, data in unread.items()}
        self.write_along(name, copies | dict.fromkeys(unread))
        self._counts["unreadable"] += 1
        log.error("cannot open a snapshot of %r: %s; it is kept as %r", name, error, min(copies))


def _time_of(stream: Stream) -> float:
    return stream.hot.forecaster.slots.last_time


def _has_event(records: Iterable[tuple[int, LogRecord]]) -> bool:
    return any(isinstance(record, EventRaised) for _, record in records)
