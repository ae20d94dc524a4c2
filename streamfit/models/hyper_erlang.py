"""The hyper-Erlang distribution: a mixture of Erlang branches."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from streamfit.errors import InputError
from streamfit.models.arguments import as_count, set_read_only
from streamfit.models.report import FitReport
from streamfit.types import Document, Floats, Ints, Seed

MAX_PHASES = 1000
"""The most states that a model may have."""

_LADDER = np.linspace(-6.0, 6.0, 25)
"""Where quantile searches start: standard deviations of ln x around each branch's mean."""
_LOG_TINY, _LOG_HUGE = -745.0, 709.78


@dataclass(frozen=True, eq=False)
class HyperErlang:
    """With probability `weights[m]`, the sum of `orders[m]` exponentials of rate `rates[m]`.

        f(x) = sum_m weights[m] rates[m] (rates[m] x)^(orders[m] - 1) e^(-rates[m] x)
                     / (orders[m] - 1)!

    The methods have the names and meaning of a frozen `scipy.stats` distribution.

    >>> HyperErlang([0.5, 0.5], [1, 3], [1.0, 1.0]).mean()
    2.0
    """

    weights: Floats
    orders: Ints
    rates: Floats
    report: FitReport | None = None

    def __post_init__(self) -> None:
        set_read_only(self, **_checked(self.weights, self.orders, self.rates))

    @property
    def phases(self) -> int:
        """The number of states."""
        return int(self.orders.sum())

    def logpdf(self, x: ArrayLike) -> Floats:
        """The log density, which stays finite far beyond where the density underflows."""
        x = np.asarray(x, dtype=np.float64)
        total = np.full(x.shape, -np.inf)
        with np.errstate(all="ignore"):
            logs = np.log(x)
            constants: Floats = np.log(self.weights) - special.gammaln(self.orders)
            constants += self.orders * np.log(self.rates)
            for constant, order, rate in zip(constants, self.orders, self.rates, strict=True):
                power = (order - 1) * logs if order > 1 else 0.0
                total = np.logaddexp(total, constant + power - rate * x)
        return np.where((x < 0) | (x == np.inf), -np.inf, total)[()]

    def pdf(self, x: ArrayLike) -> Floats:
        """The density."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Floats:
        """P(X <= x)."""
        return self._tail(x, upper=False)

    def sf(self, x: ArrayLike) -> Floats:
        """P(X > x), to full relative precision in the far tail."""
        return self._tail(x, upper=True)

    def ppf(self, q: ArrayLike) -> Floats:
        """The inverse of `cdf`."""
        q = np.asarray(q, dtype=np.float64)
        return self._quantiles(q, 1.0 - q)

    def isf(self, q: ArrayLike) -> Floats:
        """The inverse of `sf`, for tails too small to write as 1 - q."""
        q = np.asarray(q, dtype=np.float64)
        return self._quantiles(1.0 - q, q)

    def moment(self, order: float) -> float:
        """E[X^order]. A branch of r phases has E[X^k] = r (r + 1) ... (r + k - 1) / rate^k."""
        with np.errstate(over="ignore"):
            return float(np.exp(self.log_moment(order)))

    def log_moment(self, order: float) -> float:
        """ln E[X^order], which is finite where the moment itself overflows."""
        if (self.orders[self.weights > 0] + order <= 0).any():
            return np.inf
        with np.errstate(divide="ignore"):
            terms = np.log(self.weights) - order * np.log(self.rates)
        terms += special.gammaln(self.orders + order) - special.gammaln(self.orders)
        return float(np.logaddexp.reduce(terms))

    def mean(self) -> float:
        """E[X]."""
        return float((self.weights * self.orders / self.rates).sum())

    def var(self) -> float:
        """The variance."""
        means = self.orders / self.rates
        with np.errstate(over="ignore"):
            return float(self.weights @ (means / self.rates + (means - self.mean()) ** 2))

    def std(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.var())

    def rvs(self, size: int | tuple[int, ...], rng: Seed = None) -> Floats:
        """Independent draws."""
        generator = np.random.default_rng(rng)
        shape = size if isinstance(size, tuple) else as_count(size)
        branches = generator.choice(self.weights.size, shape, p=self.weights)
        return np.asarray(generator.standard_gamma(self.orders[branches]) / self.rates[branches])

    def matrices(self) -> tuple[Floats, Floats]:
        """The phase-type form (alpha, T): the density is alpha exp(T x) (-T 1)."""
        ends = np.cumsum(self.orders)
        initial = np.zeros(self.phases)
        initial[ends - self.orders] = self.weights
        rates = np.repeat(self.rates, self.orders)
        onward = rates.copy()
        onward[ends - 1] = 0.0
        return initial, np.diag(onward[:-1], 1) - np.diag(rates)

    def to_document(self) -> Document:
        """The entry under `hyper_erlang` in a model document."""
        return {
            "weights": self.weights.tolist(),
            "orders": self.orders.tolist(),
            "rates": self.rates.tolist(),
            **(self.report.to_document() if self.report else {}),
        }

    @classmethod
    def from_document(cls, entry: Document) -> Self:
        """The model in a document's `hyper_erlang` entry."""
        if not isinstance(entry, dict) or not {"weights", "orders", "rates"} <= entry.keys():
            raise InputError("a hyper-Erlang needs weights, orders and rates")
        try:
            report = FitReport.from_document(entry)
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError("the hyper-Erlang's quality figures are malformed") from error
        return cls(entry["weights"], entry["orders"], entry["rates"], report)

    def _tail(self, x: ArrayLike, upper: bool) -> Floats:
        erlang_tail = special.gammaincc if upper else special.gammainc
        with np.errstate(over="ignore"):
            scaled = np.maximum(np.asarray(x, dtype=np.float64), 0.0)[..., None] * self.rates
        tail: Floats = np.minimum(erlang_tail(self.orders, scaled) @ self.weights, 1.0)
        return tail

    def _quantiles(self, below: Floats, above: Floats) -> Floats:
        """Each quantile is found from its smaller tail, which is the one known precisely."""
        x = np.where(below == 0, 0.0, np.where(above == 0, np.inf, np.nan))
        for upper, tail, chosen in ((False, below, below <= 0.5), (True, above, below > 0.5)):
            chosen = chosen & (tail > 0)
            if chosen.any():
                x[chosen] = np.exp(self._invert(np.log(tail[chosen]), upper))
        return x[()]

    @cached_property
    def _landmarks(self) -> Floats:
        """Values of ln x that bracket every quantile, and closely where a branch has its mass."""
        centres = np.log(self.orders) - np.log(self.rates)
        inner = (centres[:, None] + _LADDER / np.sqrt(self.orders)[:, None]).ravel()
        outer = [centres.min() + _LOG_TINY, centres.max() + 7.0]
        return np.unique(np.clip(np.concatenate((inner, outer)), _LOG_TINY, _LOG_HUGE))

    def _invert(self, targets: Floats, upper: bool) -> Floats:
        """The ln x at which the log of a tail has these values: Newton's method in a bracket."""
        sign = -1.0 if upper else 1.0
        marks = self._landmarks
        with np.errstate(all="ignore"):
            levels = sign * np.maximum(np.log(self._tail(np.exp(marks), upper)), _LOG_TINY)
            levels = np.maximum.accumulate(levels)
            after = np.searchsorted(levels, sign * targets).clip(1, marks.size - 1)
            low, high = marks[after - 1], marks[after]
            at = np.interp(sign * targets, levels, marks).clip(low, high)
            roots, pending = at.copy(), np.arange(at.size)
            for _ in range(100):
                x = np.exp(at)
                log_tail = np.log(self._tail(x, upper))
                excess = sign * (log_tail - targets[pending])
                low, high = np.where(excess < 0, at, low), np.where(excess < 0, high, at)
                step = excess * np.exp(log_tail - self.logpdf(x) - at)
                inside = (low <= at - step) & (at - step <= high)
                roots[pending] = at = np.where(inside, at - step, (low + high) / 2)
                # Newton's error after a step is about the square of the step.
                going = np.where(inside, np.abs(step) > 1e-8, high - low > 1e-13)
                if not going.any():
                    break
                pending, at, low, high = pending[going], at[going], low[going], high[going]
        return roots


