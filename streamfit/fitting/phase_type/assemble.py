"""From a body and a tail in the target's unit to the user's model, and back."""

import numpy as np

from streamfit.errors import FitError
from streamfit.fitting.phase_type.canonical import Canonical
from streamfit.fitting.phase_type.tail import Tail
from streamfit.fitting.phase_type.target import Target
from streamfit.models.phase_type import PhaseType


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
