"""A blocking sender of lines to a topic, for replaying files."""

import asyncio
import contextlib
from collections.abc import Coroutine, Iterable
from dataclasses import replace
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError

from streamfit_connectors.kafka.brokers import Brokers
from streamfit_connectors.kafka.clients import running
from streamfit_connectors.kafka.cluster import Cluster
from streamfit_connectors.kafka.errors import describe
from streamfit_connectors.kafka.topics import ensure_topic
from streamfit_connectors.kafka.waiting import ignore_result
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
        self._run(self._deliver(parts))

    def close(self) -> None:
        with self._runner:
            self._runner.run(self._clients.aclose())

    async def _connect(self, cluster: Cluster) -> None:
        async with contextlib.aclosing(Brokers(lambda: cluster)) as brokers:
            await ensure_topic(brokers, self._topic, 1, {})
        options = replace(cluster, bootstrap=str(brokers.answering)).options()
        producer = AIOKafkaProducer(**options, enable_idempotence=True, max_batch_size=900 << 10)
        self._producer = await self._clients.enter_async_context(running(producer))

    async def _deliver(self, parts: Iterable[tuple[str, bytes]]) -> None:
        sent: list[asyncio.Future[Any]] = []
        for stream, lines in parts:
            for piece in cut_lines(lines, _RECORD_BYTES):
                sent.append(await self._producer.send(self._topic, piece, stream.encode()))
                # Otherwise asyncio logs the same failure once for each record.
                sent[-1].add_done_callback(ignore_result)
        for position in sent:
            await position

    def _run(self, job: Coroutine[Any, Any, object]) -> None:
        try:
            self._runner.run(asyncio.wait_for(job, _SEND_SECONDS))
        except (KafkaError, TimeoutError) as error:
            raise ConnectionError(describe(error)) from error
