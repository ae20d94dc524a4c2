"""Keeps the socket streams in the state folder."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path

from streamfit.engine.registry import SOCKETS
from streamfit.engine.state.persistence import Changes
from streamfit.service.host import Host
from streamfit.service.job_thread import JobThread
from streamfit.service.store import StateStore

log = logging.getLogger(__name__)

_STREAMS_AT_ONCE = 64
_BYTES_AT_ONCE = 8 << 20
"""These bound the memory that snapshots take on their way from and to the disk."""
_ADDITIONS_AT_ONCE = 1024


class Checkpoints:
    def __init__(self, host: Host, directory: Path) -> None:
        self._host = host
        self._store = StateStore(directory)
        self._thread = JobThread("disk")
        self._disk = self._thread.run
        self._writing = asyncio.Lock()
        self._stored: dict[str, None] | None = None
        """The names of the streams that have yet to come back."""
        host.persistence.read = lambda name: self._thread.wait_for(self._store.read_one, name)

    async def restore(self, until: Callable[[], bool] = lambda: False) -> None:
        """Bring the streams back. If cut short, the others come back when they are named."""
        host, store = self._host, self._store
        if self._stored is None:
            self._stored = dict.fromkeys(await self._disk(store.names))
            host.restored.clear()
            host.engine.recall = self._recall

        def read(names: list[str]) -> list[tuple[str, dict[str, bytes]]]:
            return [(name, store.read_stream(name)) for name in names]

        names = await host.call(list, self._stored)
        for start in range(0, len(names), _STREAMS_AT_ONCE):
            some = await self._disk(read, names[start : start + _STREAMS_AT_ONCE])
            await host.each(some.copy, lambda stream: self._bring_back(*stream))
            if self._stored and until():
                return
        host.engine.recall = None
        host.restored.set()
        await self._note_damage()
        log.info("restored %d streams", len(host.engine.streams))

    def _recall(self, origin: str, name: str) -> None:
        """Runs on the engine's thread."""
        if origin == SOCKETS and self._stored and name in self._stored:
            self._bring_back(name, self._thread.wait_for(self._store.read_stream, name))

    def _bring_back(self, name: str, records: dict[str, bytes]) -> None:
        if self._stored and name in self._stored:
            del self._stored[name]
            self._host.persistence.restore(SOCKETS, name, records)

    async def write(self, until: Callable[[], bool] = lambda: False) -> bool:
        """Store what has changed. Each stream's records change together or not at all."""
        host, began = self._host, time.monotonic()
        await self._note_damage()
        names = deque(await host.changed(SOCKETS))
        while names:
            if until() or not await self._write_some(names):
                return False
        host.stored_before = began
        host.checkpointed(ok=True)
        return True

    async def write_streams(self, names: list[str]) -> bool:
        left = deque(names)
        while left:
            if not await self._write_some(left):
                return False
        return True

    async def _write_some(self, names: deque[str]) -> bool:
        """Store the first of these streams in one transaction, and take them off."""
        host, size = self._host, 0
        changes: Changes = {}

        def wanted() -> Iterator[str]:
            while names and size < _BYTES_AT_ONCE and len(changes) < _ADDITIONS_AT_ONCE:
                yield names.popleft()

        def take(name: str) -> None:
            nonlocal size
            taken = host.persistence.take(SOCKETS, name)
            changes.update(taken)
            size += sum(len(data) for data in taken.values() if data)

        async with self._writing:  # snapshots must reach the disk in the order of their taking
            try:
                await host.each(wanted, take)
                await self._disk(self._store.write, changes)
            except asyncio.CancelledError:  # what was taken must be in the last checkpoint
                await host.call(host.persistence.put_back, SOCKETS, changes)
                raise
            except OSError as error:
                log.error("the checkpoint failed, and will be tried again: %s", error)
                await host.call(host.persistence.put_back, SOCKETS, changes)
                await self._note_damage()
                host.checkpointed(ok=False)
                return False
            await host.call(host.persistence.written, changes)
        return True

    async def close(self) -> None:
        await self._disk(self._store.close)

    async def _note_damage(self) -> None:
        """After the database was set aside, every stream must be written to the new one."""
        if self._store.damaged:
            self._store.damaged = False
            await self._host.call(self._host.persistence.store_was_lost, SOCKETS)
