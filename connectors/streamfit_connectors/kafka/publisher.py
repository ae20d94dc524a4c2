"""Publishing documents without transactions: those of sockets, and of a worker in no group."""

import asyncio
import contextlib
from collections import defaultdict

from streamfit_connectors.kafka.outbox import Outbox
from streamfit_connectors.kafka.output import Output
from streamfit_connectors.kafka.producer import Limits, Producer
from streamfit_connectors.kafka.waiting import Trouble, cancel

_GRACE_SECONDS = 5.0
_WRITE_SECONDS = 60.0
"""After this we begin again, which also makes a topic that was deleted anew."""


class Publisher:
    """Writes each stream's latest document, and waits out a broker that is down."""

    def __init__(self, output: Output) -> None:
        self.output = output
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

    def publish(self, origin: str, stream: str, document: bytes) -> None:
        """Never blocks."""
        self._outbox.put(f"{origin} {stream}", document)
        if self._outbox.filled.is_set():
            self._written.clear()

    async def stop(self, patience: float) -> None:
        """Write what waits, for at most `patience` seconds."""
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._written.wait(), patience)
        await cancel(self._task)

    async def _run(self) -> None:
        producer = Producer(self.output.brokers, Limits(), self._trouble)
        while True:
            try:
                if self._reached or self._outbox.filled.is_set():
                    await self._write(producer)
                if not self._reached:
                    await self.output.brokers.refresh()
                    await self.output.partitions()
                    self._reached = True
                    self._trouble.clear()
            except Exception as error:
                self._reached = False
                await self._trouble.rest_after(error)

    async def _write(self, producer: Producer) -> None:
        await self._outbox.filled.wait()
        documents = self._outbox.take()
        by_origin: defaultdict[str, dict[str, bytes]] = defaultdict(dict)
        for key, document in documents.items():
            origin, _, stream = key.partition(" ")
            by_origin[origin][stream] = document
        try:
            async with asyncio.timeout(_WRITE_SECONDS):
                for origin, own in by_origin.items():
                    written = await self.output.write(producer, self._trouble, origin, own)
                    self.output.counts.published += written
        except Exception:
            self._outbox.put_back(documents)
            raise
        if not self._outbox.filled.is_set():
            self._written.set()
