"""Plays generated traffic into a running daemon, and tells the user where to look."""

import asyncio
import logging
import re
import time
from typing import TYPE_CHECKING, Any

from streamfit.engine.pace import Pace
from streamfit.service.demo_cycles import HISTORY
from streamfit.service.demo_traffic import CYCLING, FIRST_SURGE, SURGING, DemoTraffic

if TYPE_CHECKING:
    from streamfit.service.daemon import Daemon
    from streamfit.service.host import Host

log = logging.getLogger(__name__)

RULES: list[dict[str, Any]] = [
    {
        "match": CYCLING,
        "labels": {"team": "assistant"},
        "queues": [{"name": "replicas", "servers": 10, "target_latency": "10s", "horizon": "30m"}],
    },
    {"match": "db.*", "labels": {"team": "shop"}},
    {"match": "web.*", "labels": {"team": "shop"}},
    {"match": "search.*", "labels": {"team": "shop"}},
    {"match": "edge1.*", "labels": {"team": "network"}},
    {"match": "uplink.mbps", "labels": {"team": "network", "unit": "Mbit/s"}},
    {"match": "video.egress", "labels": {"team": "network", "unit": "Gbit/s"}},
    {
        "match": SURGING,
        "labels": {"team": "shop"},
        "drift": {"hold": "45s"},  # so that it is seen to settle before it changes again
        "queues": [{"name": "threads", "servers": 4, "service_rate": 250, "buffer": 64}],
    },
]
"""The demo's [[streams]] entries."""

_TICK_SECONDS = 0.25
_HISTORY_PIECES = 84
_LONGEST_STEP = 30.0
"""After a suspension, the traffic goes on from where it was."""


async def play(daemon: "Daemon") -> None:
    """Runs beside the daemon until it is cancelled."""
    while not daemon.http.url:
        await asyncio.sleep(0.02)
    url = re.sub(r"//(0\.0\.0\.0|\[::\]):", "//localhost:", daemon.http.url)
    print(f"\nThe streamfit demo is at {url}/\n", flush=True)
    await daemon.warm.wait()
    try:
        await _feed(daemon.host, url)
    except Exception:  # nobody awaits this task
        log.exception("the demo's traffic has stopped")


def _directions(url: str) -> str:
    return (
        "\nThe demo has its history.\n"
        f"  Start at {url}/#/streams/{CYCLING}\n"
        "           Three weeks of history, a surge under way, and the servers that it needs.\n"
        f"  Then     {url}/#/streams/{SURGING}\n"
        f"           It drifts within {2 * FIRST_SURGE:.0f} seconds.\n"
        f"  Models   {url}/api/v1/streams/{CYCLING}\n"
        f"  Metrics  {url}/metrics\n"
        "Ctrl-C stops it.\n"
    )


async def _feed(host: "Host", url: str) -> None:
    traffic = DemoTraffic(epoch=time.time())
    elapsed, before = 0.0, time.monotonic()
    await _fill(host, traffic)
    print(_directions(url), flush=True)  # only now, or the history's events would scroll it away
    while True:
        await asyncio.sleep(_TICK_SECONDS)
        now = time.monotonic()
        elapsed, before = elapsed + min(now - before, _LONGEST_STEP), now
        await host.call(host.engine.feed, traffic.until(elapsed))


async def _fill(host: "Host", traffic: DemoTraffic) -> None:
    """Give a past to the streams that have none, without counting it in their present rate."""
    engine = host.engine
    restored = await host.call(lambda: set(engine.streams.shown))

    def feed(until: float) -> None:
        batch = traffic.until(until)
        batch.samples = [samples for samples in batch.samples if samples.stream not in restored]
        engine.feed(batch)
        for samples in batch.samples:
            if stream := engine.streams.shown.get(samples.stream):
                stream.pace = Pace(engine.clock())
                if samples.at is not None:
                    stream.created = min(stream.created, float(samples.at[0]))

    for piece in range(1, _HISTORY_PIECES + 1):  # the page is answered between pieces
        done = piece / _HISTORY_PIECES
        host.preparing = f"taking in three weeks of generated traffic ({done:.0%})"
        await host.call(feed, (done - 1) * HISTORY)
    host.preparing = None
