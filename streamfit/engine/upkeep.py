"""What happens to a stream apart from its samples: new settings, idle flows, expiry, controls."""

import logging

from streamfit.config.streams import settings_checksum
from streamfit.engine.engine import Engine
from streamfit.engine.liveness import outage
from streamfit.engine.records import Accepted, FlowsExpired
from streamfit.engine.stream import Stream

log = logging.getLogger(__name__)

_PATIENCE_A_STREAM = 0.005
"""Seconds. The more streams there are, the longer a source takes to come round to one again."""


def reconfigure(engine: Engine, stream: Stream) -> None:
    """Bring the stream in line with the engine's rules."""
    settings = engine.rules(stream.name)
    if stream not in engine.streams or settings == stream.settings:
        return
    engine.advance(stream)
    engine.counts["resets"] += stream.reconfigure(settings)
    engine.count_flows(stream)
    engine.touch(stream)
    if stream.refit.settings != settings_checksum(settings):
        engine.want_refit(stream)


def accept(engine: Engine, stream: Stream) -> None:
    """Take the stream's present as normal, and end the hold of its latest event."""
    engine.advance(stream)
    stream.apply(Accepted(in_outage=outage(stream, engine.clock()) > 0))
    engine.touch(stream)


def delete(engine: Engine, stream: Stream) -> None:
    """Forget the stream, in memory now and in the store at the next checkpoint."""
    engine.forget(stream, for_good=True)


def expire_idle(
    engine: Engine, stream: Stream, expire_after: float | None, behind: float = 0.0
) -> None:
    """Expire the stream if it has been silent for that long, or else close its idle flows.

    The last `behind` seconds are no silence, since its source has yet to read them.
    """
    if stream not in engine.streams:
        return
    if stream.outage_seen <= stream.pace.last_seen and outage(stream, engine.clock() - behind):
        stream.outage_seen = engine.clock()
        log.warning("drift in %r: arrivals have stopped", stream.name)
        engine.touch(stream)
    # The timer is proof against a wall clock that jumps. For the time before a start there is only
    # the wall clock, which may have been wrong just then, so it must still agree.
    silence = max(engine.timer() - stream.heard - behind, 0.0)
    by_the_wall = engine.clock() - stream.pace.last_seen
    if expire_after and silence > expire_after and not 0 <= by_the_wall <= expire_after:
        delete(engine, stream)
        engine.counts["expired"] += 1
        log.info("the stream %r expired after %.0f s of silence", stream.name, silence)
    elif stream.refit.has_unfitted_samples and silence > (
        3 * stream.pace.interval + _PATIENCE_A_STREAM * len(engine.streams)
    ):  # the samples that its refit waited for are not coming
        engine.want_refit(stream)
    elif stream.preparation.arrivals.open_flows and engine.advance(stream):
        flows = stream.preparation.arrivals.open_flows
        stream.apply(FlowsExpired(stream.pace.last_seen + silence))
        if stream.preparation.arrivals.open_flows != flows:
            engine.count_flows(stream)
            engine.want_refit(stream)
            engine.touch(stream)
