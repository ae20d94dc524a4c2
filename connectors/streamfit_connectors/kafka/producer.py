"""Writing over the worker's shared connections, with or without a transaction.

Fencing takes one transactional id for each input partition. aiokafka's producer has one id and
its own connections, and it keeps to itself the errors that it retries.
"""

import asyncio
import contextlib
from collections import deque
from collections.abc import AsyncIterator, Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from aiokafka.protocol.produce import ProduceRequest
from aiokafka.protocol.transaction import (
    AddOffsetsToTxnRequest,
    AddPartitionsToTxnRequest,
    EndTxnRequest,
    InitProducerIdRequest,
    TxnOffsetCommitRequest,
)
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from streamfit_connectors.kafka import errors
from streamfit_connectors.kafka.brokers import Brokers, origin_of
from streamfit_connectors.kafka.errors import BrokerError, Denied, check
from streamfit_connectors.kafka.waiting import Trouble

_BATCH_BYTES = 900 << 10
_SMALLEST_BATCH_BYTES = 2048
_START_SECONDS = 20.0
_ALL_REPLICAS = -1
_REPLICATION_MS = 10_000
_TOPIC_UNAUTHORIZED, _GROUP_UNAUTHORIZED = 29, 30


class Record(NamedTuple):
    key: bytes
    value: bytes | None
    headers: tuple[tuple[str, bytes], ...] = ()


