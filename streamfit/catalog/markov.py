"""The Markovian arrival process (MAP) of a stream's gaps, and the transient one (TMAP) of flows."""

import dataclasses
from collections.abc import Iterator

from streamfit.catalog.entry import Entry, ModelMetric
from streamfit.catalog.hyper_erlang import branch_metrics
from streamfit.catalog.inputs import FileData, WindowData
from streamfit.catalog.text import quality, rows
from streamfit.fitting.markov.settings import MarkovSettings
from streamfit.models.map import MAP
from streamfit.models.tmap import TMAP
from streamfit.types import ARRIVALS, Document


def _fit_map(data: FileData, settings: MarkovSettings) -> MAP:
    from streamfit.fitting.markov.fit import fit_map

    return fit_map(data.values_to_fit(), **dataclasses.asdict(settings))


def _refit_map(data: WindowData, settings: MarkovSettings) -> MAP:
    from streamfit.fitting.markov.fit import refit_map

    start, hint = data.start("map"), data.latest("hyper_erlang")
    return refit_map(data.windows.recent, settings, start=start, effort=data.effort, hint=hint)


def _fit_tmap(data: FileData, settings: MarkovSettings) -> TMAP:
    from streamfit.fitting.markov.fit import fit_tmap

    data.values_to_fit()
    return fit_tmap(data.flow_gaps, data.flow_lengths, **dataclasses.asdict(settings))


def _refit_tmap(data: WindowData, settings: MarkovSettings) -> TMAP | None:
    from streamfit.fitting.markov.fit import refit_tmap

    gaps, lengths = data.windows.flow_gaps, data.windows.flow_lengths
    if not lengths.size:
        return None
    return refit_tmap(gaps, lengths, settings, start=data.start("tmap"), effort=data.effort)


def _report(entry: Document) -> Iterator[str]:
    yield from quality(entry)
    if flows := entry.get("flows"):
        yield (
            f"{flows['finished']:,} flows, {flows['single_arrival_share']:.0%} of one arrival; "
            f"the others have {entry['mean_length']:.4g} gaps on average"
        )
    yield from rows(entry, "initial", "orders", "rates")
    for index, row in enumerate(entry["transitions"]):
        yield f"{'' if index else 'transitions':<13}" + "".join(f"{p:>11.4f}" for p in row)


MAP_ENTRY = Entry(
    "map",
    "MAP",
    MarkovSettings,
    fit=_fit_map,
    refit=_refit_map,
    kinds=ARRIVALS,
    metrics=branch_metrics("map", "MAP"),
    distribution=MAP.marginal,
    report=_report,
)

# It has no distribution to draw: its gaps are those inside flows, not the stream's.
TMAP_ENTRY = Entry(
    "tmap",
    "TMAP",
    MarkovSettings,
    fit=_fit_tmap,
    refit=_refit_tmap,
    kinds=ARRIVALS,
    needs_flows=True,
    metrics=(
        *branch_metrics("tmap", "TMAP"),
        ModelMetric(
            "tmap_mean_length", "The mean number of gaps in a flow, by the TMAP.", "mean_length"
        ),
    ),
    report=_report,
)
