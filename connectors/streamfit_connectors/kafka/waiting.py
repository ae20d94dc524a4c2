"""Trying again, saying why, and ending tasks."""

import asyncio
import logging
import time
from collections.abc import Coroutine
from typing import Any

from streamfit_connectors.kafka.errors import Denied, describe

log = logging.getLogger(__name__)

_REPEAT_SECONDS = 60.0
_LONGEST_DELAY = 4.0


class Trouble:
    """Why one job is failing, and since when. It logs that without repeating itself."""

    def __init__(self, job: str, if_denied: str = "") -> None:
        self.cause: Exception | None = None
        self._job = job
        self._if_denied = if_denied
        self._since = 0.0
        self._delay = 0.25
        self._failed_at = -_REPEAT_SECONDS
        self._said: dict[str, float] = {}

    @property
    def seconds(self) -> float:
        """How long the job has been failing; 0 if it works."""
        return time.monotonic() - self._since if self.cause else 0.0

    def note(self, error: Exception, quiet_for: float = 0.0, then: str = "trying again") -> None:
        """Report a failure. One that passes within `quiet_for` seconds is not worth a line."""
        now, reason = time.monotonic(), describe(error)
        if not self.cause:
            self._since = now
        self.cause = error
        self._said = {said: at for said, at in self._said.items() if now - at < _REPEAT_SECONDS}
        if now - self._since >= quiet_for and reason not in self._said:
            self._said[reason] = now
            advice = f". {self._if_denied}" if self._if_denied and isinstance(error, Denied) else ""
            log.warning("%s: %s; %s%s", self._job, reason, then, advice)
            log.debug("The failure in full", exc_info=error)

    def clear(self) -> None:
        """The job works again."""
        self.cause = None

    async def rest_after(self, error: Exception) -> None:
        """Report a failure, and wait before the next attempt: longer if it keeps failing."""
        self.note(error)
        now = time.monotonic()
        self._delay = min(2 * self._delay, _LONGEST_DELAY) if now - self._failed_at < 30 else 0.25
        self._failed_at = now
        await asyncio.sleep(self._delay)


async def cancel(*tasks: asyncio.Task[Any], wait: float | None = None) -> None:
    """Cancel tasks and wait for them to end. Whatever they raise is no longer of interest."""
    for task in tasks:
        task.cancel()
        task.add_done_callback(ignore_result)
    if tasks:
        await asyncio.wait(tasks, timeout=wait)


def ignore_result(ended: asyncio.Future[Any]) -> None:
    """A callback that keeps asyncio from logging a failure which nobody waited for."""
    if not ended.cancelled():
        ended.exception()


async def until_first_ends(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run jobs side by side until one returns or raises, then cancel the others."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        ended, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        for task in ended:
            task.result()
    finally:
        await cancel(*tasks)
