"""A stream's hot part: what must see each sample when it comes, and so stays in memory."""

import math

from streamfit.config.streams import StreamSettings
from streamfit.drift.detector import DriftDetector, Findings
from streamfit.forecast.calendar import DAY, HOUR
from streamfit.forecast.forecaster import Forecaster, Present
from streamfit.forecast.outlook import Forecast
from streamfit.parts import Part
from streamfit.types import Document, Floats, Kind

_AHEAD = {"1h": HOUR, "6h": 6 * HOUR, "1d": DAY}
"""The times for which a document gives the level to expect."""


def first_position(kind: Kind) -> int:
    """How many samples come before the first value that is modelled: a gap takes two times."""
    return int(kind == "time")


class HotPart:
    """The forecaster, and the drift detector if it is switched on."""

    __slots__ = ("_settings", "drift", "forecaster", "position")

    def __init__(self, kind: Kind, settings: StreamSettings, position: int) -> None:
        self._settings = settings.drift
        self.position = position
        """The count of samples up to the latest value, by which drift events are numbered."""
        self.forecaster = Forecaster(kind, settings.drift.season, settings.drift.zone)
        self.drift = None
        if "drift" in settings.models:
            self.drift = DriftDetector(
                settings.drift, kind, offset=position, forecaster=self.forecaster
            )

    def detect(self, values: Floats, at: Floats | None) -> Findings:
        """Move the forecast on, and look for drift."""
        if self.drift and values.size:
            found = self.drift.examine(values, at)
        else:
            found = Findings([], [], [])
            if at is not None and values.size:
                self.forecaster.learn(values, at)
        self.position += values.size
        return found

    def present(self, silence: float = 0.0) -> Present | None:
        """The level and what is expected of it, after an outage of so many seconds if any."""
        held = self.drift.level.held_baseline if self.drift else math.nan
        time = self.forecaster.time + silence if silence else None
        present = self.forecaster.present(held, time)
        return present._replace(level=0.0) if present and silence else present

    def forecast(self) -> Forecast:
        """A copy that any thread can read. It raises FitError while there is no history."""
        events = self.drift.events if self.drift else []
        return Forecast(
            self.forecaster, [e.started for e in events if e.started and e.aspect == "level"]
        )

    def entries(self) -> Document:
        """Its part of the document."""
        present, prospect = self.present(), self.forecaster.prospect()
        return {
            "drift": self.drift and self.drift.to_document(),
            "forecast": present and self._forecast_entry(present),
            "prospect": prospect and prospect.to_document(),
        }

    def _forecast_entry(self, present: Present) -> Document:
        forecaster = self.forecaster
        known = _AHEAD if forecaster.now["taken"] else {}
        ahead = {name: forecaster.level_in(lead)._asdict() for name, lead in known.items()}
        about = {"cycle": forecaster.cycle, "trend": forecaster.growth}
        return about | present._asdict() | {"ahead": ahead}

    def parts(self) -> list[Part]:
        return [
            Part("forecast", self.forecaster, {"season": self._settings.season}),
            Part.of("drift", self.drift, self._settings),
        ]
