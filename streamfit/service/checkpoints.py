"""Keeps the socket streams in the state folder."""

import asyncio
import itertools
import logging
import time
from collections.abc import Callable
from pathlib import Path

from streamfit.engine.registry import SOCKETS
from streamfit.engine.state.persistence import by_stream
from streamfit.service.host import Host
from streamfit.service.job_thread import JobThread
from streamfit.service.store import StateStore

log = logging.getLogger(__name__)

_STREAMS_AT_ONCE = 64
"""Bounds the memory that snapshots take on their way to and from the disk."""


class Checkpoints:
    def __init__(self, host: Host, directory: Path) -> None:
        self._host = host
        self._store = StateStore(directory)
        self._thread = JobThread("disk")
        self._disk = self._thread.run
        self._writing = asyncio.Lock()

    async def restore(self, until: Callable[[], bool] = lambda: False) -> None:
        """Bring the streams back. If cut short, the others come back when samples name them."""
        host, rows = self._host, by_stream(self._store.read())
        while some := await self._disk(lambda: list(itertools.islice(rows, _STREAMS_AT_ONCE))):
            await host.restore_streams(SOCKETS, some)
            if until():
                host.engine.recall = self._recall
                break
        await self._note_damage()
        log.info("restored %d streams", len(host.engine.streams))

    def _recall(self, origin: str, name: str) -> None:
        """Runs on the engine's thread."""
        if origin == SOCKETS:
            records = self._thread.wait_for(self._store.read_stream, name)
            self._host.persistence.restore(SOCKETS, name, records)

    async def write(self, until: Callable[[], bool] = lambda: False) -> bool:
        """Store what has changed. Each stream's records change together or not at all."""
        host, began = self._host, time.monotonic()
        names = await host.changed(SOCKETS)
        for start in range(0, len(names), _STREAMS_AT_ONCE):
            if until() or not await self.write_streams(names[start : start + _STREAMS_AT_ONCE]):
                return False
        host.stored_before = began
        host.checkpointed(ok=True)
        return True

    async def write_streams(self, names: list[str]) -> bool:
        host = self._host
        async with self._writing:  # snapshots must reach the disk in the order of their taking
            changes = await host.take_snapshots(SOCKETS, names)
            try:
                await self._disk(self._store.write, changes)
            except OSError as error:
                log.error("the checkpoint failed, and will be tried again: %s", error)
                await host.call(host.persistence.put_back, SOCKETS, changes)
                await self._note_damage()
                host.checkpointed(ok=False)
                return False
        return True

    async def close(self) -> None:
        await self._disk(self._store.close)

    async def _note_damage(self) -> None:
        """After the database was set aside, every stream must be written to the new one."""
        if self._store.damaged:
            self._store.damaged = False
            await self._host.call(self._host.persistence.store_was_lost, SOCKETS)
