"""The models of a stream that follow every sample."""

import math
import zlib

import numpy as np

from streamfit.catalog.entries import catalog
from streamfit.catalog.entry import Estimator
from streamfit.config.streams import StreamSettings
from streamfit.drift.detector import DriftDetector, Findings
from streamfit.forecast.forecaster import Forecaster, Present
from streamfit.forecast.outlook import Forecast
from streamfit.parts import Part
from streamfit.types import Document, Floats, Kind


def seed_of(name: str) -> int:
    """A stream's seed, the same on every worker."""
    return zlib.crc32(name.encode())


def first_position(kind: Kind) -> int:
    """How many samples come before the first value that is modelled: a gap takes two times."""
    return int(kind == "time")


class OnlineModels:
    """The forecaster, and the estimators and the drift detector as far as they are switched on."""

    def __init__(self, name: str, kind: Kind, settings: StreamSettings, position: int) -> None:
        """`position` is the count of samples so far, from which drift events are numbered."""
        self._settings = settings
        self._takes_logs = kind != "rate"
        self._name, self._kind = name, kind
        self.estimators: dict[str, Estimator] = {}
        """Empty until they are started."""
        self.forecaster = Forecaster(kind, settings.drift.season, settings.drift.zone)
        self.drift = None
        if "drift" in settings.models:
            self.drift = DriftDetector(
                settings.drift, kind, offset=position, forecaster=self.forecaster
            )

    def start_estimators(self) -> None:
        settings, seed = self._settings, seed_of(self._name)
        self.estimators = {
            entry.name: entry.follow(self._kind, settings.of(entry), seed)
            for entry in settings.entries_for(self._kind)
            if entry.follow
        }

    def detect(self, values: Floats, at: Floats | None) -> Findings:
        """Move the forecast on, and look for drift."""
        if self.drift:
            return self.drift.examine(values, at)
        if at is not None:
            self.forecaster.learn(values, at)
        return Findings([], [], [])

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

    def forecast_entry(self) -> Document | None:
        present = self.present()
        return {"cycle": self.forecaster.cycle, **present._asdict()} if present else None

    def learn(self, values: Floats) -> None:
        logs, entries = values, catalog()
        if self._takes_logs:
            with np.errstate(divide="ignore"):  # the estimators take -inf as the mark of a zero
                logs = np.log(values)
        for name, estimator in self.estimators.items():
            estimator.absorb(logs if entries[name].follows_logs else values)

    def forget(self) -> None:
        for estimator in self.estimators.values():
            estimator.forget()

    def entries(self) -> Document:
        """The models that have enough data, under their keys in the document."""
        entries = {
            name: model.to_document()
            for name, estimator in self.estimators.items()
            if (model := estimator.model)
        }
        entries["forecast"] = self.forecast_entry()
        entries["prospect"] = (prospect := self.forecaster.prospect()) and prospect.to_document()
        return entries | ({"drift": self.drift.to_document()} if self.drift else {})

    def watching_parts(self) -> list[Part]:
        """Those that must see each sample when it comes."""
        settings = self._settings.drift
        return [
            Part("forecast", self.forecaster, {"season": settings.season}),
            Part.of("drift", self.drift, settings),
        ]

    def estimator_parts(self) -> list[Part]:
        settings, entries = self._settings, catalog()
        return [
            Part.of(name, estimator, settings.of(entries[name]))
            for name, estimator in self.estimators.items()
        ]
