"""Publishing the documents of streams that do not come from Kafka."""

import asyncio
import contextlib

from streamfit_connectors.kafka.outbox import Outbox
from streamfit_connectors.kafka.output import Output
from streamfit_connectors.kafka.producer import Limits, Producer
from streamfit_connectors.kafka.waiting import Trouble, cancel

_GRACE_SECONDS = 5.0


class Publisher:
    """Writes each stream's latest document, and waits out a broker that is down."""

    def __init__(self, output: Output) -> None:
        self._output = output
        self._outbox = Outbox(output.counts)
        self._trouble = Trouble(f"Cannot publish to {output.topic}")
        self._reached = False
        self._written = asyncio.Event()
        self._written.set()

    @property
    def connected(self) -> bool:
        return self._reached and self._trouble.seconds < _GRACE_SECONDS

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
        producer = Producer(self._output.brokers, Limits(), self._trouble)
        while True:
            try:
                if self._reached or self._outbox.filled.is_set():
                    await self._write(producer)
                if not self._reached:
                    await self._output.brokers.refresh()
                    await self._output.partitions()
                    self._reached = True
                    self._trouble.clear()
            except Exception as error:
                self._reached = False
                await self._trouble.rest_after(error)

    async def _write(self, producer: Producer) -> None:
        await self._outbox.filled.wait()
        documents = self._outbox.take()
        try:
            written = await self._output.write(producer, self._trouble, "", documents)
        except Exception:
            self._outbox.put_back(documents)
            raise
        self._output.counts.published += written
        if not self._outbox.filled.is_set():
            self._written.set()
