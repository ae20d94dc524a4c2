"""A given distribution, such as a frozen scipy one, as finely spaced weighted points."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import numpy as np

from streamfit.errors import InputError
from streamfit.types import Floats

_LEAST_BELOW = 1e-7
_LEAST_BEYOND = 1e-11
_MOST_NEGATIVE = 1e-3
_POINTS_AN_OCTAVE = 256
_MOST_OCTAVES = 100
_LISTED_INTEGERS = 1 << 16


@runtime_checkable
class Distribution(Protocol):
    """Anything with a vectorised `cdf`. Its `sf` and `pmf` are used where it has them."""

    def cdf(self, x: Any, /) -> Any: ...


def tabulate(distribution: Distribution, step: float | None) -> tuple[Floats, Floats, bool]:
    """Points, their probabilities, and whether the distribution is one on 0, 1, 2, ...

    With a `step`, no point's cell straddles a half step, so that rounding them is exact.
    """
    with np.errstate(all="ignore"):
        try:
            negative = float(distribution.cdf(-1e-300))
        except TypeError as error:
            raise InputError("the distribution needs its parameters: pass a frozen one") from error
        if not negative <= _MOST_NEGATIVE:
            raise InputError("the distribution must be valid and have no negative values")
        if on_integers := _integer_points(distribution):
            return *on_integers, True
        return *_cells(distribution, step), False


def _integer_points(distribution: Distribution) -> tuple[Floats, Floats] | None:
    """From the mass function, since scipy's generic `cdf` sums every term up to its argument."""
    pmf = getattr(distribution, "pmf", None)
    if pmf is None:
        return None
    far = _LISTED_INTEGERS * 2.0 ** (np.arange(34 * _POINTS_AN_OCTAVE) / _POINTS_AN_OCTAVE)
    points = np.append(np.arange(_LISTED_INTEGERS), np.round(far))
    masses = np.nan_to_num(pmf(points)) * np.gradient(points)
    if abs(masses.sum() - 1) > 1e-3:
        return None
    kept = (masses > 1e-30) & (np.cumsum(masses[::-1])[::-1] > _LEAST_BEYOND)
    return points[kept], masses[kept]


def _cells(distribution: Distribution, step: float | None) -> tuple[Floats, Floats]:
    cdf = distribution.cdf
    sf = getattr(distribution, "sf", None) or (lambda x: 1 - cdf(x))
    zero = float(cdf(0.0))
    median = _first(lambda x: cdf(x) >= (1 + zero) / 2, 1.0, 2.0, 1000)
    median = _first(lambda x: cdf(x) < (1 + zero) / 2, median, 0.5, 1000)
    if not (1e-290 < median < 1e270):
        raise InputError("the distribution's cdf must rise to 1 over positive values")
    low = _first(lambda x: cdf(x) - zero <= _LEAST_BELOW, median, 0.5, _MOST_OCTAVES)
    high = _first(lambda x: sf(x) <= _LEAST_BEYOND, median, 2.0, _MOST_OCTAVES)
    edges = np.geomspace(low, high, round(np.log2(high / low)) * _POINTS_AN_OCTAVE + 1)
    if step is not None:
        edges = np.unique(np.floor(np.append(edges / step, high / step + 1)) + 0.5) * step
    edges = np.append(0.0, edges)
    lower, upper = np.split(edges, [np.searchsorted(edges, median)])
    rising = np.append(0.0, np.asarray(cdf(np.append(lower, upper[0])[1:]), dtype=np.float64))
    falling = np.asarray(sf(upper), dtype=np.float64)
    masses = np.nan_to_num(np.append(np.diff(rising), -np.diff(falling)))
    return ((edges[:-1] + edges[1:]) / 2)[masses > 0], masses[masses > 0]


def _first(holds: Callable[[float], Any], x: float, factor: float, most: int) -> float:
    """The first of x, x * factor, ... at which something holds, or the last that was tried."""
    for _ in range(most):
        if holds(x):
            break
        x *= factor
    return x
