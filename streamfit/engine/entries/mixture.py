"""A Gaussian or lognormal mixture that follows every sample."""

import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING

from streamfit.engine.catalog import Entry, Estimator, ModelMetric
from streamfit.engine.entries.text import rows
from streamfit.fitting.mixture.settings import MixtureSettings
from streamfit.models.mixture import Family, Mixture
from streamfit.types import Document, Kind

if TYPE_CHECKING:
    from streamfit.engine.whole_file import FileStream


def _family_of(kind: Kind) -> Family:
    return "gaussian" if kind == "rate" else "lognormal"


def _fit(stream: "FileStream", settings: MixtureSettings) -> Mixture:
    from streamfit.fitting.mixture.whole import fit_mixture

    return fit_mixture(stream.values_to_fit(), settings, _family_of(stream.kind), stream.seed)


def _follow(kind: Kind, settings: MixtureSettings, seed: int) -> Estimator:
    from streamfit.fitting.mixture.online import OnlineMixture

    return OnlineMixture(**dataclasses.asdict(settings), family=_family_of(kind), seed=seed)


def _report(entry: Document) -> Iterator[str]:
    of_logs = "; means and sigmas are of ln x" if entry["family"] == "lognormal" else ""
    yield entry["family"] + of_logs
    yield from rows(entry, "weights", "means", "sigmas")


_OF = "of a mixture component; of ln x for a lognormal one."

MIXTURE = Entry(
    "mixture",
    "Mixture",
    MixtureSettings,
    fit=_fit,
    load=Mixture.from_document,
    follow=_follow,
    follows_logs=True,
    metrics=(
        ModelMetric(
            "mixture_truncations_total",
            "Restarts of the recursive EM from a safe point.",
            "truncations",
        ),
        ModelMetric("mixture_weight", "The weight of a mixture component.", "weights", "component"),
        ModelMetric("mixture_mean", f"The mean {_OF}", "means", "component"),
        ModelMetric("mixture_sigma", f"The standard deviation {_OF}", "sigmas", "component"),
    ),
    distribution=lambda model: model,
    report=_report,
)
