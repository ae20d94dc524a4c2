"""Streams to snapshots and back, for whichever store holds them."""

import logging
import zlib
from collections import defaultdict

from streamfit.engine import snapshot
from streamfit.engine.engine import Engine
from streamfit.engine.stream import Stream
from streamfit.engine.upkeep import after_new_settings

log = logging.getLogger(__name__)

_KEPT = "kept "
"""Starts the key of a snapshot that could not be opened. No stream name holds a space."""


class Persistence:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._kept: defaultdict[str, dict[str, bytes]] = defaultdict(dict)

    def changed(self, origin: str) -> list[str]:
        """The keys to write. Each stays listed until `take` is called for it."""
        names = {stream.name for stream in self._engine.backlogged(origin)}
        # Copies come first, so that they are safe before the stream's own key is written over.
        return [*self._kept[origin], *(names | self._engine.unsaved[origin])]

    def take(self, origin: str, key: str) -> bytes | None:
        """What to store under the key; None to delete it."""
        if key in self._kept[origin]:
            return self._kept[origin].pop(key)
        stream = self._engine.streams.of(origin).get(key)
        if stream:
            self._engine.settle(stream)
        self._engine.unsaved[origin].discard(key)
        return snapshot.encode(stream.state()) if stream else None

    def put_back(self, origin: str, changes: dict[str, bytes | None]) -> None:
        """List these keys again, because they could not be written."""
        for key, data in changes.items():
            if key.startswith(_KEPT) and data is not None:
                self._kept[origin][key] = data
            else:
                self._engine.unsaved[origin].add(key)

    def restore(self, origin: str, key: str, data: bytes) -> None:
        """Bring a stream back. A snapshot that cannot be opened is kept under another key."""
        if key.startswith(_KEPT):
            log.warning("the state holds an unreadable snapshot under the key %r", key)
            return
        engine = self._engine
        try:
            state = snapshot.decode(data)
            stream = Stream(key, state["kind"], origin, engine.policy(key), engine.clock())
            resets = stream.load_state(state)
        except Exception as error:
            kept = f"{_KEPT}{zlib.crc32(data):08x} {key}"
            self._kept[origin][kept] = data
            engine.unsaved[origin].add(key)
            engine.counts["unreadable"] += 1
            log.error("cannot open the snapshot of %r: %s; it is kept as %r", key, error, kept)
            return
        engine.adopt(stream)
        after_new_settings(engine, stream, resets)

    def drop(self, origin: str) -> None:
        """Forget the origin's streams, whose state now belongs to another worker."""
        for stream in list(self._engine.streams.of(origin).values()):
            self._engine.forget(stream)
        self._engine.unsaved.pop(origin, None)
        self._kept.pop(origin, None)

    def store_was_lost(self, origin: str) -> None:
        self._engine.counts["unreadable"] += 1
        self._engine.unsaved[origin].update(self._engine.streams.of(origin))
