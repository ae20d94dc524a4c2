"""The models of a stream that follow every sample."""

import dataclasses
import zlib

import numpy as np

from streamfit.drift.detector import DriftDetector
from streamfit.drift.event import DriftEvent
from streamfit.engine.settings import StreamSettings
from streamfit.engine.state.parts import Part
from streamfit.fitting.acf.online import OnlineAutocovariance
from streamfit.fitting.mixture.online import OnlineMixture
from streamfit.models.mixture import Family
from streamfit.types import Document, Floats, Kind


def seed_of(name: str) -> int:
    """A stream's seed, the same on every worker."""
    return zlib.crc32(name.encode())


def family_of(kind: Kind) -> Family:
    return "gaussian" if kind == "rate" else "lognormal"


def first_position(kind: Kind) -> int:
    """How many samples come before the first value that is modelled: a gap takes two times."""
    return int(kind == "time")


class OnlineModels:
    """The mixture, the autocovariances and the drift detector, as far as they are switched on."""

    def __init__(self, name: str, kind: Kind, settings: StreamSettings, position: int) -> None:
        """`position` is the count of samples so far, from which drift events are numbered."""
        wanted = settings.models_for(kind)
        self._settings = settings
        self._takes_logs = kind != "rate"
        self.mixture = self.acf = self.log_acf = self.drift = None
        if "mixture" in wanted:
            options = dataclasses.asdict(settings.mixture)
            self.mixture = OnlineMixture(**options, family=family_of(kind), seed=seed_of(name))
        if "acf" in wanted:
            self.acf = OnlineAutocovariance(settings.acf)
        if "log_acf" in wanted:
            self.log_acf = OnlineAutocovariance(settings.acf, logs=True)
        if "drift" in wanted:
            self.drift = DriftDetector(settings.drift, kind, offset=position)

    def detect(self, values: Floats, at: Floats | None) -> list[DriftEvent]:
        return self.drift.update(values, at) if self.drift else []

    def learn(self, values: Floats) -> None:
        if self.acf:
            self.acf.absorb(values)
        if self._takes_logs:
            with np.errstate(divide="ignore"):  # the estimators take -inf as the mark of a zero
                values = np.log(values)
        if self.mixture:
            self.mixture.absorb(values)
        if self.log_acf:
            self.log_acf.absorb(values)

    def forget(self) -> None:
        for estimator in (self.mixture, self.acf, self.log_acf):
            if estimator:
                estimator.forget()

    def entries(self) -> Document:
        """The models that have enough data, under their keys in the document."""
        estimators = {"mixture": self.mixture, "acf": self.acf, "log_acf": self.log_acf}
        entries = {
            key: model.to_document()
            for key, estimator in estimators.items()
            if estimator and (model := estimator.model)
        }
        return entries | ({"drift": self.drift.to_document()} if self.drift else {})

    def parts(self) -> list[Part]:
        return [
            Part.of("mixture", self.mixture, self._settings.mixture),
            Part.of("acf", self.acf, self._settings.acf),
            Part.of("log_acf", self.log_acf, self._settings.acf),
            Part.of("drift", self.drift, self._settings.drift),
        ]
