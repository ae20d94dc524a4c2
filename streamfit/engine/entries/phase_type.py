"""A general phase-type distribution, which is slow to fit and so off by default."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

from streamfit.engine.catalog import LENGTHS, Entry
from streamfit.engine.entries.text import numbers, quality, rows
from streamfit.fitting.phase_type.settings import PhaseTypeSettings
from streamfit.models.phase_type import PhaseType
from streamfit.types import Document

if TYPE_CHECKING:
    from streamfit.engine.refits.refit import Refit
    from streamfit.engine.whole_file import FileStream


def _fit(stream: "FileStream", settings: PhaseTypeSettings) -> PhaseType:
    from streamfit.fitting.phase_type.fit import fit_phase_type

    return fit_phase_type(stream.values_to_fit(), **dataclasses.asdict(settings))


def _refit(refit: "Refit", settings: PhaseTypeSettings) -> PhaseType | None:
    from streamfit.fitting.phase_type.fit import fit_phase_summary

    summary = refit.windows.summary
    start = refit.start("phase_type") if refit.effort == "warm" else None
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
    load=PhaseType.from_document,
    refit=_refit,
    kinds=LENGTHS,
    by_default=False,
    distribution=lambda model: model,
    report=_report,
)
