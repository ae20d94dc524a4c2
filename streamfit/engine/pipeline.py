"""The one way from samples to a document, for a live stream and for a file."""

import zlib
from abc import ABC, abstractmethod
from typing import NamedTuple

from streamfit.config.streams import StreamSettings
from streamfit.drift.event import DriftEvent, RegimeChange
from streamfit.engine.document import Description, assemble
from streamfit.engine.hot import HotPart, first_position
from streamfit.engine.labels import combined_labels
from streamfit.engine.preparation import Preparation
from streamfit.errors import InputError
from streamfit.ingest.arrivals import Prepared
from streamfit.ingest.batch import Samples
from streamfit.ingest.labels import Labels
from streamfit.types import Document, Kind


def seed_of(name: str) -> int:
    """A stream's seed, the same on every worker."""
    return zlib.crc32(name.encode())


class Update(NamedTuple):
    """What came of some samples."""

    events: list[DriftEvent]
    spikes: list[DriftEvent]
    late: int
    refused_flows: int
    derived: Samples | None
    """Samples for the rate stream that is derived from this one."""


class Pipeline(ABC):
    """Its two kinds differ only in what they keep of the values: windows, or all of them."""

    labels: Labels

    def __init__(
        self,
        name: str,
        kind: Kind,
        settings: StreamSettings,
        position: int = 0,
        whole_file: bool = False,
    ) -> None:
        self.name, self.kind, self.settings = name, kind, settings
        self.samples = 0
        self.preparation = Preparation(kind, settings, seed_of(name), whole_file)
        self.hot = HotPart(kind, settings, position or first_position(kind))
        self.take_labels(None)

    def take_labels(self, from_source: Labels | None) -> None:
        """Lay the configured labels over these. They decide which holidays the stream keeps."""
        self.labels = combined_labels(from_source, self.settings.labels)
        self.hot.forecaster.keep_holidays(self.settings.holidays_of(self.name, self.labels))

    def update(self, samples: Samples, now: float) -> Update:
        """Model the samples, which came at the epoch time `now`."""
        # 1. Make them values, in order and with their times.
        derived = self.preparation.derive(samples)
        prepared = self.preparation.push(samples, now)
        self.samples += len(samples.values) - prepared.late
        # 2. Move the forecast on, and look for drift.
        times = prepared.times()
        if times is None and self.settings.drift.season and self.hot.drift and prepared.values.size:
            raise InputError(
                f"a season needs the time of every sample of {self.name!r}: at= or a time column"
            )
        found = self.hot.detect(prepared.values, times)
        # 3. Keep them for the other models.
        self._keep(prepared, found.regime_changes)
        return Update(found.events, found.spikes, prepared.late, prepared.refused, derived)

    def document(self) -> Document:
        kept = self._describe()
        entries = {"labels": dict(self.labels), **self.hot.entries(), **kept.entries}
        if entries.get("tmap"):
            entries["tmap"]["flows"] = self.preparation.arrivals.flow_summary()
        return assemble(self.name, self.kind, self.samples, kept._replace(entries=entries))

    @abstractmethod
    def _keep(self, prepared: Prepared, changes: list[RegimeChange]) -> None:
        """Take values that the hot part has just seen, and the changes that it found in them."""

    @abstractmethod
    def _describe(self) -> Description:
        """The summary and the models of the values that were kept."""
