"""aiokafka's consumer and producer, with a deadline on starting and stopping."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from typing import Any

from streamfit_connectors.kafka.waiting import cancel

log = logging.getLogger(__name__)

_START_SECONDS = 20.0
_STOP_SECONDS = 1.0


class _LibraryLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        log.debug("aiokafka: %s", record.getMessage())


_library_log = _LibraryLog()


def quieten_library() -> None:
    """aiokafka repeats an outage many times a second, so its log becomes our debug log."""
    library = logging.getLogger("aiokafka")
    # At DEBUG it would log whole requests, and with them the SASL password.
    library.setLevel(logging.WARNING)
    library.propagate = False
    library.addHandler(_library_log)


@contextlib.asynccontextmanager
async def running(client: Any) -> AsyncIterator[Any]:
    """Start a client, and stop it even if the broker is gone."""
    quieten_library()
    try:
        async with asyncio.timeout(_START_SECONDS):
            await client.start()
        yield client
    finally:
        await _stop(client)


async def _stop(client: Any) -> None:
    stopping = asyncio.create_task(client.stop() if hasattr(client, "stop") else client.close())
    try:
        await asyncio.wait([stopping], timeout=_STOP_SECONDS)
    finally:
        if not stopping.done() or stopping.cancelled() or stopping.exception():
            await _abandon(client.client if hasattr(client, "client") else client._client)


async def _abandon(connections: Any) -> None:
    """End the tasks behind a client whose stop() waits for a broker; aiokafka has no way to."""
    # Some of them answer the first cancellation by waiting for the others.
    for _ in range(5):
        await cancel(*(task for task in asyncio.all_tasks() if _uses(task, connections)), wait=0.05)
    with contextlib.suppress(Exception):
        async with asyncio.timeout(0.2):
            await connections.close()


def _uses(task: asyncio.Task[Any], connections: Any) -> bool:
    frame = getattr(task.get_coro(), "cr_frame", None)
    if frame is None or not frame.f_globals["__name__"].startswith("aiokafka."):
        return False
    owner = frame.f_locals.get("self")
    held = [getattr(owner, name, None) for name in ("client", "_client", "_cluster")]
    return connections in held or connections.cluster in held
