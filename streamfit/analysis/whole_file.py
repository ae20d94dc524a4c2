"""Models of a whole file: the daemon's parsers and fitters, with nothing forgotten."""

import dataclasses
import functools
import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from streamfit.catalog.inputs import FileData
from streamfit.config.streams import Rules, StreamSettings
from streamfit.engine.document import assemble
from streamfit.engine.labels import combined_labels
from streamfit.engine.online import OnlineModels, first_position, seed_of
from streamfit.errors import FitError, InputError
from streamfit.fitting.screen import without_wild
from streamfit.forecast.calendar import WEEK
from streamfit.forecast.forecaster import Forecaster
from streamfit.ingest.arrival_rate import ArrivalRate
from streamfit.ingest.arrivals import Arrivals
from streamfit.ingest.batch import Batch, Samples, join
from streamfit.ingest.counters import CounterRate
from streamfit.ingest.labels import common_labels
from streamfit.models.bursts import Bursts
from streamfit.models.excerpt import Excerpt, Traffic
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


def read_streams(batches: Iterable[Batch], rules: Rules) -> Iterator["FileStream"]:
    """The streams in a file in order of appearance, each followed by its derived rate, if any."""
    for samples in by_stream(batches):
        settings = rules(samples.stream)
        yield FileStream(samples, settings)
        if settings.arrival_rate and samples.kind in ("gap", "time"):
            meter = ArrivalRate(settings.arrival_rate, settings.clock, whole_file=True)
            rates = join([meter.push(samples), meter.finish()])
            rates.labels = samples.labels
            yield FileStream(rates, rules(rates.stream), meter.warnings())


def _wild_values(values: Floats) -> Iterator[str]:
    tame = without_wild(values, logs=False)
    if 0 < (count := values.size - tame.size) < tame.size:
        farthest = values.max() if values.max() > tame.max() else values.min()
        some = "One value lies" if count == 1 else f"{count:,} values lie"
        yield (
            f"{some} far outside the range of the others, at {farthest:.6g}; "
            "the summary counts such values, and the autocovariance does not."
        )


class FileStream:
    """All the samples of one stream."""

    def __init__(
        self, samples: Samples, settings: StreamSettings, warnings: Iterable[str] = ()
    ) -> None:
        self.name, self.kind, self.settings = samples.stream, samples.kind, settings
        self.labels = combined_labels(samples.labels, settings.labels)
        self._count = len(samples.values)
        self._warnings = list(warnings)
        if settings.counter and self.kind == "rate":
            counter = CounterRate(settings.counter)
            samples = counter.push(samples, final=True)
            self._warnings += counter.warnings()
        seed = self.seed = seed_of(self.name)
        self._arrivals = Arrivals(self.kind, settings.clock, settings.flows, seed, whole_file=True)
        self._arrivals.push(samples, 0.0)
        self._data = self._arrivals.finish()
        self._warnings += self._arrivals.warnings()
        self.values = self._data.values
        """What the models describe: gaps, where the samples are times."""
        at = self._data.at
        timed = at is not None and at.any() and np.all(at >= 0)  # a clock may start at 0
        self.times = at if timed else self._data.received
        """Of each value, if the file has a clock."""
        self.traffic = Traffic(self.values, self._data.took, self._data.sizes)
        self.flow_gaps, self.flow_lengths = self._data.flow_gaps, self._data.flow_lengths
        self.has_flows = bool(self._arrivals.flow_summary())
        self._warnings += _wild_values(self.values)

    def document(self, announce: Callable[[str], None] = lambda model: None) -> Document:
        """Fit every model that the settings ask for. One that cannot be fitted is a warning."""
        entries: Document = {"labels": dict(self.labels)}
        lacking: dict[str, list[str]] = {}
        warnings = list(self._warnings)
        data = FileData(self.kind, self.seed, self.values, self.flow_gaps, self.flow_lengths)
        for entry in self.settings.entries_for(self.kind):
            announce(key := entry.name)
            if entry.needs_flows and not self.has_flows:
                continue
            try:
                model = entry.fit(data, self.settings.of(entry)) if entry.fit else self.online.drift
            except FitError as error:
                lacking.setdefault(str(error).rstrip("."), []).append(key)
                continue
            entries[key] = model and model.to_document()
            if report := getattr(model, "report", None):
                warnings += report.warnings
        warnings += [f"No {' or '.join(keys)}: {why}." for why, keys in lacking.items()]
        if entries.get("tmap"):
            entries["tmap"]["flows"] = flows = self._arrivals.flow_summary() or {}
            entries["tmap"]["single_arrival_share"] = flows.get("single_arrival_share", 0.0)
        if self.values.size:
            entries["summary"] = describe_values(self.values)
            entries["marginal"] = Marginal.from_samples(self.values).to_document()
            bursts = None if self.kind == "duration" else Bursts.from_series(self.values)
            entries["bursts"] = bursts and bursts.to_document()
        if self.values.size and self.kind != "duration":
            entries["excerpt"] = Excerpt.of(self.traffic).to_document()
            entries["prospect"] = (prospect := self._prospect()) and prospect.to_document()
        entries["forecast"] = self.online.forecast_entry()
        entries["input_warnings"] = list(self._warnings)
        return assemble(self.name, self.kind, self._count, time.time(), entries, warnings)

    def _prospect(self) -> Prospect | None:
        """For this alone, bare gaps get a clock: their running sum, as in a backtest."""
        forecaster = self.online.forecaster
        if self.kind == "gap" and not forecaster.slots.seen:
            # Gaps in a unit other than seconds can add up to centuries, with a fit for each day.
            with np.errstate(over="ignore"):
                older = np.count_nonzero(np.cumsum(self.values[::-1]) > 4 * WEEK)
            gaps = self.values[older:].copy()
            (forecaster := Forecaster("gap")).learn(gaps, np.cumsum(gaps))
        return forecaster.prospect()

    @functools.cached_property
    def online(self) -> OnlineModels:
        """The forecast and the drift detector after the whole file, as in the daemon."""
        settings, at = self.settings, self.times
        watched = tuple(name for name in settings.models if name == "drift")
        if settings.drift.season and watched and at is None:
            raise InputError(
                f"a season needs the time of every sample of {self.name!r}: at= or a time column"
            )
        settings = dataclasses.replace(settings, models=watched)
        online = OnlineModels(self.name, self.kind, settings, first_position(self.kind))
        online.detect(self.values, at)
        return online
