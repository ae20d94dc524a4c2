"""The layout of the state topic, and one input partition's records in it.

Partition 0 is the directory of streams, which every worker follows. Partition n + 1 holds the
state of partition n of each input topic, so adding partitions to any topic moves nothing.
A key is words with spaces between; only the last may itself hold spaces:

    GROUP ORIGIN claim              empty; marks where an owner's restore ends
    GROUP ORIGIN offset             the next record to read, in decimal
    GROUP ORIGIN state CHUNK KEY    a piece of a snapshot
    GROUP ORIGIN stream NAME        empty; in the directory
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from aiokafka import TopicPartition

from streamfit_connectors.kafka.clients import running
from streamfit_connectors.kafka.cluster import Cluster
from streamfit_connectors.kafka.handler import GroupOptions
from streamfit_connectors.kafka.leader import FIRST, Leader
from streamfit_connectors.kafka.reader import PartitionReader

DIRECTORY_PARTITION = 0
_CHUNK_BYTES = 512 << 10


class Record(NamedTuple):
    """The arguments of a producer's send()."""

    topic: str
    value: bytes | None
    key: bytes
    partition: int | None = None
    timestamp_ms: int | None = None
    headers: list[tuple[str, bytes]] | None = None


def state_partition(input_partition: int) -> int:
    """Where the state of an input partition is kept."""
    return input_partition + 1


def _refuse_damage(reason: str, count: int, example: str) -> None:
    """State with a hole in it no longer matches its offset."""
    raise ConnectionError(f"cannot restore from the state topic: {example}")


class PartitionState:
    """Turns one input partition's snapshots and offset into records, and back."""

    def __init__(self, options: GroupOptions, origin: str, input_partition: int) -> None:
        self.place = TopicPartition(options.state_topic, state_partition(input_partition))
        self._prefix = f"{options.group} {origin} ".encode()
        self._chunks: dict[str, int] = {}

    def claim_record(self) -> Record:
        """The first thing that a new owner writes."""
        return self._record("claim", b"")

    def records(self, changes: Mapping[str, bytes | None], offset: int) -> Iterator[Record]:
        """A checkpoint. Chunks that are no longer needed get tombstones."""
        for key, snapshot in changes.items():
            starts = range(0, 0 if snapshot is None else len(snapshot) or 1, _CHUNK_BYTES)
            for chunk in range(len(starts), self._chunks.pop(key, 0)):
                yield self._record(f"state {chunk} {key}", None)
            if snapshot is not None:
                self._chunks[key] = len(starts)
                for chunk, at in enumerate(starts):
                    yield self._record(f"state {chunk} {key}", snapshot[at : at + _CHUNK_BYTES])
        yield self._record("offset", b"%d" % offset)

    async def read(self, cluster: Cluster, claim: int) -> tuple[dict[str, bytes], int | None]:
        """The snapshots and the offset that were committed before the claim at that position.

        The partition's end offset would not do as the goal. To a reader of committed records it
        is the start of the oldest open transaction, which may lie before our last checkpoint.
        """
        latest: dict[bytes, bytes | None] = {}
        async with running(Leader(cluster, self.place)) as leader:
            reader = PartitionReader(leader, _refuse_damage)
            reader.offset = await leader.offset(FIRST)
            while reader.offset <= claim:
                for record in await reader.read_some():
                    if record.key and record.key.startswith(self._prefix):
                        latest[record.key.removeprefix(self._prefix)] = record.value
        offset = latest.get(b"offset")
        return self._join_chunks(latest), None if offset is None else int(offset)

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
        return Record(self.place.topic, value, self._prefix + key.encode(), self.place.partition)
