"""Where a partition's state and position are kept: in the state topic, or with the worker.

Both are always stored together or not at all, which is what keeps counts exact.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

from streamfit_connectors.kafka import errors
from streamfit_connectors.kafka.brokers import END, FIRST, origin_of
from streamfit_connectors.kafka.errors import BrokerError
from streamfit_connectors.kafka.fetcher import Fetcher
from streamfit_connectors.kafka.handler import GroupOptions, PartitionHandler
from streamfit_connectors.kafka.member import Member
from streamfit_connectors.kafka.output import Output
from streamfit_connectors.kafka.position import Position
from streamfit_connectors.kafka.producer import Limits, Record, TransactionalProducer
from streamfit_connectors.kafka.publisher import Publisher
from streamfit_connectors.kafka.state_topic import Directory, PartitionState
from streamfit_connectors.kafka.topics import STATE_CONFIG, ensure_topic
from streamfit_connectors.kafka.waiting import Trouble

log = logging.getLogger(__name__)

Changes = Mapping[str, bytes | None]

_POSITION_KEY = "partition position"
"""No key of a handler has this second word, and a folder keeps a leading space for itself."""


@dataclass
class Shared:
    """What the partitions of one worker have in common."""

    fetcher: Fetcher
    options: GroupOptions
    handler: PartitionHandler
    output: Output | None
    limits: Limits = field(default_factory=Limits)

    async def offset(self, partition: Any, when: int, trouble: Trouble) -> int:
        brokers = self.fetcher.brokers
        return await brokers.persist(lambda: brokers.offset(partition, when), trouble)

    async def first_offset(self, partition: Any, trouble: Trouble) -> int:
        """Where a partition that nobody has read begins."""
        when = FIRST if self.options.start == "earliest" else END
        return await self.offset(partition, when, trouble)


class Store(Protocol):
    """One partition's. After any failure it is thrown away."""

    async def open(self) -> tuple[dict[str, bytes], Position]:
        """The last checkpoint, or else no snapshots and the place to begin."""

    async def restored(self) -> None:
        """Learn that the handler has the snapshots."""

    async def save(self, changes: Changes, position: Position, always: bool) -> None:
        """Write a checkpoint, if anything has changed or `always`."""

    async def publish(self, documents: Mapping[str, bytes]) -> None:
        """Write documents to the output topic."""


class TopicStore:
    """Writes all through one transactional producer, whose id is the partition's.

    Starting that producer makes the broker refuse the previous owner, so neither its checkpoints
    nor its documents can overwrite ours, however late they come.
    """

    def __init__(
        self, shared: Shared, member: Member, directory: Directory, partition: Any, trouble: Trouble
    ) -> None:
        self._shared = shared
        self._member = member
        self._directory = directory
        self._partition = partition
        self._origin = origin_of(partition)
        self._trouble = trouble
        self._state = PartitionState(shared.options, self._origin, partition.partition)
        self._saved: Position | None = None
        name = f"{shared.options.group}:{self._origin}"
        self._producer = TransactionalProducer(shared.fetcher.brokers, shared.limits, trouble, name)

    async def open(self) -> tuple[dict[str, bytes], Position]:
        shared, partition, trouble = self._shared, self._partition, self._trouble
        topic, number = self._state.place
        # The input topic may have grown since the state topic was made.
        replicas = shared.options.replicas
        await ensure_topic(shared.fetcher.brokers, topic, number + 1, STATE_CONFIG, replicas)
        start = await self._member.committed(partition)
        if start is None:
            start = await shared.first_offset(partition, trouble)
        await self._member.prove_ownership(partition, start)
        await self._producer.start()
        async with self._producer.transaction():
            claim = await self._producer.send(
                self._state.place, [self._state.claim_record()], _fail
            )
        snapshots, self._saved = await self._state.read(shared.fetcher, claim, trouble)
        if self._saved:
            return snapshots, self._saved
        return snapshots, Position(max(start, await shared.offset(partition, FIRST, trouble)))

    async def restored(self) -> None:
        await self._directory.remind(self._origin)

    async def save(self, changes: Changes, position: Position, always: bool) -> None:
        """In one transaction:

        1. Write the snapshots and the position to the state topic.
        2. Write the changes to the directory.
        3. Add the offset for the consumer group. Only lag monitors need it there.
        4. Commit. Until then a restore sees none of this, and a fenced owner cannot get here.
        """
        directory, origin, producer = self._directory, self._origin, self._producer
        streams = await self._shared.handler.stream_names(origin)
        entries = [*directory.additions(origin, streams), *directory.removals(origin, streams)]
        if always or changes or entries or position != self._saved:
            async with producer.transaction():
                await self._write_state(changes, position)
                await producer.send(directory.place, entries, _fail)
                group = self._shared.options.group
                await producer.commit_offset(group, self._partition, position.offset)
        self._saved = position

    async def publish(self, documents: Mapping[str, bytes]) -> None:
        if output := self._shared.output:
            producer, directory = self._producer, self._directory
            async with producer.transaction():
                entries = directory.additions(self._origin, documents)
                await producer.send(directory.place, entries, _fail)
                written = await output.write(producer, self._trouble, self._origin, documents)
            output.counts.published += written

    async def _write_state(self, changes: Changes, position: Position) -> None:
        """Begin again with smaller chunks until the topic takes them."""
        place, limits = self._state.place, self._shared.limits
        while True:
            records = self._state.records(changes, position, limits.batch_bytes(place.topic))
            try:
                await self._producer.send(place, records, _fail)
            except _TooLarge as error:
                if not limits.lower(place.topic, error.size):
                    raise
            else:
                self._state.written()
                return


