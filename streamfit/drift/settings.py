"""What a user can set about drift detection."""

from dataclasses import dataclass
from typing import ClassVar

from streamfit.durations import Seconds
from streamfit.errors import InputError
from streamfit.zones import find_zone


@dataclass(frozen=True)
class DriftSettings:
    """The `drift` table of a stream's configuration."""

    SHAPES_STATE: ClassVar[tuple[str, ...]] = ("pinned", "season")

    sensitivity: float = 1.0
    """Higher finds smaller changes sooner, and raises more false alarms."""

    min_effect: float = 0.1
    """The smallest relative change that is worth an event, however certain it is."""

    hold: Seconds = 300.0
    """The least time for which `streamfit_drift_active` stays at 1 after an event."""

    pinned: bool = False
    """Keep the first baseline for good: the stream is drifting until it returns to it."""

    season: Seconds | None = None
    """The length of the stream's cycle, in place of the daily or weekly one that is found."""

    zone: str = "UTC"
    """The time zone whose days and summer time the stream follows, such as "Europe/Berlin"."""

    def __post_init__(self) -> None:
        if not 0.1 <= self.sensitivity <= 10:
            raise InputError("sensitivity must be between 0.1 and 10")
        if not 0 <= self.min_effect <= 100:
            raise InputError("min_effect must be between 0 and 100")
        if not 0 <= self.hold < float("inf"):
            raise InputError("hold must be zero or more seconds")
        if self.season is not None and not 1 <= self.season < float("inf"):
            raise InputError("season must be at least one second")
        try:
            find_zone(self.zone)
        except InputError as error:
            raise InputError(f"zone: {error}") from None

    @property
    def threshold(self) -> float:
        """How many standard deviations make a change certain."""
        return float(5.4 / self.sensitivity**0.5)
