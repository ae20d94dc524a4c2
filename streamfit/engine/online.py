"""The models of a stream that follow every sample."""

import zlib

import numpy as np

from streamfit.drift.detector import DriftDetector
from streamfit.drift.event import DriftEvent
from streamfit.engine.catalog import Estimator, catalog
from streamfit.engine.settings import StreamSettings
from streamfit.engine.state.parts import Part, Stateful
from streamfit.types import Document, Floats, Kind


def seed_of(name: str) -> int:
    """A stream's seed, the same on every worker."""
    return zlib.crc32(name.encode())


def first_position(kind: Kind) -> int:
    """How many samples come before the first value that is modelled: a gap takes two times."""
    return int(kind == "time")


class OnlineModels:
    """The catalog's estimators and the drift detector, as far as they are switched on."""

    def __init__(self, name: str, kind: Kind, settings: StreamSettings, position: int) -> None:
        """`position` is the count of samples so far, from which drift events are numbered."""
        self._settings = settings
        self._takes_logs = kind != "rate"
        self.estimators: dict[str, Estimator] = {
            entry.name: entry.follow(kind, settings.of(entry), seed_of(name))
            for entry in settings.entries_for(kind)
            if entry.follow
        }
        self.drift = None
        if "drift" in settings.models:
            self.drift = DriftDetector(settings.drift, kind, offset=position)

    def detect(self, values: Floats, at: Floats | None) -> list[DriftEvent]:
        return self.drift.update(values, at) if self.drift else []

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
        return entries | ({"drift": self.drift.to_document()} if self.drift else {})

    def parts(self) -> list[Part]:
        holders: dict[str, Stateful | None] = {**self.estimators, "drift": self.drift}
        settings, entries = self._settings, catalog()
        return [Part.of(name, held, settings.of(entries[name])) for name, held in holders.items()]
