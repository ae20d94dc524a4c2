"""Models of a whole file: the daemon's pipeline, with nothing forgotten."""

import functools
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from streamfit.catalog.inputs import FileData
from streamfit.config.streams import Rules, StreamSettings
from streamfit.drift.event import RegimeChange
from streamfit.engine.document import Description
from streamfit.engine.pipeline import Pipeline, seed_of
from streamfit.errors import FitError
from streamfit.fitting.screen import without_wild
from streamfit.forecast.calendar import WEEK
from streamfit.forecast.forecaster import Forecaster
from streamfit.ingest.arrivals import Prepared
from streamfit.ingest.batch import Batch, Samples, join
from streamfit.ingest.labels import common_labels
from streamfit.models.bursts import Bursts
from streamfit.models.excerpt import Excerpt
from streamfit.models.marginal import Marginal
from streamfit.models.prospect import Prospect
from streamfit.types import Document, Floats
from streamfit.windows.describe import describe_values


def by_stream(batches: Iterable[Batch]) -> Iterator[Samples]:
    """All the samples of each stream, in order of appearance."""
    pieces: dict[str, list[Samples]] = {}
    for batch in batches:
        for samples in batch.samples:
            pieces.setdefault(samples.stream, []).append(samples)
    for name in list(pieces):
        labels = functools.reduce(common_labels, (piece.labels for piece in pieces[name]))
        samples = join(pieces.pop(name))
        samples.labels = labels
        yield samples


class FileStream(Pipeline):
    """All the samples of one stream."""

    def __init__(
        self,
        samples: Samples,
        settings: StreamSettings,
        announce: Callable[[str], None] = lambda model: None,
        warnings: Iterable[str] = (),
    ) -> None:
        """`announce` is told each model before it is fitted."""
        super().__init__(samples.stream, samples.kind, settings, whole_file=True)
        self.take_labels(samples.labels)
        self._announce = announce
        self.derived = self.update(samples, 0.0).derived
        self._warnings = [*warnings, *self.preparation.warnings(), *_wild_values(self.data.values)]

    @property
    def has_flows(self) -> bool:
        return bool(self.preparation.arrivals.flow_summary())

    def _keep(self, prepared: Prepared, changes: list[RegimeChange]) -> None:
        self.data = prepared

    def _describe(self) -> Description:
        entries, warnings = self._fit_models()
        values = self.data.values
        if values.size:
            entries["summary"] = describe_values(values)
            entries["marginal"] = Marginal.from_samples(values).to_document()
        if values.size and self.kind != "duration":
            entries["bursts"] = (bursts := Bursts.from_series(values)) and bursts.to_document()
            entries["excerpt"] = Excerpt.of(self.data.traffic()).to_document()
        if values.size and self.kind == "gap" and not self.hot.forecaster.slots.seen:
            entries["prospect"] = (prospect := _prospect_of(values)) and prospect.to_document()
        if entries.get("tmap"):
            flows = self.preparation.arrivals.flow_summary() or {}
            entries["tmap"]["single_arrival_share"] = flows.get("single_arrival_share", 0.0)
        return Description(entries, list(self._warnings), warnings, time.time())

    def _fit_models(self) -> tuple[Document, list[str]]:
        """Every model that the settings ask for. One that cannot be fitted is a warning."""
        kept = self.data
        data = FileData(
            self.kind, seed_of(self.name), kept.values, kept.flow_gaps, kept.flow_lengths
        )
        entries, warnings = {}, []
        lacking: dict[str, list[str]] = {}
        for entry in self.settings.entries_for(self.kind):
            if not entry.fit or (entry.needs_flows and not self.has_flows):
                continue
            self._announce(entry.name)
            try:
                model = entry.fit(data, self.settings.of(entry))
            except FitError as error:
                lacking.setdefault(str(error).rstrip("."), []).append(entry.name)
                continue
            entries[entry.name] = model and model.to_document()
            if report := getattr(model, "report", None):
                warnings += report.warnings
        warnings += [f"No {' or '.join(names)}: {why}." for why, names in lacking.items()]
        return entries, warnings


def read_streams(
    batches: Iterable[Batch], rules: Rules, announce: Callable[[str], None] = lambda model: None
) -> Iterator[FileStream]:
    """The streams in a file in order of appearance, each followed by its derived rate, if any."""
    for samples in by_stream(batches):
        yield (stream := FileStream(samples, rules(samples.stream), announce))
        if rates := stream.derived:
            rates.labels, warnings = samples.labels, stream.preparation.derived_warnings()
            yield FileStream(rates, rules(rates.stream), announce, warnings)


def _prospect_of(gaps: Floats) -> Prospect | None:
    """For this alone, bare gaps get a clock: their running sum, as in a backtest."""
    # Gaps in a unit other than seconds can add up to centuries, with a fit for each day.
    with np.errstate(over="ignore"):
        older = np.count_nonzero(np.cumsum(gaps[::-1]) > 4 * WEEK)
    gaps = gaps[older:].copy()
    (forecaster := Forecaster("gap")).learn(gaps, np.cumsum(gaps))
    return forecaster.prospect()


def _wild_values(values: Floats) -> Iterator[str]:
    tame = without_wild(values, logs=False)
    if 0 < (count := values.size - tame.size) < tame.size:
        farthest = values.max() if values.max() > tame.max() else values.min()
        some = "One value lies" if count == 1 else f"{count:,} values lie"
        yield (
            f"{some} far outside the range of the others, at {farthest:.6g}; "
            "the summary counts such values, and the autocovariance does not."
        )
