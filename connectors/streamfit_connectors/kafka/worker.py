"""A member of a consumer group, whose partitions bring their state along."""

import asyncio
import logging
import time
from collections.abc import Callable, Collection
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition

from streamfit_connectors.kafka import topics
from streamfit_connectors.kafka.assignor import StickyAssignor
from streamfit_connectors.kafka.clients import Retries, cancel, running, until_first_ends
from streamfit_connectors.kafka.cluster import Cluster
from streamfit_connectors.kafka.directory import Directory
from streamfit_connectors.kafka.handler import GroupOptions, PartitionHandler
from streamfit_connectors.kafka.leader import END, Leader
from streamfit_connectors.kafka.outbox import OutputCounts
from streamfit_connectors.kafka.owner import Owner
from streamfit_connectors.kafka.state_topic import DIRECTORY_PARTITION, state_partition
from streamfit_connectors.kafka.tenure import Shared, Tenure, origin_of

log = logging.getLogger(__name__)

_HAND_OVER_SECONDS = 20.0
_REBALANCE_SECONDS = 60.0
_PROBE_SECONDS = 3.0
_STALE_SECONDS = 20.0


class Worker(ConsumerRebalanceListener):  # type: ignore[misc]
    """Joins the group, keeps an Owner for each partition that it is given, and never gives up.

    `cluster` is called for each new connection, so changed secrets are picked up.
    """

    def __init__(
        self,
        cluster: Callable[[], Cluster],
        options: GroupOptions,
        handler: PartitionHandler,
        counts: OutputCounts,
    ) -> None:
        self.rebalances = 0
        self._cluster = cluster
        self._options = options
        self._handler = handler
        self._counts = counts
        self._assignor = StickyAssignor()
        self._owners: dict[Any, Owner] = {}
        self._assignment: asyncio.Queue[Collection[Any]] = asyncio.Queue()
        self._probed = TopicPartition(options.state_topic, DIRECTORY_PARTITION)
        self._joined = False
        self._reachable = True

    @property
    def ready(self) -> bool:
        """Whether the broker answers, and every partition of ours is being read."""
        return self._joined and self._reachable and len(self._tenures()) == len(self._owners)

    def lags(self) -> dict[tuple[str, int], int]:
        """Records still to apply, by the topic and number of each partition that is being read."""
        return {partition: tenure.lag for partition, tenure in self._tenures().items()}

    def publish(self, origin: str, stream: str, document: bytes) -> None:
        """Queue a document for the output topic, unless its partition is no longer ours."""
        topic, _, number = origin.rpartition(":")
        owner = self._owners.get((topic, int(number)))
        if owner and owner.tenure:
            owner.tenure.outbox.put(stream, document)

    def start(self) -> None:
        """Connect and work in the background."""
        self._task = asyncio.create_task(self._run())

    async def stop(self, patience: float) -> None:
        """Take up to `patience` seconds for a last checkpoint, then leave the group."""
        if not await self._hand_over(patience, last=True):
            log.warning("The last writes to Kafka did not finish; the next owner makes up for them")
        await cancel(self._task)

    async def checkpoint(self, origin: str) -> bool:
        """Write the partition's checkpoint now. Returns whether it was."""
        for partition, tenure in self._tenures().items():
            if origin_of(partition) == origin:
                request = tenure.hand_over(last=False)
                await asyncio.wait([request], timeout=_HAND_OVER_SECONDS)
                return request.done() and request.result()
        return False

    async def on_partitions_revoked(self, revoked: Collection[Any]) -> None:
        """Every rebalance revokes everything, and only the next assignment says what we lose."""
        await self._hand_over(_HAND_OVER_SECONDS, last=False)
        self._assignor.held = list(self._tenures())

    def on_partitions_assigned(self, assigned: Collection[Any]) -> None:
        """No heartbeat is sent until this returns, so the work is left to a task."""
        # The member fetches nothing. It is there to be given partitions.
        self._member.pause(*assigned)
        self._assignment.put_nowait(assigned)

    def _tenures(self) -> dict[Any, Tenure]:
        return {partition: o.tenure for partition, o in self._owners.items() if o.tenure}

    async def _hand_over(self, patience: float, last: bool) -> bool:
        requests = [tenure.hand_over(last) for tenure in self._tenures().values()]
        if requests:
            await asyncio.wait(requests, timeout=patience)
        return all(request.done() and request.result() for request in requests)

    async def _run(self) -> None:
        retries = Retries("Waiting for Kafka")
        while True:
            try:
                cluster = self._cluster()
                await self._prepare_topics(cluster)
                await self._take_part(cluster)
            except Exception as error:
                await retries.after(error)

    async def _prepare_topics(self, cluster: Cluster) -> None:
        options = self._options
        async with topics.admin_client(cluster) as admin:
            most = max([await topics.partition_count(admin, topic) for topic in options.topics])
            await topics.ensure_state_topic(admin, options.state_topic, state_partition(most))
            if options.output_topic:
                await topics.ensure_output_topic(admin, options.output_topic)

    async def _take_part(self, cluster: Cluster) -> None:
        directory = Directory(self._options, self._handler)
        shared = Shared(self._cluster, self._options, self._handler, directory, self._counts)
        self._assignment = asyncio.Queue()
        async with running(self._new_member(cluster)) as self._member:
            self._member.subscribe(self._options.topics, listener=self)
            try:
                await until_first_ends(
                    self._follow_assignments(shared),
                    self._surface_errors(),
                    self._watch_broker(),
                    directory.follow(cluster),
                )
            finally:
                self._joined = False
                await self._release(list(self._owners))

    def _new_member(self, cluster: Cluster) -> Any:
        session = self._options.session_seconds
        return AIOKafkaConsumer(
            **cluster.options(),
            group_id=self._options.group,
            enable_auto_commit=False,
            auto_offset_reset=self._options.start,
            isolation_level="read_committed",
            partition_assignment_strategy=[self._assignor],
            session_timeout_ms=int(1000 * session),
            heartbeat_interval_ms=int(1000 * min(1.0, session / 4)),
            rebalance_timeout_ms=int(1000 * _REBALANCE_SECONDS),
            # A join is answered only when the whole group has joined.
            request_timeout_ms=int(1000 * (_REBALANCE_SECONDS + 5)),
            # How soon added partitions are noticed.
            metadata_max_age_ms=5000,
            consumer_timeout_ms=1000,
        )

    async def _follow_assignments(self, shared: Shared) -> None:
        while True:
            assigned = await self._assignment.get()
            self.rebalances += 1
            for partition in sorted(set(assigned) - set(self._owners)):
                self._owners[partition] = Owner(shared, partition, self._member)
            self._joined = True
            await self._release(set(self._owners) - set(assigned))

    async def _release(self, partitions: Collection[Any]) -> None:
        await asyncio.gather(*(self._owners[partition].release() for partition in partitions))
        for partition in partitions:
            log.info("Gave up partition %s", self._owners.pop(partition).origin)

    async def _surface_errors(self) -> None:
        """aiokafka raises the group's errors here, and leaves a group that is not polled."""
        while True:
            await self._member.getmany(timeout_ms=1000)

    async def _watch_broker(self) -> None:
        """Track whether the broker answers. Returns if only a new connection would help.

        aiokafka keeps the addresses and the password that it started with, for ever.
        """
        heard = time.monotonic()
        while True:
            reachable = await self._answers()
            if reachable != self._reachable:
                level = logging.INFO if reachable else logging.WARNING
                log.log(level, "Kafka %s", "is back" if reachable else "does not answer; waiting")
            self._reachable = reachable
            if reachable:
                heard = time.monotonic()
            elif time.monotonic() - heard > _STALE_SECONDS and await self._answers_newcomers():
                return
            await asyncio.sleep(1.0)

    async def _answers(self) -> bool:
        try:
            async with asyncio.timeout(_PROBE_SECONDS):
                await self._member.end_offsets([self._probed])
        except TimeoutError:
            return False
        return True

    async def _answers_newcomers(self) -> bool:
        try:
            async with running(Leader(self._cluster(), self._probed)) as newcomer:
                await asyncio.wait_for(newcomer.offset(END), _PROBE_SECONDS)
        except Exception:
            return False
        return not await self._answers()