def _checked(weights: ArrayLike, orders: ArrayLike, rates: ArrayLike) -> dict[str, np.ndarray]:
    """Private copies of valid parameters."""
    try:
        weights, orders, rates = (np.array(a, dtype=np.float64) for a in (weights, orders, rates))
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError("a hyper-Erlang's weights, orders and rates must be numbers") from error
    if weights.ndim != 1 or not weights.size or not weights.shape == orders.shape == rates.shape:
        raise InputError("a hyper-Erlang needs one weight, one order and one rate for each branch")
    if not (weights.min() >= 0 and weights.max() < 2 and abs(weights.sum() - 1) < 1e-3):
        raise InputError("a hyper-Erlang's weights must not be negative, and must add up to 1")
    if not (orders.min() >= 1 and (orders == np.floor(orders)).all()):
        raise InputError("a hyper-Erlang's orders must be whole numbers from 1 up")
    if orders.max() > MAX_PHASES or orders.sum() > MAX_PHASES:
        raise InputError(f"a hyper-Erlang's orders must add up to at most {MAX_PHASES}")
    if not (rates.min() > 0 and rates.max() < np.inf):
        raise InputError("a hyper-Erlang's rates must be positive and finite")
    # Hand-written weights are rounded. Fitted ones are left alone, to survive a round trip.
    if abs(weights.sum() - 1) > 1e-13:
        weights /= weights.sum()
    return {"weights": weights, "orders": orders.astype(np.int64), "rates": rates}
