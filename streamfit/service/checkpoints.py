"""Keeps the socket streams in the state folder."""

import asyncio
import functools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TypeVar

from streamfit.engine.registry import SOCKETS
from streamfit.engine.state.persistence import Changes
from streamfit.engine.state.restoring import Restoring
from streamfit.errors import InputError
from streamfit.service.host import Host
from streamfit.service.job_thread import JobThread
from streamfit.service.overview import read_overview, write_overview
from streamfit.store.database import Database

log = logging.getLogger(__name__)

T = TypeVar("T")

_STREAMS_AT_ONCE = 64
_BYTES_AT_ONCE = 8 << 20
"""These bound the memory that snapshots take on their way from and to the disk."""
_ADDITIONS_AT_ONCE = 1024
_SLICE_SECONDS = 0.1
"""Longer than other jobs' turns, so that an overloaded engine still stores on time."""
_WORTH_AN_OVERVIEW = 1000


class Checkpoints:
    def __init__(self, host: Host, directory: Path) -> None:
        self._host = host
        self._store = Database(directory)
        self._thread = JobThread("disk")
        self._disk = self._thread.run
        self._writing = asyncio.Lock()
        self._restoring: Restoring | None = None
        self._overview = directory / "overview"
        host.persistence.read = lambda name: self._read(self._store.read_one, name)

    def _read(self, read: Callable[[str], T], name: str) -> T:
        """For the engine's thread."""
        try:
            return self._thread.wait_for(read, name)
        except InputError as error:
            raise OSError(error) from error

    async def restore(self, until: Callable[[], bool] = lambda: False) -> None:
        """Bring the streams back. If cut short, or by InputError, it goes on at the next call."""
        host, store, engine = self._host, self._store, self._host.engine
        restoring = self._restoring = self._restoring or await self._begin_restore()

        def read(names: list[str]) -> list[tuple[str, dict[str, bytes]]]:
            return [(name, store.read_stream(name)) for name in names]

        names = await host.call(lambda: sorted(engine.stored, key=host.outputs.is_calm))
        reading = self._disk(read, names[:_STREAMS_AT_ONCE])
        for end in range(_STREAMS_AT_ONCE, len(names) + _STREAMS_AT_ONCE, _STREAMS_AT_ONCE):
            some, reading = await reading, self._disk(read, names[end : end + _STREAMS_AT_ONCE])
            await host.each(some.copy, lambda stream: restoring.bring_back(*stream))
            if engine.stored and until():
                reading.cancel()
                return
        host.outputs.last_known = {}
        host.restored.set()
        await self._note_damage()
        log.info("restored %d streams", len(engine.streams))

    async def _begin_restore(self) -> Restoring:
        host = self._host
        host.restored.clear()
        names = await self._disk(self._store.names)
        host.outputs.last_known = await self._disk(read_overview, self._overview)

        read = functools.partial(self._read, self._store.read_stream)
        return await host.call(Restoring, host.engine, host.persistence, names, read)

    async def write_overview(self) -> None:
        """Note the metrics, for the next start. A few streams are back before anyone asks."""
        many = self._host.engine.stream_count > _WORTH_AN_OVERVIEW
        await self._disk(write_overview, self._overview, await self._host.rows() if many else [])

    async def write(self, until: Callable[[], bool] = lambda: False) -> bool:
        """Store what has changed. Each stream's records change together or not at all."""
        host, began = self._host, time.monotonic()
        await self._note_damage()
        names = deque(await host.changed(SOCKETS))
        passed_over: list[str] = []
        while names:
            if until() or not await self._write_some(names, passed_over):
                return False
        if not passed_over:
            host.stored_before = began
        host.checkpointed(ok=not passed_over)
        return not passed_over

    async def write_streams(self, names: list[str]) -> bool:
        left = deque(names)
        passed_over: list[str] = []
        while left:
            if not await self._write_some(left, passed_over):
                return False
        return not passed_over

    async def _write_some(self, names: deque[str], passed_over: list[str]) -> bool:
        """Store the first of these streams in one transaction, and take them off.

        One whose windows cannot be read back just now is passed over, and stays to be written.
        """
        host, size = self._host, 0
        changes: Changes = {}

        def wanted() -> Iterator[str]:
            while names and size < _BYTES_AT_ONCE and len(changes) < _ADDITIONS_AT_ONCE:
                yield names.popleft()

        def take(name: str) -> None:
            nonlocal size
            try:
                taken = host.persistence.take(SOCKETS, name)
            except OSError as error:
                if not passed_over:
                    log.error("%r cannot be stored now, and will be tried again: %s", name, error)
                passed_over.append(name)
                return
            changes.update(taken)
            size += sum(len(data) for data in taken.values() if data)

        async with self._writing:  # snapshots must reach the disk in the order of their taking
            try:
                await host.each(wanted, take, slices=_SLICE_SECONDS)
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
            if self._restoring:
                await self._host.call(self._restoring.store_was_lost)
