"""Keeps the socket streams in the state folder."""

import asyncio
import itertools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterator

from streamfit.engine.registry import SOCKETS
from streamfit.service.host import Host
from streamfit.service.job_thread import JobThread
from streamfit.service.overview import read_overview, write_overview
from streamfit.store.folder import Folder
from streamfit.store.keys import Changes

log = logging.getLogger(__name__)

_RESTORED_AT_ONCE = 64
_BYTES_AT_ONCE, _RECORDS_AT_ONCE = 8 << 20, 1024
"""These bound the memory that records take on their way to the disk."""
_SLICE_SECONDS = 0.1
"""Longer than other jobs' turns, so that an overloaded engine still stores on time."""
_WORTH_AN_OVERVIEW = 1000


class Checkpoints:
    def __init__(self, host: Host, folder: Folder) -> None:
        self._host, self._folder = host, folder
        self.database = folder.database
        self._disk = JobThread("disk").run
        self._writing = asyncio.Lock()
        self._overview = self.database.directory / "overview"

    async def begin_recovery(self) -> None:
        """Find out which streams the folder has. From here on, any of them can be asked for."""
        host = self._host
        host.restored.clear()
        names = await self._disk(self.database.names)
        rows = await self._disk(read_overview, self._overview)
        await host.call(host.outputs.stand_in, rows)
        await host.call(self._folder.begin_recovery, names)

    async def restore(self, until: Callable[[], bool] = lambda: False) -> None:
        """Bring the streams back. If cut short, or by OSError, it goes on at the next call."""
        host, engine = self._host, self._host.engine
        unrestored = engine.streams.unrestored
        names = iter(await host.call(lambda: sorted(unrestored, key=host.outputs.is_calm)))
        while some := list(itertools.islice(names, _RESTORED_AT_ONCE)):
            await host.each(some.copy, engine.restore)
            if unrestored and until():
                return
        await host.call(host.outputs.stand_in, {})
        await host.call(self._folder.notice_damage)
        host.restored.set()
        log.info("restored %d streams", len(engine.streams))

    async def write(self, until: Callable[[], bool] = lambda: False) -> bool:
        """Store all that was fed so far. Returns whether that was done."""
        began = time.monotonic()
        async with self._writing:  # a write that is under way may yet put its streams back
            names = await self._host.begin_checkpoint(SOCKETS)
        done = await self.write_streams(names, until)
        if done:
            self._host.stored_before = began
            self._host.checkpointed(ok=True)
        return done

    async def write_streams(
        self, names: list[str], until: Callable[[], bool] = lambda: False
    ) -> bool:
        """Store these streams, in as many transactions as that takes."""
        host, store, left = self._host, self._folder.store, deque(names)
        # 1. If the database was lost, every stream must be written to the new one.
        left += await host.call(self._folder.notice_damage)
        skipped: list[str] = []
        while left and not until():
            changes: Changes = {}
            async with self._writing:  # records must reach the disk in the order of their taking
                try:
                    # 2. Take a snapshot or a log segment of each, on the engine's thread.
                    await self._take(left, changes, skipped)
                    # 3. Write them in one transaction, on the disk's thread.
                    await self._disk(self.database.write, changes)
                except (OSError, asyncio.CancelledError) as error:
                    # 4. If that fails, the next checkpoint takes those streams again.
                    await host.call(store.put_back, changes)
                    if not isinstance(error, OSError):
                        raise
                    log.error("the checkpoint failed, and will be tried again: %s", error)
                    host.checkpointed(ok=False)
                    return False
                # 5. If not, the cold parts that are now on the disk can leave memory.
                await host.call(store.confirm, changes)
        if skipped:
            host.checkpointed(ok=False)
        return not left and not skipped

    async def _take(self, names: deque[str], changes: Changes, skipped: list[str]) -> None:
        """Move streams from `names` to `changes`, until that is enough for one transaction."""
        size = 0

        def wanted() -> Iterator[str]:
            while names and size < _BYTES_AT_ONCE and len(changes) < _RECORDS_AT_ONCE:
                yield names.popleft()

        def take(name: str) -> None:
            nonlocal size
            try:
                taken = self._folder.store.take(name)
            except OSError as error:
                if not skipped:
                    log.error("%r cannot be stored now, and will be tried again: %s", name, error)
                skipped.append(name)
                return
            changes.update(taken)
            size += sum(len(data) for data in taken.values() if data)

        await self._host.each(wanted, take, slices=_SLICE_SECONDS)

    async def write_overview(self) -> None:
        """Note the metrics, for the next start. A few streams are back before anyone asks."""
        many = self._host.engine.streams.total > _WORTH_AN_OVERVIEW
        await self._disk(write_overview, self._overview, await self._host.rows() if many else [])

    async def close(self) -> None:
        await self._disk(self.database.close)
