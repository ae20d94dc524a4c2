"""A general phase-type distribution, which is slow to fit and so off by default."""

import dataclasses
from collections.abc import Iterator

from streamfit.catalog.entry import Entry
from streamfit.catalog.inputs import FileData, WindowData
from streamfit.catalog.text import numbers, quality, rows
from streamfit.fitting.phase_type.settings import PhaseTypeSettings
from streamfit.models.phase_type import PhaseType
from streamfit.types import LENGTHS, Document


def _fit(data: FileData, settings: PhaseTypeSettings) -> PhaseType:
    from streamfit.fitting.phase_type.fit import fit_phase_type

    return fit_phase_type(data.values_to_fit(), **dataclasses.asdict(settings))


def _refit(data: WindowData, settings: PhaseTypeSettings) -> PhaseType | None:
    from streamfit.fitting.phase_type.fit import fit_phase_summary

    summary = data.windows.summary
    start = data.start("phase_type") if data.effort == "warm" else None
    return fit_phase_summary(summary, settings, start=start) if summary else None


def _report(entry: Document) -> Iterator[str]:
    yield f"{entry['form']}, {len(entry['initial'])} phases"
    if "quality" in entry:
        yield from quality(entry)
    yield from rows(entry, "initial")
    yield f"{'diagonal':<13}{numbers(row[i] for i, row in enumerate(entry['matrix']))}"


PHASE_TYPE = Entry(
    "phase_type",
    "Phase-type",
    PhaseTypeSettings,
    fit=_fit,
    refit=_refit,
    kinds=LENGTHS,
    by_default=False,
    distribution=lambda model: model,
    report=_report,
)
