"""A stream against the wall clock: whether it is of the present, and whether it has stopped."""

from streamfit.engine.stream import Stream
from streamfit.types import ARRIVALS

_LIVE_SECONDS = 3600.0
"""Samples that are older when they come are a replay or a backfill, and fire no alert."""
_FRESH_SECONDS = 600.0
"""An event that is older when it is raised is not held."""
_FIRST_DATE = 1e8
"""Earlier times count from some start of their own, and cannot tell a replay."""


def is_live(stream: Stream) -> bool:
    """Whether its latest samples were of the present when they came, and no replay."""
    forecaster = stream.hot.forecaster
    latest = forecaster.slots.last_time / forecaster.time_scale
    return is_fresh(stream, latest, stream.pace.last_seen, _LIVE_SECONDS)


def is_fresh(stream: Stream, time: float, now: float, within: float = _FRESH_SECONDS) -> bool:
    """Whether this time of the stream's is about now."""
    forecaster = stream.hot.forecaster
    interval = float(forecaster.now["span"]) / forecaster.time_scale
    return time < _FIRST_DATE or now - time < within + 2 * interval


def outage(stream: Stream, now: float) -> float:
    """For how many seconds arrivals have been missing, if that is an outage; otherwise 0.

    Silence changes no state, so this is worked out when someone asks.
    """
    detector, pace = stream.hot.drift, stream.pace
    if not detector or stream.kind not in ARRIVALS:
        return 0.0
    silence = now - max(pace.last_seen + 2 * pace.interval, stream.listening_since)
    too_long = silence > 0 and is_live(stream) and detector.level.is_silent_too_long(silence)
    return now - pace.last_seen if too_long else 0.0
