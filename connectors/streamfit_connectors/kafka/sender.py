"""A blocking sender of lines to a topic, for replaying files."""

import asyncio
import contextlib
from collections.abc import Coroutine, Iterable
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from streamfit_connectors.kafka.clients import describe, running
from streamfit_connectors.kafka.cluster import Cluster
from streamfit_connectors.kafka.outbox import deliver
from streamfit_connectors.kafka.state_topic import Record
from streamfit_connectors.kafka.topics import admin_client, ensure_topic
from streamfit_connectors.senders import Sender, cut_lines

_RECORD_BYTES = 256 << 10
_SEND_SECONDS = 60.0


class KafkaSender(Sender):
    """Records of whole lines, keyed by stream so that each stream stays on one partition.

    send() returns when the broker has the records. Retries neither repeat nor reorder any.
    """

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._topic = topic
        self._runner = asyncio.Runner()
        self._clients = contextlib.AsyncExitStack()
        try:
            self._run(self._connect(cluster))
        except BaseException:
            self.close()
            raise

    def send(self, parts: Iterable[tuple[str, bytes]]) -> None:
        records = (
            Record(self._topic, piece, stream.encode())
            for stream, lines in parts
            for piece in cut_lines(lines, _RECORD_BYTES)
        )
        self._run(deliver(self._producer, records))

    def close(self) -> None:
        with self._runner:
            self._runner.run(self._clients.aclose())

    async def _connect(self, cluster: Cluster) -> None:
        async with admin_client(cluster) as admin:
            await ensure_topic(admin, self._topic, 1, {})
        producer = AIOKafkaProducer(
            **cluster.options(), enable_idempotence=True, max_batch_size=900 << 10
        )
        self._producer = await self._clients.enter_async_context(running(producer))

    def _run(self, job: Coroutine[Any, Any, object]) -> None:
        try:
            self._runner.run(asyncio.wait_for(job, _SEND_SECONDS))
        except (KafkaError, TimeoutError) as error:
            raise ConnectionError(describe(error)) from error
