"""Membership of the consumer group, through aiokafka's consumer. It fetches nothing."""

import asyncio
import contextlib
import logging
import re
import time
from collections.abc import Awaitable, Callable, Collection, Iterator
from dataclasses import replace
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition
from aiokafka.errors import (
    CommitFailedError,
    GroupAuthorizationFailedError,
    IllegalStateError,
    TopicAuthorizationFailedError,
)

from streamfit_connectors.kafka.assignor import StickyAssignor
from streamfit_connectors.kafka.brokers import Brokers
from streamfit_connectors.kafka.clients import running
from streamfit_connectors.kafka.errors import Denied
from streamfit_connectors.kafka.handler import GroupOptions
from streamfit_connectors.kafka.inputs import LIST_SECONDS, Inputs
from streamfit_connectors.kafka.waiting import until_first_ends

log = logging.getLogger(__name__)

_REBALANCE_SECONDS = 60.0
_REQUEST_SECONDS = _REBALANCE_SECONDS + 5
"""A join is answered only when the whole group has joined."""
_PROBE_SECONDS = 3.0
_STALE_SECONDS = 20.0


class NotOurs(Exception):
    """The group has not given us this partition, or has taken it back."""


class Member(ConsumerRebalanceListener):  # type: ignore[misc]
    """Calls `before_rebalance`, which returns the partitions to keep, and then `assigned`."""

    def __init__(
        self,
        brokers: Brokers,
        options: GroupOptions,
        inputs: Inputs,
        before_rebalance: Callable[[], Awaitable[Collection[Any]]],
        assigned: Callable[[Collection[Any]], None],
    ) -> None:
        self._brokers = brokers
        self._options = options
        self._inputs = inputs
        self._before_rebalance = before_rebalance
        self._assigned = assigned
        self._assignor = StickyAssignor()
        self._consumer: Any = None
        self._joining = True
        self._ended = asyncio.Event()

    async def take_part(self) -> None:
        """Be a member until that fails, or until only a new consumer would help."""
        cluster = await asyncio.to_thread(self._brokers.cluster)
        # aiokafka would try the bootstrap brokers in turn, and wait long for one that hangs.
        cluster = replace(cluster, bootstrap=str(self._brokers.answering))
        session = self._options.session_seconds
        consumer = AIOKafkaConsumer(
            **cluster.options(),
            group_id=self._options.group,
            enable_auto_commit=False,
            auto_offset_reset=self._options.start,
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=int(1000 * session),
            heartbeat_interval_ms=int(1000 * min(1.0, session / 4)),
            rebalance_timeout_ms=int(1000 * _REBALANCE_SECONDS),
            request_timeout_ms=int(1000 * _REQUEST_SECONDS),
            # How soon added partitions are noticed. With a pattern, each look lists all topics.
            metadata_max_age_ms=int(1000 * max(5, LIST_SECONDS * bool(self._options.patterns))),
            consumer_timeout_ms=1000,
        )
        started, self._joining, self._ended = time.monotonic(), True, asyncio.Event()
        with self._naming_permissions():
            async with running(consumer) as self._consumer:
                try:
                    await until_first_ends(self._subscribe(), self._poll(), self._watch(started))
                finally:
                    self._consumer = None
                    self._ended.set()

    async def committed(self, partition: Any) -> int | None:
        """The group's offset."""
        offset: int | None = await self._call(lambda c: c.committed(partition), partition)
        return offset

    async def prove_ownership(self, partition: Any, offset: int) -> None:
        """Commit the group's offset again, which only a present member can.

        Without this, a worker that wakes from a long pause would fence the rightful owner.
        """
        await self._call(lambda consumer: consumer.commit({partition: offset}), partition)

    async def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        """Every rebalance revokes everything, and only the next assignment says what we lose."""
        self._joining = True
        self._assignor.held = await self._before_rebalance()

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        """No heartbeat is sent until this returns, so the work is left to a task."""
        if self._consumer:
            self._consumer.pause(*assigned)
            self._joining = False
            self._assigned(assigned)

    async def _call(self, job: Callable[[Any], Awaitable[Any]], partition: Any) -> Any:
        consumer, results = self._consumer, []

        async def call() -> None:
            results.append(await job(consumer))

        async def ended() -> None:
            await self._ended.wait()

        if consumer:
            with (
                contextlib.suppress(CommitFailedError, IllegalStateError),
                self._naming_permissions(partition.topic),
            ):
                async with asyncio.timeout(_REQUEST_SECONDS):
                    await until_first_ends(call(), ended())
        if not results:
            raise NotOurs
        return results[0]

    @contextlib.contextmanager
    def _naming_permissions(self, topic: str = "") -> Iterator[None]:
        try:
            yield
        except GroupAuthorizationFailedError as error:
            raise Denied(error.errno, f"Read on group {self._options.group}") from error
        except TopicAuthorizationFailedError as error:
            named = topic or ", ".join(self._inputs.partitions)
            raise Denied(error.errno, f"Read on topic {named}") from error

    async def _subscribe(self) -> None:
        topics: set[str] = set()
        while True:
            if self._inputs.partitions and set(self._inputs.partitions) != topics:
                topics = set(self._inputs.partitions)
                if self._options.patterns:
                    # aiokafka asks for named topics in the way that brings a deleted one back.
                    exactly = f"(?:{'|'.join(map(re.escape, sorted(topics)))})$"
                    self._consumer.subscribe(pattern=exactly, listener=self)
                else:
                    self._consumer.subscribe(sorted(topics), listener=self)
            await asyncio.sleep(0.5)

    async def _poll(self) -> None:
        """aiokafka raises the group's errors here, and leaves a group that is not polled."""
        while True:
            await self._consumer.getmany(timeout_ms=1000)

    async def _watch(self, started: float) -> None:
        """Returns when the consumer is stuck though the cluster answers.

        It waits over a minute for a broker that hangs, even one that has left the cluster. And it
        keeps the addresses and the password that it started with, for ever.
        """
        worked = started
        while True:
            await asyncio.sleep(1.0)
            if not self._inputs.reachable or (not self._joining and await self._answers()):
                worked = time.monotonic()
                continue
            now, departed = time.monotonic(), self._brokers.departed_at
            if departed > max(started, worked - _REQUEST_SECONDS):
                patience = _PROBE_SECONDS + max(departed - worked, 0)
            else:
                patience = _STALE_SECONDS + _REQUEST_SECONDS * self._joining
            if now - worked > patience:
                log.warning("The coordinator of group %s is silent; rejoining", self._options.group)
                return

    async def _answers(self) -> bool:
        topic = next(iter(self._consumer.subscription()), self._options.state_topic)
        try:
            async with asyncio.timeout(_PROBE_SECONDS):
                await self._consumer.committed(TopicPartition(topic, 0))
        except TimeoutError:
            return False
        return True
