"""Waiting for a length of time that a reload can change."""

import asyncio
import time
from collections.abc import Awaitable, Callable

_LOOK_AGAIN_SECONDS = 0.25


async def pause(seconds: Callable[[], float], since: float | None = None) -> None:
    """Sleep until `seconds()` after `since`, a `time.monotonic()` that is by default the present.

    The length is asked for again and again, so a timer of an hour does not outlast its setting.
    """
    since = time.monotonic() if since is None else since
    await asyncio.sleep(0)
    while (left := since + seconds() - time.monotonic()) > 0:
        await asyncio.sleep(min(left, _LOOK_AGAIN_SECONDS))


async def repeat(chore: Callable[[], Awaitable[object]], rest: Callable[[], float]) -> None:
    while True:
        await chore()
        await pause(rest)
