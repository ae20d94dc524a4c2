"""The route that sends a copy of the state folder, as a tar archive. `access.py` guards it."""

import asyncio
import contextlib
import logging
import tarfile
import tempfile
import time
from collections.abc import AsyncIterator
from pathlib import Path, PurePosixPath

from aiohttp import web

from streamfit.engine.registry import SOCKETS
from streamfit.service.checkpoints import Checkpoints
from streamfit.service.host import Host
from streamfit.service.sources.kafka_folder import folder_of
from streamfit.service.sources.running import Sources
from streamfit.store.database import FILE_NAME, Database
from streamfit.store.store import all_records

log = logging.getLogger(__name__)

_CHUNK_BYTES = 1 << 20
_STREAMS_AT_ONCE = 64
_STALL_SECONDS = 60.0
"""The write-ahead log grows while a backup is read, so a client may not stop for longer."""


class Backups:
    def __init__(self, host: Host, checkpoints: Checkpoints | None, sources: Sources) -> None:
        self._host, self._checkpoints, self._sources = host, checkpoints, sources
        self._sending = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [web.post("/api/v1/backup", self._backup)]

    async def _backup(self, request: web.Request) -> web.StreamResponse:
        if self._host.starting:
            raise web.HTTPServiceUnavailable(text="the daemon is starting; try again in a moment")
        if self._sending.locked():
            raise web.HTTPTooManyRequests(text="another backup is being taken; try again")
        async with self._sending, contextlib.AsyncExitStack() as stack:
            try:
                databases = await self._up_to_date(stack)
                sizes = {}
                for origin, database in databases.items():
                    stack.callback(database.thaw)
                    sizes[origin] = await asyncio.to_thread(database.freeze)
            except OSError as error:
                raise web.HTTPServiceUnavailable(text=f"no backup can be taken: {error}") from None
            streams = self._host.engine.streams
            left_out = await self._host.call(lambda: sum(s.origin not in sizes for s in streams))
            response = web.StreamResponse(headers={"Streamfit-Left-Out": str(left_out)})
            response.content_type = "application/x-tar"
            await response.prepare(request)
            try:
                async for chunk in _archive(databases, sizes):
                    await asyncio.wait_for(response.write(chunk), _STALL_SECONDS)
            except OSError as error:
                log.error("the backup for %s was cut short: %r", request.remote, error)
                if request.transport:  # so that the client cannot take it for a whole one
                    request.transport.abort()
            else:
                fields = {"event": "backup", "client": request.remote}
                log.info("%s took a backup", request.remote, extra={"fields": fields})
            return response

    async def _up_to_date(self, stack: contextlib.AsyncExitStack) -> dict[str, Database]:
        """By origin, databases that hold all that was fed so far."""
        partitions = self._sources.databases()
        written = [await self._sources.checkpoint(origin) for origin in partitions]
        if not all(written) or (self._checkpoints and not await self._checkpoints.write()):
            raise OSError("a checkpoint failed; see the daemon's log")
        if self._checkpoints:
            return {SOCKETS: self._checkpoints.database} | partitions
        database = Database(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        stack.callback(database.close)
        host = self._host
        streams = await host.call(lambda: list(host.engine.streams.of(SOCKETS).values()))
        for first in range(0, len(streams), _STREAMS_AT_ONCE):
            taken = await host.each(streams[first : first + _STREAMS_AT_ONCE].copy, all_records)
            changes = {key: data for records in taken for key, data in records.items()}
            await asyncio.to_thread(database.write, changes)
        return {SOCKETS: database}


async def _archive(databases: dict[str, Database], sizes: dict[str, int]) -> AsyncIterator[bytes]:
    """A database is whole pages, and so needs no padding to the archive's blocks."""
    for origin, database in databases.items():
        member = tarfile.TarInfo(str(PurePosixPath(folder_of(origin), FILE_NAME)))
        member.size, member.mtime = sizes[origin], int(time.time())
        yield member.tobuf()
        for offset in range(0, member.size, _CHUNK_BYTES):
            yield await asyncio.to_thread(database.read_frozen, offset, _CHUNK_BYTES)
    yield bytes(2 * tarfile.BLOCKSIZE)
