"""The settings of a phase-type fit."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from streamfit.errors import InputError
from streamfit.models.arguments import check_whole

Distance: TypeAlias = Literal["entropy", "pdf", "cdf"]

MOST_PHASES = 64


@dataclass(frozen=True)
class PhaseTypeSettings:
    """The size and form of the model, what its body minimises, and how its tail is fitted."""

    phases: int = 8
    """The number of states, those of the tail included."""
    distance: Distance = "entropy"
    """Relative entropy (maximum likelihood), or the area between densities or (squared) CDFs."""
    tail_phases: int = 0
    """How many of the states follow the tail, by Feldmann and Whitt's recursion."""
    tail_range: tuple[float, ...] | None = None
    """From where to where the tail is matched, in the values' unit. By default it is chosen."""
    pareto_tail: bool = False
    """Replace the tail with a fitted power law first, which carries it beyond the samples."""
    discrete: float | None = None
    """The step of a discrete model. Values are rounded to the nearest step, and at least one."""

    def __post_init__(self) -> None:
        check_whole("phases", self.phases, 1, MOST_PHASES)
        if self.distance not in get_args(Distance):
            raise InputError("distance must be entropy, pdf or cdf")
        check_whole("tail_phases, which are among the phases,", self.tail_phases, 0, self.phases)
        if (self.tail_range is not None or self.pareto_tail) and not self.tail_phases:
            raise InputError("tail_range and pareto_tail need tail_phases of 1 or more")
        if self.tail_range is not None and not (
            len(self.tail_range) == 2 and 0 < self.tail_range[0] < self.tail_range[1] < math.inf
        ):
            raise InputError("tail_range must be two positive numbers, the lower one first")
        if self.discrete is not None and not 0 < self.discrete < math.inf:
            raise InputError("discrete must be a positive step")