@dataclass
class Limits:
    """What the cluster has turned out to accept. Each starts high, and halves at a refusal."""

    transaction_seconds: float = 120.0
    batches: dict[str, int] = field(default_factory=dict)

    def batch_bytes(self, topic: str) -> int:
        return self.batches.get(topic, _BATCH_BYTES)

    def lower(self, topic: str, refused_bytes: int) -> bool:
        """Returns False if batches cannot get any smaller."""
        smaller = max(refused_bytes // 2, _SMALLEST_BATCH_BYTES)
        self.batches[topic] = min(self.batch_bytes(topic), smaller)
        return smaller < refused_bytes


class Producer:
    """Writes one batch at a time, so a retry keeps the order. It may repeat that batch."""

    def __init__(self, brokers: Brokers, limits: Limits, trouble: Trouble) -> None:
        self.limits = limits
        self._brokers = brokers
        self._trouble = trouble
        self._transactional_id: str | None = None
        self._identity = (-1, -1)
        """The producer's id and epoch."""
        self._sequences: dict[Any, int] = {}

    async def send(
        self, place: Any, records: Iterable[Record], too_large: Callable[[Record], None]
    ) -> int:
        """Returns the offset of the last record, once all replicas in sync have it.

        A record that the topic will not take goes to `too_large`.
        """
        source, offset = iter(records), -1
        waiting: deque[Record] = deque()
        while True:
            sequence = self._sequences.get(place, 0) if self._transactional_id else -1
            size = self.limits.batch_bytes(place.topic)
            batch = DefaultRecordBatchBuilder(
                2, 0, bool(self._transactional_id), *self._identity, sequence, size
            )
            taken: list[Record] = []
            while record := waiting.popleft() if waiting else next(source, None):
                if not batch.append(len(taken), None, record.key, record.value, [*record.headers]):
                    waiting.appendleft(record)
                    break
                taken.append(record)
            if not taken:
                return offset
            data = bytes(batch.build())
            try:
                offset = await self._produce(place, data) + len(taken) - 1
                self._sequences[place] = (sequence + len(taken)) % (1 << 31)
            except BrokerError as error:
                if error.code not in errors.TOO_LARGE:
                    raise
                # A refused batch has used no sequence numbers, so its records can go again.
                if len(taken) > 1 and self.limits.lower(place.topic, len(data)):
                    waiting.extendleft(reversed(taken))
                else:
                    for record in taken:
                        too_large(record)

    async def _produce(self, place: Any, batch: bytes) -> int:
        topic, number = place
        batches = [(topic, [(number, batch)])]
        request = ProduceRequest(self._transactional_id, _ALL_REPLICAS, _REPLICATION_MS, batches)

        async def attempt() -> int:
            leader = await self._brokers.leader(place)
            reply = await self._brokers.connections.send(leader.address, request, "write")
            ((_, ((_, code, offset, *_),)),) = reply.topics
            check(code, "Write", f"topic {topic}")
            return int(offset)

        return await self._brokers.persist(attempt, self._trouble)


class TransactionalProducer(Producer):
    """Writes each record once. After a failed transaction it is of no more use."""

    def __init__(self, brokers: Brokers, limits: Limits, trouble: Trouble, name: str) -> None:
        super().__init__(brokers, limits, trouble)
        self._transactional_id = self._name = name
        self._seconds = limits.transaction_seconds
        self._enlisted: set[Any] = set()

    async def start(self) -> None:
        """Fence whoever had this id, and end the transaction that they left open."""
        # Our proof of ownership must not grow old, or we could fence the next owner.
        async with self._within(_START_SECONDS, "starting a transactional producer"):
            await self._start()

    async def _start(self) -> None:
        while True:
            self._seconds = self.limits.transaction_seconds
            try:
                reply = await self._ask(InitProducerIdRequest(self._name, int(1e3 * self._seconds)))
            except BrokerError as error:
                if error.code != errors.INVALID_TRANSACTION_TIMEOUT or self._seconds < 2:
                    raise
                self.limits.transaction_seconds = self._seconds / 2
            else:
                self._identity = reply.producer_id, reply.producer_epoch
                return

    @contextlib.asynccontextmanager
    async def transaction(self) -> AsyncIterator[None]:
        """Commits unless the block raises. The next start() aborts what is left open."""
        # Past this the coordinator aborts, and would then call us fenced and hide the cause.
        async with self._within(0.9 * self._seconds, "a transaction"):
            yield
            if self._enlisted:
                await self._ask(EndTxnRequest(self._name, *self._identity, True))
        self._enlisted.clear()

    @contextlib.asynccontextmanager
    async def _within(self, seconds: float, job: str) -> AsyncIterator[None]:
        try:
            async with asyncio.timeout(seconds):
                yield
        except TimeoutError as error:
            cause = errors.describe(self._trouble.cause or error)
            raise ConnectionError(f"{job} ran out of time: {cause}") from error

    async def commit_offset(self, group: str, partition: Any, offset: int) -> None:
        """Make the group's offset part of the transaction."""

        def added(reply: Any) -> int:
            if reply.error_code == _GROUP_UNAUTHORIZED:
                raise Denied(reply.error_code, f"Read on group {group}")
            return int(reply.error_code)

        def committed(reply: Any) -> int:
            code = _only_code(reply, "Read", partition)
            return 0 if code == errors.UNKNOWN_TOPIC else code  # A deleted topic has no lag.

        await self._ask(AddOffsetsToTxnRequest(self._name, *self._identity, group), added)
        self._enlisted.add(group)
        offsets = [(partition.topic, [(partition.partition, offset, "")])]
        request = TxnOffsetCommitRequest(self._name, group, *self._identity, offsets)
        await self._brokers.persist(
            lambda: self._brokers.ask_coordinator("group", group, request, committed), self._trouble
        )

    async def _produce(self, place: Any, batch: bytes) -> int:
        if place not in self._enlisted:
            # One at a time, since a partition that is refused fails all those of its request.
            places = [(place.topic, [place.partition])]
            request = AddPartitionsToTxnRequest(self._name, *self._identity, places)
            await self._ask(request, lambda reply: _only_code(reply, "Write", place))
            self._enlisted.add(place)
        return await super()._produce(place, batch)

    async def _ask(
        self, request: Any, code_of: Callable[[Any], int] = lambda reply: reply.error_code
    ) -> Any:
        return await self._brokers.persist(
            lambda: self._brokers.ask_coordinator("transactional id", self._name, request, code_of),
            self._trouble,
        )


def _only_code(reply: Any, operation: str, partition: Any) -> int:
    ((_, ((_, code),)),) = reply.errors
    if code == _TOPIC_UNAUTHORIZED:
        raise Denied(code, f"{operation} on topic {partition.topic}")
    if code == errors.UNKNOWN_TOPIC and operation == "Write":
        raise BrokerError(code, f"partition {origin_of(partition)} does not exist")
    return int(code)
