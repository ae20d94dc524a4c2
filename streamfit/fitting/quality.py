"""How close a fitted marginal distribution is to the samples, and when to warn about it."""

import math
from dataclasses import replace
from typing import Protocol

import numpy as np

from streamfit.fitting.summary import Summary
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.models.report import FitReport
from streamfit.types import Floats

_PERCENTILES = np.array([0.99, 0.999])
_CDF_RESOLUTION = 1 / 1024
_FEW_SAMPLES = 30

_POOR_CDF_DISTANCE = 0.1
_POOR_P99, _POOR_P999, _POOR_SECOND_MOMENT = 1.33, 1.5, 2.0
"""The factors, either way, by which a model may miss before it is called poor."""
_TAIL_SAMPLES = 30
"""A percentile is judged only with this many samples beyond it."""


class Distribution(Protocol):
    """What a marginal needs in order to be assessed."""

    def cdf(self, x: Floats, /) -> Floats: ...
    def ppf(self, q: Floats, /) -> Floats: ...
    def moment(self, order: int, /) -> float: ...


def assess(name: str, marginal: Distribution, summary: Summary, log_likelihood: float) -> FitReport:
    """The report on a fit to `summary`. `name` is what a warning calls the model."""
    positive = summary.without_zeros()
    with np.errstate(all="ignore"):
        p99, p999 = np.log(marginal.ppf(_PERCENTILES)) - np.log(positive.quantile(_PERCENTILES))
        moments = [_log_moment(marginal, k) - summary.log_moment(k) for k in (1, 2, 3)]
    report = FitReport(
        window=round(summary.count),
        log_likelihood=float(log_likelihood),
        cdf_distance=_cdf_distance(marginal, positive),
        moment_errors=tuple(_relative_error(log_ratio) for log_ratio in moments),
        p99_error=_relative_error(p99),
        p999_error=_relative_error(p999),
    )
    if summary.count < _FEW_SAMPLES:
        samples = "1 sample" if report.window == 1 else f"{report.window} samples"
        return replace(report, warnings=(f"The {name} fit rests on only {samples}.",))
    if faults := _faults(report):
        return replace(report, warnings=(f"The {name} fit is poor: {'; '.join(faults)}.",))
    return report


def _log_moment(marginal: Distribution, order: int) -> float:
    if isinstance(marginal, HyperErlang):
        return marginal.log_moment(order)
    return float(np.log(marginal.moment(order)))


def _relative_error(log_ratio: float) -> float:
    """model / sample - 1, capped so that a document can hold it."""
    return math.expm1(log_ratio if log_ratio < 690 else 690)


def _cdf_distance(marginal: Distribution, summary: Summary) -> float:
    """The Kolmogorov-Smirnov distance, skipping corners between which the CDF hardly moves."""
    x, levels = summary.steps
    moves = np.diff(np.floor(levels / _CDF_RESOLUTION)) > 0
    kept = np.append(moves, True) | np.append(True, moves)
    return float(np.abs(marginal.cdf(x[kept]) - levels[kept]).max())


def _faults(report: FitReport) -> list[str]:
    """The misses that matter and that chance does not explain."""
    faults = []
    if report.cdf_distance > max(_POOR_CDF_DISTANCE, 1.63 / math.sqrt(report.window)):
        faults.append(f"its CDF is off by up to {report.cdf_distance:.2f}")
    for what, error, factor, tail in (
        ("99th percentile", report.p99_error, _POOR_P99, 0.01),
        ("99.9th percentile", report.p999_error, _POOR_P999, 0.001),
        ("second moment", report.moment_errors[1], _POOR_SECOND_MOMENT, 0.01),
    ):
        if report.window * tail >= _TAIL_SAMPLES and not 1 / factor <= 1 + error <= factor:
            size = f"{abs(error):.0%}" if error < 9 else f"{1 + error:.3g} times"
            faults.append(f"its {what} is {size} too {'high' if error > 0 else 'low'}")
    return faults
