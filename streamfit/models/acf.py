"""Autocovariance as that of a sum of independent AR(1) processes and white noise."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import InputError
from streamfit.models.arguments import set_read_only
from streamfit.types import Document, Floats


@dataclass(frozen=True, eq=False)
class ARSum:
    """cov(k) = sum_i variances_i * coefficients_i^k, and cov(0) adds `noise`.

    Independent samples have no terms at all, and a constant stream has no noise either.
    """

    coefficients: Floats
    """Increasing, each in [0, 1)."""
    variances: Floats
    noise: float = 0.0
    hurst: float = 0.5
    """Estimated from the samples, not from the terms: 0.5 is short memory, near 1 is long."""

    def __post_init__(self) -> None:
        for name in ("coefficients", "variances"):
            set_read_only(self, **{name: np.array(getattr(self, name), np.float64)})

    @property
    def variance(self) -> float:
        """cov(0)."""
        return float(self.variances.sum()) + self.noise

    def covariance(self, lags: ArrayLike) -> Floats:
        """The autocovariance at lags counted in samples."""
        distance = np.abs(np.asarray(lags, np.float64))
        terms = self.coefficients ** distance[..., None] @ self.variances
        result: Floats = terms + self.noise * (distance == 0)
        return result

    def correlation(self, lags: ArrayLike) -> Floats:
        """The autocorrelation. A constant stream counts as uncorrelated."""
        if self.variance == 0:
            return np.where(np.asarray(lags) == 0, 1.0, 0.0)[()]
        return self.covariance(lags) / self.variance

    def to_document(self) -> Document:
        """The entry under `acf` or `log_acf`."""
        return {
            "coefficients": self.coefficients.tolist(),
            "variances": self.variances.tolist(),
            "noise": self.noise,
            "hurst": self.hurst,
        }

    @classmethod
    def from_document(cls, entry: Document) -> Self:
        """The inverse of `to_document`."""
        try:
            table = np.array([entry["coefficients"], entry["variances"]], np.float64)
        except (KeyError, TypeError, ValueError, OverflowError):
            table = np.empty(0)
        if table.ndim != 2 or not np.isfinite(table).all():
            raise InputError("coefficients and variances must be equally long lists of numbers")
        try:
            noise, hurst = float(entry.get("noise", 0)), float(entry.get("hurst", 0.5))
        except (TypeError, ValueError, OverflowError):
            raise InputError("noise and hurst must be numbers") from None
        coefficients, variances = table
        if ((coefficients < 0) | (coefficients >= 1)).any():
            raise InputError("coefficients must be at least 0 and below 1")
        if (variances < 0).any() or not 0 <= noise < np.inf:
            raise InputError("variances and noise must be finite and not negative")
        if not 0 <= hurst <= 1:
            raise InputError("hurst must be between 0 and 1")
        order = np.argsort(coefficients)
        return cls(coefficients[order], variances[order], noise, hurst)
