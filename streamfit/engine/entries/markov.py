"""The Markovian arrival process (MAP) of a stream's gaps, and the transient one (TMAP) of flows."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

from streamfit.engine.catalog import ARRIVALS, Entry, ModelMetric
from streamfit.engine.entries.hyper_erlang import branch_metrics
from streamfit.engine.entries.text import quality, rows
from streamfit.fitting.markov.settings import MarkovSettings
from streamfit.models.map import MAP
from streamfit.models.tmap import TMAP
from streamfit.types import Document

if TYPE_CHECKING:
    from streamfit.engine.refits.refit import Refit
    from streamfit.engine.whole_file import FileStream


def _fit_map(stream: "FileStream", settings: MarkovSettings) -> MAP:
    from streamfit.fitting.markov.fit import fit_map

    return fit_map(stream.values_to_fit(), **dataclasses.asdict(settings))


def _refit_map(refit: "Refit", settings: MarkovSettings) -> MAP:
    from streamfit.fitting.markov.fit import refit_map

    start, hint = refit.start("map"), refit.latest("hyper_erlang")
    return refit_map(refit.windows.recent, settings, start=start, effort=refit.effort, hint=hint)


def _fit_tmap(stream: "FileStream", settings: MarkovSettings) -> TMAP:
    from streamfit.fitting.markov.fit import fit_tmap

    stream.values_to_fit()
    return fit_tmap(stream.flow_gaps, stream.flow_lengths, **dataclasses.asdict(settings))


def _refit_tmap(refit: "Refit", settings: MarkovSettings) -> TMAP | None:
    from streamfit.fitting.markov.fit import refit_tmap

    gaps, lengths = refit.windows.flow_gaps, refit.windows.flow_lengths
    if not lengths.size:
        return None
    return refit_tmap(gaps, lengths, settings, start=refit.start("tmap"), effort=refit.effort)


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
    load=MAP.from_document,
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
    load=TMAP.from_document,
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
