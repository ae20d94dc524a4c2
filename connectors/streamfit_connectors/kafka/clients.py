"""aiokafka's clients with a deadline on starting and stopping, and errors in plain words."""

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Coroutine
from typing import Any

from aiokafka.errors import KafkaConnectionError

log = logging.getLogger(__name__)

_START_SECONDS = 20.0
_STOP_SECONDS = 1.0
_REPEAT_SECONDS = 60.0


class _LibraryLog(logging.Handler):
    """Takes aiokafka's log, which repeats an outage many times a second for every client.

    The latest failure to connect is kept, since its cause (a refused password, an unknown
    certificate) appears nowhere else.
    """

    connect_failure = ""

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if message.startswith('Unable connect to "'):
            self.connect_failure = message.replace("Unable connect", "cannot connect")
        log.debug("aiokafka: %s", message)

    def install(self) -> None:
        library = logging.getLogger("aiokafka")
        # At DEBUG it would log whole requests, and with them the SASL password.
        library.setLevel(logging.WARNING)
        library.propagate = False
        library.addHandler(self)


_library_log = _LibraryLog()


@contextlib.asynccontextmanager
async def running(client: Any) -> AsyncIterator[Any]:
    """Start a consumer, producer or admin client, and stop it even if the broker is gone."""
    _library_log.install()
    try:
        try:
            async with asyncio.timeout(_START_SECONDS):
                await client.start()
        except KafkaConnectionError as error:
            raise ConnectionError(_library_log.connect_failure or str(error)) from error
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


async def cancel(*tasks: asyncio.Task[Any], wait: float | None = None) -> None:
    """Cancel tasks and wait for them to end. Whatever they raise is no longer of interest."""
    for task in tasks:
        task.cancel()
        task.add_done_callback(lambda ended: ended.cancelled() or ended.exception())
    if tasks:
        await asyncio.wait(tasks, timeout=wait)


async def until_first_ends(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run jobs side by side until one returns or raises, then cancel the others."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in ended:
            task.result()
    finally:
        await cancel(*tasks)


def describe(error: BaseException) -> str:
    """An error on one line."""
    if isinstance(error, TimeoutError):
        return "the broker did not answer in time"
    return str(error) or type(error).__name__


class Retries:
    """Paces the attempts at one job, and logs its failures without repeating itself."""

    def __init__(self, job: str) -> None:
        self._job = job
        self._delay = 0.25
        self._failed_at = 0.0
        self._said = ""
        self._said_at = 0.0

    async def after(self, error: Exception) -> None:
        """Report a failure, and wait before the next attempt."""
        now, reason = time.monotonic(), describe(error)
        if reason != self._said or now - self._said_at > _REPEAT_SECONDS:
            log.warning("%s: %s; trying again", self._job, reason)
            log.debug("The failure in full", exc_info=error)
            self._said, self._said_at = reason, now
        self._delay = min(2 * self._delay, 4.0) if now - self._failed_at < 30 else 0.25
        self._failed_at = now
        await asyncio.sleep(self._delay)
