"""Gaussian and lognormal mixtures."""

import math
from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import logsumexp, ndtr, ndtri

from streamfit.errors import InputError
from streamfit.jit import kernel
from streamfit.models.arguments import as_count, set_read_only
from streamfit.types import Document, Floats, Seed

Family: TypeAlias = Literal["gaussian", "lognormal"]


def check_family(family: object) -> None:
    """Refuse anything but the two families."""
    if family not in ("gaussian", "lognormal"):
        raise InputError(f"family must be 'gaussian' or 'lognormal', not {family!r}")


@dataclass(frozen=True, eq=False)
class Mixture:
    """x, or ln x in the lognormal family, has the density sum_i w_i N(means_i, sigmas_i^2)."""

    family: Family
    weights: Floats
    means: Floats
    sigmas: Floats
    truncations: int = 0
    """How often the recursion left its bounds and started again."""
    zeros: float = 0.0
    """The probability of an exact zero, which no lognormal has. The components share the rest."""
    log_likelihood: float | None = None
    """Per sample, in the stream's unit, zeros aside. Online, of samples not yet fitted to."""

    def __post_init__(self) -> None:
        check_family(self.family)
        for name in ("weights", "means", "sigmas"):
            set_read_only(self, **{name: np.array(getattr(self, name), np.float64)})

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log of the density."""
        points = self._on_gaussian_scale(x)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            heights = np.log(self.weights * (1 - self.zeros) / self.sigmas / math.sqrt(math.tau))
            result: Floats = logsumexp(heights - self._scores(points) ** 2 / 2, axis=-1)
            if self.family == "lognormal":
                result = np.where(points == -np.inf, -np.inf, result - points)[()]
        return result

    def pdf(self, x: ArrayLike) -> Floats:
        """The density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X <= x)."""
        below = ndtr(self._scores(self._on_gaussian_scale(x))) @ self.weights
        return self._with_zeros(below, np.asarray(x) >= 0)

    def sf(self, x: ArrayLike) -> Floats:
        """P(X > x), accurate far into the tail."""
        above = ndtr(-self._scores(self._on_gaussian_scale(x))) @ self.weights
        return self._with_zeros(above, np.asarray(x) < 0)

    def ppf(self, q: ArrayLike) -> Floats:
        """The quantile function; NaN outside [0, 1]."""
        asked = np.asarray(q, np.float64)
        levels = np.where(asked < 0, np.nan, np.maximum(asked - self.zeros, 0) / (1 - self.zeros))
        levels = levels.ravel()
        points = ndtri(levels)
        _invert(np.array([self.weights, self.means, self.sigmas]), levels, points)
        return self._on_own_scale(points).reshape(asked.shape)[()]

    def moment(self, order: int) -> float:
        """E[X^order]; infinite where that is beyond a float."""
        if order < 0 or order != int(order):
            raise InputError("the order of a moment must be a whole number, 0 or more")
        if order == 0:
            return 1.0
        with np.errstate(over="ignore"):
            if self.family == "lognormal":
                moments = np.exp(order * self.means + (order * self.sigmas) ** 2 / 2)
            else:
                lower, moments = np.ones_like(self.means), self.means
                for k in range(1, int(order)):
                    lower, moments = moments, self.means * moments + k * self.sigmas**2 * lower
            used = self.weights > 0
            return float(self.weights[used] @ moments[used]) * (1 - self.zeros)

    def mean(self) -> float:
        """E[X]."""
        return self.moment(1)

    def rvs(self, size: int, rng: Seed = None) -> Floats:
        """Independent draws."""
        generator = np.random.default_rng(rng)
        size = as_count(size)
        chosen = generator.choice(len(self.weights), size, p=self.weights)
        draws = self._on_own_scale(generator.normal(self.means[chosen], self.sigmas[chosen]))
        if self.zeros:
            draws[generator.random(size) < self.zeros] = 0
        return draws

    def to_document(self) -> Document:
        """The entry under `mixture`."""
        return {
            "family": self.family,
            "weights": self.weights.tolist(),
            "means": self.means.tolist(),
            "sigmas": self.sigmas.tolist(),
            "truncations": self.truncations,
            "zeros": self.zeros,
            "log_likelihood": self.log_likelihood,
        }

    @classmethod
    def from_document(cls, entry: Document) -> Self:
        """The inverse of `to_document`. Weights that were rounded are scaled to sum to 1."""
        try:
            table = np.array([entry["weights"], entry["means"], entry["sigmas"]], np.float64)
        except (KeyError, TypeError, ValueError, OverflowError):
            table = np.empty(0)
        if table.ndim != 2 or table.size == 0 or not np.isfinite(table).all():
            raise InputError("weights, means and sigmas must be equally long lists of numbers")
        weights, means, sigmas = table
        total = weights.sum()
        if weights.min() < 0 or abs(total - 1) > 0.01:
            raise InputError("weights must not be negative and must sum to 1")
        if sigmas.min() <= 0:
            raise InputError("sigmas must be positive")
        try:
            truncations, zeros = int(entry.get("truncations", 0)), float(entry.get("zeros", 0))
            fit = entry.get("log_likelihood")
            fit = None if fit is None else float(fit)
        except (TypeError, ValueError, OverflowError):
            raise InputError("truncations, zeros and log_likelihood must be numbers") from None
        family = entry.get("family", "")
        if not 0 <= zeros < 1 or (zeros and family == "gaussian"):
            raise InputError("zeros must be a probability below 1, in a lognormal mixture only")
        if abs(total - 1) > 1e-12:
            weights = weights / total
        return cls(family, weights, means, sigmas, truncations, zeros, fit)

    def _on_gaussian_scale(self, x: ArrayLike) -> Floats:
        points = np.asarray(x, np.float64)
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(points, 0)) if self.family == "lognormal" else points

    def _on_own_scale(self, points: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(points) if self.family == "lognormal" else points

    def _scores(self, points: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return (points[..., None] - self.means) / self.sigmas

    def _with_zeros(self, probability: Floats, holds_zero: ArrayLike) -> Floats:
        total: Floats = (1 - self.zeros) * probability + self.zeros * np.asarray(holds_zero)
        return np.minimum(total, 1)


@kernel
def _invert(table: Floats, levels: Floats, points: Floats) -> None:
    """Turn each level's standard normal quantile, in `points`, into the mixture's.

    It lies between the components' own quantiles. Newton's method runs on the log of the smaller
    tail, which is nearly straight, and gives way to bisection when it leaves that bracket.
    """
    weights, means, sigmas = table[0], table[1], table[2]
    for i in range(len(levels)):
        if not 0 < levels[i] < 1:
            continue
        side, target = (1.0, levels[i]) if levels[i] <= 0.5 else (-1.0, 1 - levels[i])
        low, high, x = math.inf, -math.inf, 0.0
        for k in range(len(weights)):
            own = means[k] + sigmas[k] * points[i]
            low, high, x = min(low, own), max(high, own), x + weights[k] * own
        for _ in range(200):
            tail = density = 0.0
            for k in range(len(weights)):
                z = (x - means[k]) / sigmas[k]
                tail += weights[k] * math.erfc(-side * z / math.sqrt(2.0)) / 2
                density += weights[k] * math.exp(-z * z / 2) / sigmas[k] / math.sqrt(2 * math.pi)
            miss = side * math.log(tail / target)
            if abs(miss) < 1e-13:
                break
            low, high = (low, x) if miss > 0 else (x, high)
            following = x - miss * tail / density
            if following != x and not low < following < high:
                following = low / 2 + high / 2
            if following == x:
                break
            x = following
        points[i] = x
