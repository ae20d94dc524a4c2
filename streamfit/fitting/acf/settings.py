"""The settings of the autocovariance."""

from dataclasses import dataclass
from typing import ClassVar

from streamfit.errors import InputError


@dataclass(frozen=True)
class AcfSettings:
    """How far back the autocovariance looks."""

    memory: int = 100_000
    """The number of recent samples described. Samples twice as old have no weight at all."""
    max_lag: int = 16_384
    """The longest lag, in samples. Lags beyond a quarter of the samples at hand are not used."""

    SHAPES_STATE: ClassVar[tuple[str, ...]] = ("memory",)

    def __post_init__(self) -> None:
        if not 256 <= self.memory <= 10**12:
            raise InputError("memory must be between 256 and 1e12 samples")
        if self.max_lag < 1:
            raise InputError("max_lag must be at least 1")
