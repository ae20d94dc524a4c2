"""A store for each origin that is kept anywhere, and the engine's side of a checkpoint."""

from collections import Counter
from collections.abc import Iterator, Mapping

from streamfit.engine.engine import Engine
from streamfit.engine.log import MOST_SAMPLES
from streamfit.engine.registry import SOCKETS
from streamfit.engine.storage import Restored
from streamfit.engine.stream import Stream
from streamfit.engine.watcher import Watcher
from streamfit.store import keys
from streamfit.store.folder import Folder
from streamfit.store.keys import Changes
from streamfit.store.policies import TopicPolicy
from streamfit.store.store import Store


class Stores(Watcher):
    """Without a folder the socket streams have no store, and nothing is noted of them."""

    def __init__(self, engine: Engine, folder: Folder | None) -> None:
        self._engine = engine
        self._stores = {SOCKETS: folder.store} if folder else {}
        self.counts: Counter[str] = folder.counts if folder else Counter()
        """Of `resets` by changed settings, and of records that were `unreadable`."""
        engine.watch(self)

    def on_change(self, stream: Stream) -> None:
        if store := self._stores.get(stream.origin):
            store.note_change(stream)

    def on_small_change(self, stream: Stream) -> None:
        if store := self._stores.get(stream.origin):
            store.note_samples(stream)

    def on_derive(self, stream: Stream, name: str) -> None:
        if store := self._stores.get(stream.origin):
            store.tie(stream.name, name)

    def on_forget(self, stream: Stream, for_good: bool) -> None:
        if for_good and (store := self._stores.get(stream.origin)):
            store.note_removal(stream)

    def open_partition(self, origin: str, records: Mapping[str, bytes]) -> Iterator[None]:
        """Restore a partition from all its records. Each step of the result does one stream."""
        engine = self._engine
        self.drop_partition(origin)
        store = Store(origin, engine.streams.of(origin), TopicPolicy(), self.counts)
        self._stores[origin] = store
        last = []
        for name, own in keys.by_stream(records):
            stream = store.restore(name, own, engine.rules(name))
            if stream and stream.preparation.arrival_rate:
                last.append(stream)  # its backlog will feed a stream that must be back by then
            else:
                engine.admit(Restored(stream))
            yield
        for stream in last:
            engine.admit(Restored(stream))
            yield

    def drop_partition(self, origin: str) -> None:
        """Forget its streams, whose state now belongs to another worker."""
        for stream in list(self._engine.streams.of(origin).values()):
            self._engine.forget(stream)
        self._stores.pop(origin, None)

    def large_backlogs(self, origin: str) -> list[Stream]:
        """The streams that would take less room in the store if they were modelled first."""
        return [s for s in self._engine.backlogs.of(origin) if s.log.waiting > MOST_SAMPLES]

    def changed(self, origin: str) -> list[str]:
        """Begin a checkpoint. Returns the names of the streams that it must take."""
        return self._stores[origin].begin_checkpoint(self._engine.backlogs.of(origin))

    def take(self, origin: str, name: str) -> Changes:
        return self._stores[origin].take(name)
