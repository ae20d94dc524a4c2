"""A stream's cold part: what only documents and refits read, and so can be evicted."""

import numpy as np

from streamfit.catalog.entries import catalog
from streamfit.config.streams import StreamSettings
from streamfit.drift.event import RegimeChange
from streamfit.models.excerpt import Traffic
from streamfit.parts import Part
from streamfit.types import LENGTHS, Document, Kind
from streamfit.windows.windows import Windows


class ColdPart:
    """The windows, and the estimators of the models that follow every sample."""

    __slots__ = ("_kind", "_settings", "estimators", "windows")

    def __init__(self, kind: Kind, settings: StreamSettings, seed: int) -> None:
        self._kind, self._settings = kind, settings
        self.windows = Windows(kind, settings)
        self.estimators = {
            entry.name: entry.follow(kind, settings.of(entry), seed)
            for entry in settings.entries_for(kind)
            if entry.follow
        }

    def learn(self, traffic: Traffic) -> None:
        if not len(traffic):
            return
        values = logs = traffic.values
        if self._kind in LENGTHS:
            with np.errstate(divide="ignore"):  # the estimators take -inf as the mark of a zero
                logs = np.log(values)
        entries = catalog()
        for name, estimator in self.estimators.items():
            estimator.absorb(logs if entries[name].follows_logs else values)
        self.windows.update(values, traffic.took, traffic.sizes)

    def start_regime(self, change: RegimeChange) -> None:
        for estimator in self.estimators.values():
            estimator.forget()
        self.windows.follow(change)

    def entries(self) -> Document:
        """Its part of the document. A model that has too little data is left out."""
        excerpt = self.windows.excerpt()
        models = {name: estimator.model for name, estimator in self.estimators.items()}
        return {
            "summary": self.windows.describe(),
            "excerpt": excerpt and excerpt.to_document(),
            **{name: model.to_document() for name, model in models.items() if model},
        }

    def parts(self) -> list[Part]:
        estimators = [
            Part.of(name, estimator, self._settings.of(catalog()[name]))
            for name, estimator in self.estimators.items()
        ]
        return [*estimators, *self.windows.parts()]
