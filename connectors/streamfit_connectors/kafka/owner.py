"""Holding on to an input partition for as long as the group leaves it with this worker."""

import asyncio
import logging
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import CommitFailedError, IllegalStateError, ProducerFenced

from streamfit_connectors.kafka.clients import Retries, cancel, running
from streamfit_connectors.kafka.cluster import Cluster
from streamfit_connectors.kafka.leader import Leader
from streamfit_connectors.kafka.state_topic import state_partition
from streamfit_connectors.kafka.tenure import TRANSACTION_SECONDS, Shared, Tenure, origin_of
from streamfit_connectors.kafka.topics import admin_client, ensure_state_topic

log = logging.getLogger(__name__)

_PROOF_SECONDS = 60.0


class Owner:
    """Runs one tenure after another, from its creation until release().

    Each partition has clients of its own. A slow restore or a fault then holds up no other, and
    partitions that stay with us are read right through a rebalance.
    """

    def __init__(self, shared: Shared, partition: Any, member: Any) -> None:
        self.origin = origin_of(partition)
        self.tenure: Tenure | None = None
        """None until the state is restored."""
        self._shared = shared
        self._partition = partition
        self._member = member
        self._task = asyncio.create_task(self._run())

    async def release(self) -> None:
        """Stop at once, and have the handler forget the partition."""
        await cancel(self._task)
        await self._shared.handler.drop(self.origin)

    async def _run(self) -> None:
        retries = Retries(f"Partition {self.origin}")
        while True:
            try:
                await self._hold(await self._prove_membership())
            except (CommitFailedError, IllegalStateError):
                await self._shared.handler.drop(self.origin)
                await asyncio.sleep(0.5)
            except ProducerFenced:
                await self._shared.handler.drop(self.origin)
                await retries.after(ConnectionError("the broker refused us as a former owner"))
            except Exception as error:
                # As far as we know the partition is still ours, so its models stay on show.
                await retries.after(error)

    async def _prove_membership(self) -> int:
        """Commit the group's offset again, which only a present member can, and return it.

        Without this, a worker that wakes from a long pause would fence the rightful owner.
        """
        async with asyncio.timeout(_PROOF_SECONDS):
            offset = await self._member.committed(self._partition)
            if offset is None:
                offset = await self._member.position(self._partition)
            await self._member.commit({self._partition: offset})
        return int(offset)

    async def _hold(self, start: int) -> None:
        # Loading certificates takes long enough to be felt on the event loop.
        cluster, options = await asyncio.to_thread(self._shared.cluster), self._shared.options
        producer = AIOKafkaProducer(
            **cluster.options(),
            transactional_id=f"{options.group}:{self.origin}",
            transaction_timeout_ms=1000 * TRANSACTION_SECONDS,
            max_batch_size=900 << 10,
        )
        async with running(producer), running(Leader(cluster, self._partition)) as leader:
            await self._make_room_for_state(cluster, producer)
            tenure = Tenure(self._shared, self._partition, producer, leader)
            offset = await tenure.restore(cluster, start)
            log.info("Reading partition %s from offset %d", self.origin, offset)
            self.tenure = tenure
            try:
                await tenure.serve()
            finally:
                self.tenure = None

    async def _make_room_for_state(self, cluster: Cluster, producer: Any) -> None:
        """The input topic may have grown since the state topic was made."""
        topic, needed = self._shared.options.state_topic, state_partition(self._partition.partition)
        while needed not in await producer.partitions_for(topic):
            async with admin_client(cluster) as admin:
                await ensure_state_topic(admin, topic, needed + 1)
            await asyncio.sleep(0.2)
            await producer.client.force_metadata_update()
