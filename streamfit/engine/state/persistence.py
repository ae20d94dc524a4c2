"""Streams to stored records and back, for whichever store holds them.

A stream's records have these keys. No name holds a space, so they sort together:

    NAME              its snapshot
    NAME +001 ...     the additions to that snapshot
    NAME +            the draft of the next addition
    NAME TIME early   samples that came before it was restored
    KEY kept-CRC      a copy of a record that could not be opened
"""

import itertools
import logging
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import TypeAlias

from streamfit.engine.engine import Engine
from streamfit.engine.online import seed_of
from streamfit.engine.refits.planner import settings_checksum
from streamfit.engine.registry import SOCKETS
from streamfit.engine.state import snapshot
from streamfit.engine.state.journal import MOST_SAMPLES, samples_of, stored_form
from streamfit.engine.state.shelf import WORTH_A_SNAPSHOT
from streamfit.engine.stream import Stream
from streamfit.engine.upkeep import after_new_settings
from streamfit.engine.watcher import Watcher
from streamfit.types import ARRIVALS, State

log = logging.getLogger(__name__)

Changes: TypeAlias = dict[str, bytes | None]
"""What to store under each key; None deletes it."""

DRAFT = " +"
EARLY = " early"
_KEPT = " kept-"
_MOST_AWAKE = 64
"""Of the streams that could rest, those that were read last stay whole."""
_SNAPSHOTS_AT_ONCE = 400
"""Of those that can wait, in one checkpoint. A fault in a whole fleet makes all due together."""
_FEWEST_ADDITIONS = 20
"""A stream allows one to three times this many, so that not all snapshots fall due together."""


def by_stream(records: Iterable[tuple[str, bytes]]) -> Iterator[tuple[str, dict[str, bytes]]]:
    """Records in order of their keys, grouped under the streams' names."""
    for name, group in itertools.groupby(records, lambda record: _name_in(record[0])):
        yield name, dict(group)


def _name_in(key: str) -> str:
    return key.partition(" ")[0]


