"""The layout of the state topic, with each input partition's records and the directory.

Partition 0 is the directory of streams, which every worker follows. Partition n + 1 holds the
state of partition n of each input topic, so adding partitions to any topic moves nothing.
A key is words with spaces between; only the last may itself hold spaces:

    GROUP ORIGIN claim              empty; marks where an owner's restore ends
    GROUP ORIGIN offset             the next record to read, in decimal
    GROUP ORIGIN position           the same in JSON, with its leader epoch and the topic's id
    GROUP ORIGIN state CHUNK KEY    a piece of a snapshot
    GROUP ORIGIN stream NAME        empty; in the directory
    GROUP ORIGIN state upgrade-this-worker format       the snapshots' format, if above 1

The last has its odd key for the sake of workers that know only format 1. They would set newer
snapshots aside and count on from zero. This key makes their restore fail first, with its middle
word in their log, so they leave the partition as it is for a newer worker.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from aiokafka import TopicPartition

from streamfit_connectors.kafka.brokers import FIRST
from streamfit_connectors.kafka.cursor import Reject
from streamfit_connectors.kafka.fetcher import Fetcher
from streamfit_connectors.kafka.handler import GroupOptions, PartitionHandler
from streamfit_connectors.kafka.position import Position
from streamfit_connectors.kafka.producer import Record
from streamfit_connectors.kafka.reader import PartitionReader
from streamfit_connectors.kafka.waiting import Trouble

DIRECTORY_PARTITION = 0
_FORMAT = "state upgrade-this-worker format"
_CHUNK_BYTES = 512 << 10
_FRAMING_BYTES = 128
"""What a batch of one record takes beyond its key and value."""


def state_partition(input_partition: int) -> int:
    """Where the state of an input partition is kept."""
    return input_partition + 1


async def read_from_start(
    fetcher: Fetcher, place: Any, reject: Reject, trouble: Trouble
) -> PartitionReader:
    """A reader of all that a partition holds."""
    first = await fetcher.brokers.persist(lambda: fetcher.brokers.offset(place, FIRST), trouble)
    return PartitionReader(fetcher, place, Position(first), reject, trouble)


def _refuse_damage(reason: str, count: int, example: str) -> None:
    """State with a hole in it no longer matches its offset."""
    raise ValueError(f"cannot restore from the state topic: {example}")


class PartitionState:
    """Turns one input partition's snapshots and position into records, and back."""

    def __init__(self, options: GroupOptions, origin: str, input_partition: int) -> None:
        self.place = TopicPartition(options.state_topic, state_partition(input_partition))
        self._prefix = f"{options.group} {origin} ".encode()
        self._format = options.state_format
        self._chunks: dict[str, int] = {}
        self._offered: dict[str, int] = {}

    def claim_record(self) -> Record:
        """The first thing that a new owner writes."""
        return self._record("claim", b"")

    def records(
        self, changes: Mapping[str, bytes | None], position: Position, batch_bytes: int
    ) -> Iterator[Record]:
        """A checkpoint. Chunks that are no longer needed get tombstones.

        Until written(), it may be begun again with smaller chunks in the same transaction.
        """
        chunks = self._offered = {}
        for key, snapshot in changes.items():
            room = batch_bytes - _FRAMING_BYTES - len(self._prefix) - len(key.encode())
            size = max(min(_CHUNK_BYTES, room), _FRAMING_BYTES)
            starts = range(0, 0 if snapshot is None else len(snapshot) or 1, size)
            chunks[key] = len(starts)
            for chunk in range(len(starts), self._chunks.get(key, 0)):
                yield self._record(f"state {chunk} {key}", None)
            for chunk, at in enumerate(starts):
                yield self._record(f"state {chunk} {key}", (snapshot or b"")[at : at + size])
        if changes and self._format > 1:
            yield self._record(_FORMAT, b"%d" % self._format)
        yield self._record("position", position.encode())
        yield self._record("offset", b"%d" % position.offset)

    def written(self) -> None:
        """Learn that the topic took all of the last records(), and so its tombstones too."""
        self._chunks = {key: n for key, n in (self._chunks | self._offered).items() if n}

    async def read(
        self, fetcher: Fetcher, claim: int, trouble: Trouble
    ) -> tuple[dict[str, bytes], Position | None]:
        """The snapshots and the position that were committed before the claim at that offset.

        The partition's end offset would not do as the goal. To a reader of committed records it
        is the start of the oldest open transaction, which may lie before our last checkpoint.
        """
        latest: dict[bytes, bytes | None] = {}
        reader = await read_from_start(fetcher, self.place, _refuse_damage, trouble)
        while reader.cursor.offset <= claim:
            for record in await reader.read_some():
                if record.key and record.key.startswith(self._prefix):
                    latest[record.key.removeprefix(self._prefix)] = record.value
        if (stored := int(latest.pop(_FORMAT.encode(), None) or 1)) > self._format:
            raise ValueError(f"a newer release wrote its state (format {stored}); upgrade this one")
        position = _position(latest.get(b"offset"), latest.get(b"position"))
        return self._join_chunks(latest), position

    def _join_chunks(self, latest: dict[bytes, bytes | None]) -> dict[str, bytes]:
        pieces: dict[str, dict[int, bytes]] = {}
        while latest:
            key, value = latest.popitem()
            if key.startswith(b"state ") and value is not None:
                _, chunk, name = key.decode().split(" ", 2)
                pieces.setdefault(name, {})[int(chunk)] = value
        self._chunks = {name: max(chunks) + 1 for name, chunks in pieces.items()}
        return {
            name: b"".join(piece for _, piece in sorted(pieces.pop(name).items()))
            for name in sorted(pieces)
        }

    def _record(self, key: str, value: bytes | None) -> Record:
        return Record(self._prefix + key.encode(), value)


def _position(offset: bytes | None, in_full: bytes | None) -> Position | None:
    """Older workers write the offset alone, which outdates what we knew about the last one."""
    if offset is None:
        return None
    known = Position.decode(in_full) if in_full else Position(-1)
    return known if known.offset == int(offset) else Position(int(offset), moves=known.moves)


class Directory:
    """Which partitions hold which streams, across all the workers of a group.

    It follows the topic, and tells the handler of streams that are on several partitions.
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
