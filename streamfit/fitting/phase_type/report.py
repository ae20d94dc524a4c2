"""How good a phase-type fit is."""

from dataclasses import dataclass, replace

import numpy as np

from streamfit.fitting.phase_type.target import Target
from streamfit.fitting.quality import assess
from streamfit.fitting.summary import Summary
from streamfit.models.phase_type import PhaseType
from streamfit.types import Floats


def log_likelihood(model: PhaseType, target: Target) -> float:
    """Per sample, with each bin as two points that have its mean and variance."""
    bins = target.bins
    points = bins.means * (1 + np.array([[-1], [1]]) * np.sqrt(bins.spreads))
    if target.discrete:
        points = np.maximum(np.round(points), 1)
    logs = np.maximum(model.logpdf(points * target.unit), np.log(np.finfo(np.float64).tiny))
    return float(logs.mean(axis=0) @ target.shares)


def reported(model: PhaseType, target: Target, warnings: list[str]) -> PhaseType:
    """The model with its report. That of a given distribution has a window of 0."""
    summary = Summary(target.bins.counts, target.bins.means * target.unit, target.bins.spreads)
    marginal = _Staircase(model, target.unit) if target.discrete else model
    report = assess("phase-type", marginal, summary, log_likelihood(model, target))
    window = 0 if target.exact else report.window
    return replace(
        model, report=replace(report, window=window, warnings=(*warnings, *report.warnings))
    )


@dataclass(frozen=True)
class _Staircase:
    """A discrete model whose CDF can be compared with the samples' at both corners of a jump."""

    model: PhaseType
    step: float

    def cdf(self, x: Floats) -> Floats:
        steps = np.round(x / self.step)
        lower_corner = np.append(steps[:-1] == steps[1:], False)
        return self.model.cdf((steps - lower_corner) * self.step)

    def ppf(self, q: Floats) -> Floats:
        return self.model.ppf(q)

    def moment(self, order: int) -> float:
        return self.model.moment(order)
