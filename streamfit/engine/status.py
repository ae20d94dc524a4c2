"""The figures of a stream that cost little to read."""

from typing import NamedTuple, Self

from streamfit.engine.liveness import is_live, outage
from streamfit.engine.refit_history import FEWEST_SAMPLES
from streamfit.engine.stream import Stream
from streamfit.forecast.forecaster import Present
from streamfit.ingest.labels import Labels
from streamfit.types import Kind


class LatestChange(NamedTuple):
    """The latest drift event, or the outage that is going on."""

    aspect: str
    direction: str | None
    ratio: float | None


class Status(NamedTuple):
    stream: str
    kind: Kind
    labels: Labels
    samples: int
    most_samples: int
    last_seen: float
    interval: float
    rate: float
    refit_age: float
    """How long samples have waited for a refit."""
    drift: str | None
    """The detector's state, except that it is "drifting" during a hold or an outage."""
    alerting: bool
    """Whether it drifts in the present, and not in old data that is being replayed."""
    drift_events: int
    spikes: int
    change: LatestChange | None
    present: Present | None

    @classmethod
    def of(cls, stream: Stream, now: float, behind: float = 0.0) -> Self:
        """`behind` is how many of the last seconds' samples we may not have read yet."""
        detector, history, pace = stream.hot.drift, stream.refit, stream.pace
        silence = outage(stream, now - behind)
        held = stream.last_event and now - stream.last_event[0] < stream.settings.drift.hold
        drift = ("drifting" if held or silence else detector.status) if detector else None
        change = LatestChange("level", "down", 0.0) if silence else None
        if detector and (event := detector.last_event) and not change:
            change = LatestChange(event.aspect, event.direction, event.ratio)
        waiting = history.waiting_since if history.regime_samples >= FEWEST_SAMPLES else None
        return cls(
            stream.name,
            stream.kind,
            stream.labels,
            stream.samples,
            stream.most_samples,
            pace.last_seen,
            pace.interval,
            pace.rate(now),
            0.0 if waiting is None else max(now - waiting, 0.0),
            drift,
            drift == "drifting" and bool(held or is_live(stream)),
            detector.event_count if detector else 0,
            detector.spike_count if detector else 0,
            change,
            stream.hot.present(silence),
        )
