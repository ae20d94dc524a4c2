"""A Gaussian or lognormal mixture that follows every sample."""

import dataclasses
from collections.abc import Iterator

from streamfit.catalog.entry import Entry, Estimator, ModelMetric
from streamfit.catalog.inputs import FileData
from streamfit.catalog.text import rows
from streamfit.fitting.mixture.settings import MixtureSettings
from streamfit.models.mixture import Family, Mixture
from streamfit.types import Document, Kind


def _family_of(kind: Kind) -> Family:
    return "gaussian" if kind == "rate" else "lognormal"


def _fit(data: FileData, settings: MixtureSettings) -> Mixture:
    from streamfit.fitting.mixture.whole import fit_mixture

    return fit_mixture(data.values_to_fit(), settings, _family_of(data.kind), data.seed)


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
