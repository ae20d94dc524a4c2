"""Streams to stored records and back, for whichever store holds them.

A stream's records have these keys. No name holds a space, so they sort together:

    NAME              its snapshot
    NAME +001 ...     the additions to that snapshot
    KEY kept-CRC      a copy of a record that could not be opened
"""

import itertools
import logging
import zlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from streamfit.engine.engine import Engine
from streamfit.engine.online import seed_of
from streamfit.engine.refits.planner import settings_checksum
from streamfit.engine.state import snapshot
from streamfit.engine.stream import Stream
from streamfit.engine.upkeep import after_new_settings
from streamfit.engine.watcher import Watcher

log = logging.getLogger(__name__)

Changes: TypeAlias = dict[str, bytes | None]
"""What to store under each key; None deletes it."""

_KEPT = " kept-"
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
        engine.watchers.append(self)

    def on_change(self, stream: Stream) -> None:
        self._unsaved[stream.origin].add(stream.name)

    def on_forget(self, stream: Stream, for_good: bool) -> None:
        if for_good:
            self._unsaved[stream.origin].add(stream.name)
        else:
            self._unsaved[stream.origin].discard(stream.name)

    def changed(self, origin: str) -> list[str]:
        """The names to write. Each stays listed until `take` is called for it."""
        return list(self._unsaved[origin])

    def take(self, origin: str, name: str) -> Changes:
        """The changes to one stream's records, which must be stored together or not at all."""
        stream = self._engine.streams.of(origin).get(name)
        if stream:
            self._engine.catch_up(stream)
        self._unsaved[origin].discard(name)
        changes = self._with_next_write[origin].pop(name, {})
        stored = self._additions[origin].pop(name, 0)
        if stream and stream.journal.is_open:
            addition = stream.journal.addition(stream.fitted) | stream.bookkeeping()
            self._additions[origin][name] = stored + 1
            return changes | {f"{name} +{stored + 1:03d}": snapshot.encode(addition)}
        changes |= dict.fromkeys(f"{name} +{number + 1:03d}" for number in range(stored))
        if stream:
            _open_journal(stream)
        return changes | {name: snapshot.encode(stream.state()) if stream else None}

    def put_back(self, origin: str, changes: Changes) -> None:
        """These could not be written, so their streams need whole snapshots."""
        for key, data in changes.items():
            name = _name_in(key)
            self._start_over(origin, name)
            if data is None or _KEPT in key:
                self._with_next_write[origin].setdefault(name, {})[key] = data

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
        engine, stream, replayed = self._engine, None, 0
        resets: list[str] = []
        try:
            if unread:
                state = snapshot.decode(unread.get(name, b""))
                stream, resets = Stream.restored(state, origin, engine.policy(name))
                del unread[name]
            while stream and unread:
                key = f"{name} +{replayed + 1:03d}"
                stream.replay(snapshot.decode(unread.get(key, b"")))
                del unread[key]
                replayed += 1
        except Exception as error:
            self._keep(origin, name, unread, error)
        if stream:
            self._additions[origin][name] = replayed
            same_settings = stream.refit.settings == settings_checksum(stream.settings)
            if same_settings and not (unread or resets):
                _open_journal(stream, replayed)
            engine.adopt(stream)
            after_new_settings(engine, stream, resets)

    def _keep(self, origin: str, name: str, unread: dict[str, bytes], error: Exception) -> None:
        copies = {f"{key}{_KEPT}{zlib.crc32(data):08x}": data for key, data in unread.items()}
        self._with_next_write[origin][name] = {**copies, **dict.fromkeys(unread)}
        self._unsaved[origin].add(name)
        self._engine.counts["unreadable"] += 1
        log.error("cannot open a snapshot of %r: %s; it is kept as %r", name, error, min(copies))

    def drop(self, origin: str) -> None:
        """Forget the origin's streams, whose state now belongs to another worker."""
        for stream in list(self._engine.streams.of(origin).values()):
            self._engine.forget(stream)
        for table in (self._unsaved, self._with_next_write, self._additions):
            table.pop(origin, None)


def _open_journal(stream: Stream, stored: int = 0) -> None:
    allowed = _FEWEST_ADDITIONS + seed_of(stream.name) % (2 * _FEWEST_ADDITIONS)
    stream.journal.open(allowed - stored, stream.fitted)
