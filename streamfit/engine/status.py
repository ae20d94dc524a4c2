"""The figures of a stream that cost nothing to read."""

from typing import NamedTuple, Self

from streamfit.engine.refits.schedule import FEWEST_SAMPLES
from streamfit.engine.stream import Stream
from streamfit.ingest.labels import Labels
from streamfit.types import Kind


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
    """The detector's state, except that "drifting" is held for a while by the wall clock."""
    drift_events: int
    drift_aspect: str | None

    @classmethod
    def of(cls, stream: Stream, now: float) -> Self:
        detector, record, pace = stream.online.drift, stream.refit, stream.pace
        event_time, aspect = stream.last_event or (None, None)
        held = event_time is not None and now - event_time < stream.settings.drift.hold
        waiting = record.waiting_since if record.regime_samples >= FEWEST_SAMPLES else None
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
            None if detector is None else "drifting" if held else detector.status,
            detector.event_count if detector else 0,
            aspect,
        )
