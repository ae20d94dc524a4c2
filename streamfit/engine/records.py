"""Every change to a stream that its samples do not make. `Stream.apply` makes and logs them."""

from typing import NamedTuple, TypeAlias

from streamfit.ingest.labels import Labels


class LabelsChanged(NamedTuple):
    labels: Labels
    """Those on which the stream's samples agree."""


class EventRaised(NamedTuple):
    last_event: tuple[float, str] | None
    """The stream's `last_event` after it. An event in old data leaves that as it was."""


class Accepted(NamedTuple):
    """A user has said that the present is normal."""

    in_outage: bool


class MarkedMissing(NamedTuple):
    """Nobody listened between these times of the forecaster, so a silence there is no outage."""

    since: float
    until: float


class Refitted(NamedTuple):
    fit: bytes
    """The window models, as compressed JSON."""


class FlowsExpired(NamedTuple):
    """The flows that are idle at this epoch time end."""

    now: float


class FlowsCut(NamedTuple):
    """The flows that were quiet for longest end, until the others hold this many gaps."""

    most_gaps: int


class Reset(NamedTuple):
    """The state no longer follows from what came before."""

    cause: str


LogRecord: TypeAlias = (
    LabelsChanged
    | EventRaised
    | Accepted
    | MarkedMissing
    | Refitted
    | FlowsExpired
    | FlowsCut
    | Reset
)