class Persistence(Watcher):
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._unsaved: defaultdict[str, set[str]] = defaultdict(set)
        """By origin, the names of streams that have changed or gone since they were stored."""
        self._additions: defaultdict[str, dict[str, int]] = defaultdict(dict)
        """By origin and name, how many additions the store holds."""
        self._with_next_write: defaultdict[str, dict[str, Changes]] = defaultdict(dict)
        """By origin and name, copies and deletions that go with the stream's next write."""
        self._drafted: set[str] = set()
        """The socket streams of which the store holds a draft."""
        self.read: Callable[[str], bytes] | None = None
        """Gives a socket stream's stored snapshot, or raises OSError. Quiet streams rest on it."""
        self._put_off: dict[str, None] = {}
        """The socket streams whose snapshots are due, in the order in which they will get them."""
        self._granted: set[str] = set()
        """Those that get theirs in this checkpoint."""
        self._awake: dict[Stream, None] = {}
        self._fetch = self._read_back  # one bound method for all streams
        engine.watchers.append(self)

    def on_change(self, stream: Stream) -> None:
        self._unsaved[stream.origin].add(stream.name)

    on_small_change = on_change

    def on_forget(self, stream: Stream, for_good: bool) -> None:
        self._awake.pop(stream, None)
        if for_good:
            self._unsaved[stream.origin].add(stream.name)
        else:
            self._unsaved[stream.origin].discard(stream.name)

    def changed(self, origin: str) -> list[str]:
        """The names to write. Each stays listed until `take` is called for it."""
        if origin == SOCKETS:
            self._granted = set(itertools.islice(self._put_off, _SNAPSHOTS_AT_ONCE))
            self._unsaved[origin] |= self._granted
        self._unsaved[origin].update(stream.name for stream in self._engine.backlogged(origin))
        return sorted(self._unsaved[origin])  # neighbours share the pages of the store's index

    def take(self, origin: str, name: str) -> Changes:
        """The changes to one stream's records, which must be stored together or not at all."""
        stream, whole = self._engine.streams.of(origin).get(name), None
        if stream and not self._engine.is_busy(stream):
            self._engine.catch_up(stream)
        if stream and self._is_snapshot_next(stream):
            self._engine.catch_up(stream)
            whole = snapshot.encode(stream.state())  # first, since it may raise OSError
        self._unsaved[origin].discard(name)
        changes = self._with_next_write[origin].pop(name, {})
        if stream and not whole:
            return changes | self._add(stream)
        if origin == SOCKETS:
            self._put_off.pop(name, None)
            if name in self._engine.stored:
                return changes
        stored = self._additions[origin].pop(name, 0)
        changes |= dict.fromkeys(f"{name} +{number + 1:03d}" for number in range(stored))
        changes |= self._end_draft(origin, name)
        if stream:
            _open_journal(stream)
            stream.learning.shelf = stream.shelve() if self._can_rest(stream) else None
        return changes | {name: whole}

    def _is_snapshot_next(self, stream: Stream) -> bool:
        journal, waiting = stream.journal, self._engine.backlog_of(stream)
        if not journal.is_open or (waiting and waiting.count > MOST_SAMPLES):
            return True
        due = journal.is_full or self._wants_shelf(stream)
        if stream.origin != SOCKETS:
            return due
        if due and len(self._granted) < _SNAPSHOTS_AT_ONCE:
            self._granted.add(stream.name)
        elif due:
            self._put_off[stream.name] = None
        return stream.name in self._granted

    def write_along(self, name: str, key: str, data: bytes | None) -> None:
        """Change this record with the socket stream's next write."""
        self._with_next_write[SOCKETS].setdefault(name, {})[key] = data
        self._unsaved[SOCKETS].add(name)

    def _add(self, stream: Stream) -> Changes:
        origin, name, journal = stream.origin, stream.name, stream.journal
        waiting = self._engine.backlog_of(stream)
        if origin == SOCKETS and self.read and stream.is_slow and not waiting:
            draft = journal.draft(stream.packed_fit, self._engine.clock())
            if draft is not None:
                self._drafted.add(name)
                return {name + DRAFT: snapshot.encode(draft | stream.bookkeeping())}
        number = self._additions[origin][name] = self._additions[origin].get(name, 0) + 1
        addition = journal.addition(stream.packed_fit) | stream.bookkeeping()
        if waiting:  # the next addition has them again, so only the last one's are read
            addition["waiting"] = stored_form(waiting, timed=True)
        return self._end_draft(origin, name) | {f"{name} +{number:03d}": snapshot.encode(addition)}

    def _end_draft(self, origin: str, name: str) -> Changes:
        if origin != SOCKETS or name not in self._drafted:
            return {}
        self._drafted.remove(name)
        return {name + DRAFT: None}

    def _can_shelve(self, stream: Stream) -> bool:
        """Arrivals are left out: their windows also take service times, sizes and flows."""
        stored = self.read is not None and stream.origin == SOCKETS
        return stored and stream.kind not in ARRIVALS and stream.is_slow

    def _can_rest(self, stream: Stream) -> bool:
        return self._can_shelve(stream) and self._engine.is_quiet(stream)

    def _wants_shelf(self, stream: Stream) -> bool:
        if stream.learning.shelf is None:
            return self._can_rest(stream)
        return len(stream.learning.shelf) > _spread(WORTH_A_SNAPSHOT, stream)

    def written(self, changes: Changes) -> None:
        """These socket streams' records have reached the store."""
        streams = self._engine.streams.of(SOCKETS)
        for key in changes:
            if (stream := streams.get(key)) and stream.learning.shelf is not None:
                stream.learning.shelf.fetch = self._fetch
                stream.learning.rest()

    def _read_back(self, stream: Stream) -> State:
        assert self.read
        self._awake.pop(stream, None)
        if len(self._awake) >= _MOST_AWAKE:
            oldest = next(iter(self._awake))
            del self._awake[oldest]
            if self._engine.is_quiet(oldest):
                oldest.learning.rest()
        self._awake[stream] = None
        return snapshot.decode(self.read(stream.name))

    def put_back(self, origin: str, changes: Changes) -> None:
        """These could not be written, so their streams need whole snapshots."""
        for key, data in changes.items():
            name = _name_in(key)
            self._start_over(origin, name)
            if data is None or _KEPT in key or key.endswith(EARLY):
                self._with_next_write[origin].setdefault(name, {}).setdefault(key, data)

    def store_was_lost(self, origin: str) -> None:
        self._engine.counts["unreadable"] += 1
        for name in self._engine.streams.of(origin):
            self._start_over(origin, name)

    def _start_over(self, origin: str, name: str) -> None:
        self._unsaved[origin].add(name)
        if stream := self._engine.streams.of(origin).get(name):
            stream.journal.close()

    def restore(self, origin: str, name: str, records: Mapping[str, bytes]) -> None:
        """Bring a stream back, as far as its records can be opened. The others are kept."""
        unread = {key: data for key, data in records.items() if _KEPT not in key}
        for key in records.keys() - unread.keys():
            log.warning("the state holds an unreadable snapshot under the key %r", key)
        engine, stream = self._engine, None
        additions: dict[str, State] = {}
        resets: list[str] = []
        try:
            if unread:
                state = snapshot.decode(unread.get(name, b""))
                stream, resets = Stream.restored(state, origin, engine.rules(name), self._may_rest)
                del unread[name]
            # The first to come back cannot know yet whether they are among many.
            if stream and (stream.learning.is_resting or (not resets and self._can_shelve(stream))):
                stream.shelve().fetch = self._fetch
                stream.learning.rest()
            if stream:
                self._replay(stream, unread, additions)
        except Exception as error:
            self.keep(origin, name, unread, error)
        if stream:
            latest = next(reversed(additions.values()), {})
            draft = additions.pop(name + DRAFT, None)
            self._additions[origin][name] = len(additions)
            if _has_same_settings(stream) and not (unread or resets):
                _open_journal(stream, len(additions))
            if origin == SOCKETS and any("last_event" in each for each in additions.values()):
                self._put_off[name] = None
            if draft is not None:
                self._drafted.add(name)
                if samples := samples_of(draft, name, stream.kind):
                    stream.journal.note(samples)
            if stream.online.drift:
                stream.online.drift.compress()
            engine.adopt(stream, samples_of(latest.get("waiting", {}), name, stream.kind))
            after_new_settings(engine, stream, resets)

    def _may_rest(self, stream: Stream) -> bool:
        """Under new settings it is loaded whole, so that what they reset is reported now."""
        return self._can_shelve(stream) and _has_same_settings(stream)

    def _replay(self, stream: Stream, unread: dict[str, bytes], read: dict[str, State]) -> None:
        """Move additions from `unread` to `read`, up to one that is missing or damaged."""
        draft, opened = stream.name + DRAFT, {}
        try:
            for number in range(len(unread)):
                is_draft = number == len(unread) - 1 and draft in unread
                key = draft if is_draft else f"{stream.name} +{number + 1:03d}"
                opened[key] = snapshot.decode(unread.get(key, b""))
        finally:
            stream.replay(list(opened.values()))
            read |= opened
            for key in opened:
                del unread[key]

    def keep(self, origin: str, name: str, unread: dict[str, bytes], error: Exception) -> None:
        """Move records that could not be opened to keys of their own."""
        copies = {f"{key}{_KEPT}{zlib.crc32(data):08x}": data for key, data in unread.items()}
        self._with_next_write[origin].setdefault(name, {}).update(copies | dict.fromkeys(unread))
        self._unsaved[origin].add(name)
        self._engine.counts["unreadable"] += 1
        log.error("cannot open a snapshot of %r: %s; it is kept as %r", name, error, min(copies))

    def drop(self, origin: str) -> None:
        """Forget the origin's streams, whose state now belongs to another worker."""
        for stream in list(self._engine.streams.of(origin).values()):
            self._engine.forget(stream)
        for table in (self._unsaved, self._with_next_write, self._additions):
            table.pop(origin, None)


def _has_same_settings(stream: Stream) -> bool:
    return stream.refit.settings == settings_checksum(stream.settings)


def _open_journal(stream: Stream, stored: int = 0) -> None:
    stream.journal.open(_spread(_FEWEST_ADDITIONS, stream) - stored, stream.packed_fit)


def _spread(least: int, stream: Stream) -> int:
    """From one to three times as many, by the stream's name."""
    return least + seed_of(stream.name) % (2 * least)
