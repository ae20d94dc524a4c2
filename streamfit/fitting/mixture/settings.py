"""The settings of the mixture."""

from dataclasses import dataclass
from typing import ClassVar, Literal

from streamfit.errors import InputError
from streamfit.models.arguments import check_whole

MOST_CHOSEN = 7
"""Cross-validation chooses among 1 to this many components."""


@dataclass(frozen=True)
class MixtureSettings:
    """How the mixture is sized and how fast it forgets."""

    components: int | None = None
    """A fixed number of components. Left out, cross-validation chooses among 1 to 7."""
    memory: int = 25_000
    """The number of samples over which the weight of the past falls by a factor of e."""
    segment: int = 256
    """The number of samples in one step of the recursion."""
    averaging: Literal["statistics", "parameters"] = "statistics"
    """What a step averages. Averaging parameters is biased on short segments."""
    selection: Literal["likelihood", "er"] = "likelihood"
    """What cross-validation compares: held-out likelihood, or the error of a simulated path."""

    SHAPES_STATE: ClassVar[tuple[str, ...]] = ("components", "memory", "segment")

    def __post_init__(self) -> None:
        if self.components is not None:
            check_whole("components", self.components, 1, 32)
        check_whole("segment", self.segment, 16, 16_384)
        check_whole("memory", self.memory, max(self.segment, 256), 10**12)
        if self.averaging not in ("statistics", "parameters"):
            raise InputError("averaging must be 'statistics' or 'parameters'")
        if self.selection not in ("likelihood", "er"):
            raise InputError("selection must be 'likelihood' or 'er'")
