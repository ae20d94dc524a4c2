"""A mixture of Erlang distributions, fitted to the window's summary."""

from collections.abc import Iterator

from streamfit.catalog.entry import Entry, ModelMetric
from streamfit.catalog.inputs import FileData, WindowData
from streamfit.catalog.text import quality, rows
from streamfit.fitting.hyper_erlang.settings import HyperErlangSettings
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.types import LENGTHS, Document


def _fit(data: FileData, settings: HyperErlangSettings) -> HyperErlang:
    from streamfit.fitting.hyper_erlang.fit import fit_summary
    from streamfit.fitting.summary import Summary

    return fit_summary(Summary.of(data.values_to_fit()), settings)


def _refit(data: WindowData, settings: HyperErlangSettings) -> HyperErlang | None:
    from streamfit.fitting.hyper_erlang.fit import fit_summary

    summary, start = data.windows.summary, data.start("hyper_erlang")
    return fit_summary(summary, settings, start=start, effort=data.effort) if summary else None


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