class _TooLarge(BrokerError):
    def __init__(self, size: int) -> None:
        about = f"max.message.bytes of the state topic is too small for {size} bytes"
        super().__init__(errors.TOO_LARGE[0], about)
        self.size = size


def _fail(record: Record) -> None:
    raise _TooLarge(len(record.key) + len(record.value or b""))


class LocalStorage(Protocol):
    """Storage of the worker's own, by origin."""

    async def read(self, origin: str) -> dict[str, bytes]:
        """All that the origin has stored."""

    async def write(self, origin: str, changes: Changes) -> None:
        """Store all of these or none; None deletes."""


class LocalStore:
    """Writes nothing to Kafka but documents. With no storage, it keeps nothing."""

    def __init__(
        self,
        shared: Shared,
        storage: LocalStorage | None,
        publisher: Publisher | None,
        partition: Any,
        trouble: Trouble,
    ) -> None:
        self._shared = shared
        self._storage = storage
        self._partition = partition
        self._origin = origin_of(partition)
        self._trouble = trouble
        self._saved: Position | None = None
        self._publisher = publisher

    async def open(self) -> tuple[dict[str, bytes], Position]:
        snapshots = await self._storage.read(self._origin) if self._storage else {}
        try:
            self._saved = Position.decode(snapshots.pop(_POSITION_KEY, b""))
        except (ValueError, TypeError, KeyError):
            if snapshots and self._storage:
                # With them, the records that they hold would be counted again.
                log.error("The offset of %s is lost, so its models start afresh", self._origin)
                await self._storage.write(self._origin, dict.fromkeys(snapshots))
            start = Position(await self._shared.first_offset(self._partition, self._trouble))
            await self.save({}, start, always=True)  # "latest" must not move on at a crash.
            return {}, start
        return snapshots, self._saved

    async def restored(self) -> None:
        """All partitions are here, so the handler knows of streams that are on several."""

    async def save(self, changes: Changes, position: Position, always: bool) -> None:
        if self._storage and (changes or position != self._saved):
            await self._storage.write(self._origin, {**changes, _POSITION_KEY: position.encode()})
        self._saved = position

    async def publish(self, documents: Mapping[str, bytes]) -> None:
        """Without waiting, so that no trouble with the output holds up a checkpoint."""
        if self._publisher:
            for stream, document in documents.items():
                self._publisher.publish(self._origin, stream, document)
