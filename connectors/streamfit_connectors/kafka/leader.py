"""Requests to the leader of one partition.

aiokafka's consumer spends about 2 µs of Python on every record, which is several times what the
models need. So records are fetched over aiokafka's connections, but without its consumer.
Every wait here has a deadline, which the consumer's do not.
"""

import asyncio
from typing import Any

from aiokafka import AIOKafkaClient
from aiokafka.errors import KafkaError, LeaderNotAvailableError, for_code
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from streamfit_connectors.kafka.cluster import Cluster

FIRST, END = -2, -1

_READ_COMMITTED = 1
_NOT_A_BROKER = -1
_FETCH_BYTES = 1 << 20
_WAIT_MS = 2000
_PATIENCE_SECONDS = 120.0


class Leader:
    """Follows the partition from broker to broker, and sees committed records only."""

    def __init__(self, cluster: Cluster, partition: Any) -> None:
        self.client = AIOKafkaClient(**cluster.options())
        self.name = f"{partition.topic}:{partition.partition}"
        self._partition = partition

    async def start(self) -> None:
        await self.client.bootstrap()
        await self.client.add_topic(self._partition.topic)

    async def stop(self) -> None:
        await self.client.close()

    async def fetch(self, offset: int) -> dict[str, Any]:
        """The fields of a fetch response, which waits a moment for records to come."""
        topic, number = self._partition
        wanted = [(topic, [(number, offset, _FETCH_BYTES)])]
        return await self._ask(FetchRequest(_WAIT_MS, 1, _FETCH_BYTES, _READ_COMMITTED, wanted))

    async def offset(self, which: int) -> int:
        """The partition's FIRST or END offset."""
        topic, number = self._partition
        request = OffsetRequest(_NOT_A_BROKER, _READ_COMMITTED, [(topic, [(number, which)])])
        return int((await self._ask(request))["offset"])

    async def _ask(self, request: Any) -> dict[str, Any]:
        async with asyncio.timeout(_PATIENCE_SECONDS):
            while True:
                try:
                    return await self._ask_once(request)
                except KafkaError as error:
                    if not error.retriable:
                        raise
                await asyncio.sleep(0.25)
                await self.client.force_metadata_update()

    async def _ask_once(self, request: Any) -> dict[str, Any]:
        broker = self.client.cluster.leader_for_partition(self._partition)
        if broker is None or broker == _NOT_A_BROKER:
            raise LeaderNotAvailableError
        response = await self.client.send(broker, request)
        ((_, (entry,)),) = response.topics
        # The fields differ from one version of the protocol to the next.
        names = response.SCHEMA.fields[-1].array_of.fields[-1].array_of.names
        answer = dict(zip(names, entry, strict=True))
        if answer["error_code"]:
            raise for_code(answer["error_code"])
        return answer
