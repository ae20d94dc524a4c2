"""The autocovariance, of the values and of their logarithms, as a sum of AR(1) processes."""

import functools
from collections.abc import Iterator

from streamfit.catalog.entry import Entry, Estimator, ModelMetric
from streamfit.catalog.inputs import FileData
from streamfit.catalog.text import rows
from streamfit.fitting.acf.settings import AcfSettings
from streamfit.models.acf import ARSum
from streamfit.types import LENGTHS, Document, Kind


def _fit(data: FileData, settings: AcfSettings, logs: bool = False) -> ARSum:
    from streamfit.fitting.acf.whole import fit_acf

    return fit_acf(data.values_to_fit(), max_lag=settings.max_lag, log=logs)


def _follow(kind: Kind, settings: AcfSettings, seed: int, logs: bool = False) -> Estimator:
    from streamfit.fitting.acf.online import OnlineAutocovariance

    return OnlineAutocovariance(settings, logs=logs)


def _report(entry: Document) -> Iterator[str]:
    yield f"Hurst {entry['hurst']:.2f}, white noise {entry['noise']:.5g}"
    yield from rows(entry, "coefficients", "variances")


_HURST = "The Hurst exponent: 0.5 without long memory, towards 1 with it."

ACF = Entry(
    "acf",
    "AR(1) sum",
    AcfSettings,
    fit=_fit,
    follow=_follow,
    metrics=(
        ModelMetric("hurst", _HURST, "hurst", headline=True),
        ModelMetric("acf_noise", "The white-noise variance of the AR(1) sum.", "noise"),
        ModelMetric(
            "acf_coefficient", "The coefficient of an AR(1) component.", "coefficients", "component"
        ),
        ModelMetric(
            "acf_variance", "The variance of an AR(1) component.", "variances", "component"
        ),
    ),
    report=_report,
)

LOG_ACF = Entry(
    "log_acf",
    "AR(1) sum of ln x",
    AcfSettings,
    fit=functools.partial(_fit, logs=True),
    follow=functools.partial(_follow, logs=True),
    kinds=LENGTHS,
    shares_table="acf",
    follows_logs=True,
    report=_report,
)
