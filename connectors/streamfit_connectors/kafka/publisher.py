"""Publishing the documents of streams that do not come from Kafka."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import Any

from aiokafka import AIOKafkaProducer

from streamfit_connectors.kafka.clients import Retries, cancel, running
from streamfit_connectors.kafka.cluster import Cluster
from streamfit_connectors.kafka.outbox import Outbox, OutputCounts, deliver, document_records
from streamfit_connectors.kafka.topics import admin_client, ensure_output_topic

_WRITE_SECONDS = 30.0


class Publisher:
    """Writes each stream's latest document to a topic, and waits out a broker that is down."""

    def __init__(self, cluster: Callable[[], Cluster], topic: str, counts: OutputCounts) -> None:
        self.connected = False
        self._cluster = cluster
        self._topic = topic
        self._outbox = Outbox(counts)
        self._written = asyncio.Event()
        self._written.set()

    def start(self) -> None:
        """Connect and publish in the background."""
        self._task = asyncio.create_task(self._run())

    def publish(self, stream: str, document: bytes) -> None:
        """Never blocks."""
        self._outbox.put(stream, document)
        if self._outbox.filled.is_set():
            self._written.clear()

    async def stop(self, patience: float) -> None:
        """Write what waits, for at most `patience` seconds."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._written.wait(), patience)
        await cancel(self._task)

    async def _run(self) -> None:
        retries = Retries(f"Cannot publish to {self._topic}")
        while True:
            try:
                cluster = self._cluster()
                async with admin_client(cluster) as admin:
                    await ensure_output_topic(admin, self._topic)
                producer = AIOKafkaProducer(
                    **cluster.options(), enable_idempotence=True, max_batch_size=256 << 10
                )
                async with running(producer):
                    self.connected = True
                    while True:
                        await self._write(producer)
            except Exception as error:
                self.connected = False
                await retries.after(error)

    async def _write(self, producer: Any) -> None:
        await self._outbox.filled.wait()
        documents = self._outbox.take()
        try:
            async with asyncio.timeout(_WRITE_SECONDS):
                await deliver(producer, document_records(self._topic, "", documents))
        except Exception:
            self._outbox.put_back(documents)
            raise
        self._outbox.counts.published += len(documents)
        if not self._outbox.filled.is_set():
            self._written.set()
