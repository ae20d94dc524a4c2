"""Which partitions hold which streams, across all the workers of a group."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from aiokafka import TopicPartition

from streamfit_connectors.kafka.fetcher import Fetcher
from streamfit_connectors.kafka.handler import GroupOptions, PartitionHandler
from streamfit_connectors.kafka.producer import Record
from streamfit_connectors.kafka.state_topic import DIRECTORY_PARTITION, read_from_start
from streamfit_connectors.kafka.waiting import Trouble


class Directory:
    """Follows the directory, and tells the handler of streams that are on several partitions.

    Owners write the difference between their streams and this view. A view that lags only makes
    them repeat an entry, and a wrong entry is mended at the owner's next checkpoint.
    """

    def __init__(self, options: GroupOptions, handler: PartitionHandler) -> None:
        self.place = TopicPartition(options.state_topic, DIRECTORY_PARTITION)
        self._options = options
        self._handler = handler
        self._streams: defaultdict[str, set[str]] = defaultdict(set)
        self._origins: dict[str, frozenset[str]] = {}

    def additions(self, origin: str, streams: Iterable[str]) -> Iterator[Record]:
        """Entries for those of the streams that are not listed under the origin."""
        return self._records(origin, set(streams) - self._streams[origin], b"")

    def removals(self, origin: str, streams: Iterable[str]) -> Iterator[Record]:
        """Tombstones for what is listed under the origin and is not among the streams."""
        return self._records(origin, self._streams[origin].difference(streams), None)

    async def remind(self, origin: str) -> None:
        """Tell the handler again of the shared streams of an origin that it has just restored."""
        await self._tell([name for name in self._streams[origin] if len(self._origins[name]) > 1])

    async def follow(self, fetcher: Fetcher) -> None:
        """Keep the view current until cancelled."""
        trouble = Trouble("Cannot read the directory of streams")
        while True:
            try:
                reader = await read_from_start(fetcher, self.place, self._handler.reject, trouble)
                while True:
                    noted = [self._note(r.key, r.value) for r in await reader.read_some()]
                    await self._tell({name for name in noted if name})
            except Exception as error:
                await trouble.rest_after(error)

    def _note(self, key: bytes | None, value: bytes | None) -> str | None:
        """Apply an entry, and return its stream if that is, or just was, on several partitions."""
        words = (key or b"").decode(errors="replace").split(" ", 3)
        if len(words) < 4 or words[0] != self._options.group:
            return None
        _, origin, _, name = words
        if not self._options.reads(origin.rpartition(":")[0]):
            return None
        before = self._origins.pop(name, frozenset())
        if value is None:
            after = before - {origin}
            self._streams[origin].discard(name)
        else:
            after = before | {origin}
            self._streams[origin].add(name)
        if after:
            self._origins[name] = after
        return name if before != after and len(before | after) > 1 else None

    async def _tell(self, streams: Iterable[str]) -> None:
        for name in streams:
            await self._handler.seen_elsewhere(name, self._origins.get(name, ()))

    def _records(self, origin: str, streams: set[str], value: bytes | None) -> Iterator[Record]:
        for name in streams:
            key = f"{self._options.group} {origin} stream {name}".encode()
            yield Record(key, value)
