"""The queue between a socket source and the engine."""

import asyncio
import contextlib
import functools
from collections import deque

from streamfit.ingest.formats.decoder import Decoder
from streamfit.service.host import Host

_BATCHES_QUEUED = 4
_LINGER_SECONDS = 0.02
"""How long a small batch waits to grow, since each costs a call for every stream in it."""


class Intake:
    """Takes lines from one source. The next batch is parsed while the engine has the last."""

    def __init__(self, host: Host, decoder: Decoder, batch_bytes: int) -> None:
        self.decoder = decoder
        self.queued_bytes = 0
        self.reject = host.reject
        self._host = host
        self._batch_bytes = batch_bytes
        self._chunks: deque[bytes] = deque()
        self._room, self._any, self._plenty = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._closed = False
        self._signal()

    @property
    def full(self) -> bool:
        return self.queued_bytes >= _BATCHES_QUEUED * self._batch_bytes

    def put(self, lines: bytes) -> None:
        self._chunks.append(lines)
        self.queued_bytes += len(lines)
        self._signal()

    async def wait_for_room(self) -> None:
        await self._room.wait()

    def close(self) -> None:
        """Let `run` return once the queue is empty."""
        self._closed = True
        self._signal()

    async def run(self) -> None:
        feeding: asyncio.Future[None] | None = None
        while self._chunks or not self._closed:
            await self._any.wait()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LINGER_SECONDS):
                    await self._plenty.wait()
            if data := self._take():
                decode = functools.partial(self.decoder.decode, data)
                batch = await self._host.parse(decode, functools.partial(data.count, b"\n"))
                if feeding:
                    await feeding
                feeding = self._host.call(self._host.engine.feed, batch)
        if feeding:
            await feeding

    def _take(self) -> bytes:
        taken, size = [], 0
        while self._chunks and size < self._batch_bytes:
            taken.append(self._chunks.popleft())
            size += len(taken[-1])
        self.queued_bytes -= size
        self._signal()
        return b"".join(taken)

    def _signal(self) -> None:
        for event, holds in (
            (self._room, not self.full),
            (self._any, self._closed or self._chunks),
            (self._plenty, self._closed or self.queued_bytes >= self._batch_bytes),
        ):
            event.set() if holds else event.clear()
