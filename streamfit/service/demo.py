"""Plays generated traffic into a running daemon, and tells the user where to look."""

import asyncio
import logging
import re
import time
from typing import TYPE_CHECKING, Any

from streamfit.engine.pace import Pace
from streamfit.ingest.batch import Batch
from streamfit.service.demo_traffic import FIRST_SURGE, SURGING, DemoTraffic

if TYPE_CHECKING:
    from streamfit.engine.engine import Engine
    from streamfit.service.daemon import Daemon

log = logging.getLogger(__name__)

RULES: list[dict[str, Any]] = [
    {
        "match": SURGING,
        "drift": {"hold": "45s"},  # so that it is seen to settle before it changes again
        "queues": [{"name": "workers", "servers": 4, "service_rate": 250, "buffer": 64}],
    }
]
"""The demo's [[streams]] entries."""

_TICK_SECONDS = 0.25
_LONGEST_STEP = 10.0
"""After a suspension, the traffic goes on from where it was."""


async def play(daemon: "Daemon") -> None:
    """Runs beside the daemon until it is cancelled."""
    while not daemon.http.url:
        await asyncio.sleep(0.02)
    print(_directions(daemon.http.url), flush=True)
    await daemon.warm.wait()
    try:
        await _feed(daemon)
    except Exception:  # nobody awaits this task
        log.exception("the demo's traffic has stopped")


def _directions(url: str) -> str:
    url = re.sub(r"//(0\.0\.0\.0|\[::\]):", "//localhost:", url)
    return (
        f"\nThe streamfit demo is at {url}/\n"
        f"  Watch    {url}/#/streams/{SURGING}\n"
        f"           It drifts {FIRST_SURGE:.0f} seconds after the daemon is ready.\n"
        f"  Models   {url}/api/v1/streams/{SURGING}\n"
        f"  Metrics  {url}/metrics\n"
        "Ctrl-C stops it.\n"
    )


async def _feed(daemon: "Daemon") -> None:
    host, traffic = daemon.host, DemoTraffic(epoch=time.time())
    await host.call(lambda: _fill(host.engine, traffic.until(0.0)))
    elapsed, before = 0.0, time.monotonic()
    while True:
        await asyncio.sleep(_TICK_SECONDS)
        now = time.monotonic()
        elapsed, before = elapsed + min(now - before, _LONGEST_STEP), now
        await host.call(host.engine.feed, traffic.until(elapsed))


def _fill(engine: "Engine", history: Batch) -> None:
    """Give a past to the streams that have none, without counting it in their present rate."""
    for samples in history.samples:
        if samples.stream not in engine.streams.shown:
            engine.feed(Batch([samples]))
            if stream := engine.streams.shown.get(samples.stream):
                stream.pace = Pace(engine.clock())
