"""The socket streams in the state folder, which the engine can ask for one at a time.

A large fleet takes minutes to come back, and the daemon serves meanwhile. Samples that come for a
stream during that recovery are stored as records of their own, so that a stop loses none.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable

from streamfit.config.streams import StreamSettings
from streamfit.engine.registry import SOCKETS, Registry
from streamfit.engine.storage import Restored
from streamfit.engine.stream import Stream
from streamfit.ingest.batch import COLUMNS, Samples
from streamfit.store import codec, keys
from streamfit.store.cache import ColdCache
from streamfit.store.database import Database
from streamfit.store.policies import FolderPolicy
from streamfit.store.snapshots import immutable
from streamfit.store.store import Store

_MOST_DEFERRED_BYTES = 128 << 20
"""Beyond this, samples bring their stream back at once, and their senders wait."""


class Folder:
    """The engine's `Storage`. It belongs to the engine's thread."""

    def __init__(self, database: Database, streams: Registry, clock: Callable[[], float]) -> None:
        self.database, self._streams = database, streams
        self.counts: Counter[str] = Counter()
        self._cache = ColdCache(streams, database.read_one, self.counts)
        policy = FolderPolicy(self._cache, clock)
        self.store = Store(SOCKETS, streams.of(SOCKETS), policy, self.counts)
        self._deferred: dict[str, dict[str, bytes]] = {}
        self._deferred_bytes, self._numbers = 0, itertools.count()

    def begin_recovery(self, names: Iterable[str]) -> None:
        self._streams.unrestored.update(dict.fromkeys(names))

    def load(self, stream: Stream) -> None:
        self._cache.load(stream)

    def restore(self, name: str, settings: StreamSettings) -> Restored:
        records = self.database.read_stream(name)
        del self._streams.unrestored[name]
        encoded = self._deferred.pop(name, {})
        self._deferred_bytes -= sum(map(len, encoded.values()))
        encoded |= {key: records.pop(key) for key in list(records) if keys.is_deferred(key)}
        stream, deferred = self.store.restore(name, records, settings), []
        for key, data in sorted(encoded.items()):
            try:
                deferred.append(_decode(name, data))
            except Exception as error:
                self.store.set_aside(name, {key: data}, error)
            else:
                self.store.write_along(name, {key: None})
        return Restored(stream, deferred)

    def defer(self, samples: Samples, now: float) -> bool:
        name, data = samples.stream, _encode(samples, now)
        key = keys.deferred(name, now, next(self._numbers))
        self._deferred.setdefault(name, {})[key] = data
        self._deferred_bytes += len(data)
        self.store.write_along(name, {key: data})
        return self._deferred_bytes <= _MOST_DEFERRED_BYTES

    def notice_damage(self) -> list[str]:
        """The streams to write again, which is all of them if the database has been set aside."""
        if not self.database.damaged:
            return []
        self.database.damaged = False
        self.counts["unreadable"] += 1
        self.store.distrust(self._streams.of(SOCKETS))
        for name, records in self._deferred.items():
            self.store.write_along(name, records)
        return [*self._streams.of(SOCKETS), *self._deferred]


def _encode(samples: Samples, received: float) -> bytes:
    columns = {name: held for name in COLUMNS if (held := getattr(samples, name)) is not None}
    about = {"kind": samples.kind, "records": samples.records, "labels": samples.labels}
    return codec.encode({"columns": columns, "received": received, **about})


def _decode(name: str, data: bytes) -> tuple[Samples, float]:
    state = codec.decode(data)
    samples = Samples(name, state["kind"], records=state["records"], **state["columns"])
    samples.labels = immutable(state["labels"])
    return samples, state["received"]
