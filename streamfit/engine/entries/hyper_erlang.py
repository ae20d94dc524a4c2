"""A mixture of Erlang distributions, fitted to the window's summary."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from streamfit.engine.catalog import LENGTHS, Entry, ModelMetric
from streamfit.engine.entries.text import quality, rows
from streamfit.fitting.hyper_erlang.settings import HyperErlangSettings
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.types import Document

if TYPE_CHECKING:
    from streamfit.engine.refits.refit import Refit
    from streamfit.engine.whole_file import FileStream


def _fit(stream: "FileStream", settings: HyperErlangSettings) -> HyperErlang:
    from streamfit.fitting.hyper_erlang.fit import fit_summary
    from streamfit.fitting.summary import Summary

    return fit_summary(Summary.of(stream.values_to_fit()), settings)


def _refit(refit: "Refit", settings: HyperErlangSettings) -> HyperErlang | None:
    from streamfit.fitting.hyper_erlang.fit import fit_summary

    summary, start = refit.windows.summary, refit.start("hyper_erlang")
    return fit_summary(summary, settings, start=start, effort=refit.effort) if summary else None


def _report(entry: Document) -> Iterator[str]:
    yield from quality(entry)
    yield from rows(entry, "weights", "orders", "rates")


def branch_metrics(name: str, label: str) -> tuple[ModelMetric, ModelMetric]:
    return (
        ModelMetric(
            f"{name}_order", f"The number of phases of a {label} branch.", "orders", "branch"
        ),
        ModelMetric(
            f"{name}_rate", f"The rate of each phase of a {label} branch.", "rates", "branch"
        ),
    )


HYPER_ERLANG = Entry(
    "hyper_erlang",
    "Hyper-Erlang",
    HyperErlangSettings,
    fit=_fit,
    load=HyperErlang.from_document,
    refit=_refit,
    kinds=LENGTHS,
    metrics=(
        ModelMetric(
            "hyper_erlang_weight", "The weight of a hyper-Erlang branch.", "weights", "branch"
        ),
        *branch_metrics("hyper_erlang", "hyper-Erlang"),
    ),
    distribution=lambda model: model,
    report=_report,
)
