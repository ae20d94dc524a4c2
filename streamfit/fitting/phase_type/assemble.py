"""From a body and a tail in the target's unit to the user's model with its report, and back."""

from dataclasses import dataclass, replace

import numpy as np

from streamfit.errors import FitError
from streamfit.fitting.phase_type.canonical import Canonical
from streamfit.fitting.phase_type.tail import Tail
from streamfit.fitting.phase_type.target import Target
from streamfit.fitting.quality import assess
from streamfit.fitting.summary import Summary
from streamfit.models.phase_type import PhaseType
from streamfit.types import Floats


def assemble(body: Canonical, tail: Tail, target: Target) -> PhaseType:
    """Figure 5 of the paper: the body's phases in a row, and then the tail's side by side."""
    initial = np.append(body.initial * (1 - tail.weights.sum()), tail.weights)
    rates = np.append(body.rates, tail.rates)
    with np.errstate(over="ignore"):
        leaving = -np.expm1(-rates) if target.discrete else rates / target.unit
    if not np.isfinite(leaving).all():
        raise FitError("the values are too small for their rates to be held in a float")
    if target.discrete:  # as the diagonal will hold it, so that the rows sum to exactly 1
        leaving = np.maximum(1 - (1 - leaving), 2.0**-53)
    onward = np.where(np.arange(len(rates) - 1) < len(body.rates) - 1, leaving[:-1], 0.0)
    matrix = np.diag(onward, 1) + np.diag(target.discrete - leaving)
    return PhaseType(initial, matrix, target.unit if target.discrete else None)


def body_of(model: PhaseType, target: Target) -> Canonical | None:
    """The body of a model that `assemble` made, if it has the target's form."""
    if model.step != (target.unit if target.discrete else None):
        return None
    size = int(np.argmin(np.append(model.matrix.diagonal(1) > 0, False))) + 1
    initial, diagonal = model.initial[:size] + 1e-12, model.matrix.diagonal()[:size]
    rates = -np.log(diagonal + 1e-17) if target.discrete else -diagonal * target.unit
    return Canonical(initial / initial.sum(), np.sort(rates))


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
