"""Keeping a stray wild value, such as a counter glitch, out of the mixture and the autocovariance.

Both rest on squares, so one value can outweigh all the others. A value is wild when it lies
further outside the range of the others than 100 times its length. A heavy tail all but never
does that: with tail index a, a window holds such a value with probability 100^-a. Wild values
that keep coming are part of the stream, so no more than three in a row are set aside.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import FitError, InputError
from streamfit.jit import kernel
from streamfit.models.arguments import as_values
from streamfit.types import Floats, State

LARGEST = 1e140
"""Sums of squares of larger values would overflow, so these are always set aside."""

_REACH = 100.0
_LOG_REACH = math.log(1e6)
"""Logs have short tails: a million times the largest value is wild, however wide the range."""
_PATIENCE = 3

_LOW, _HIGH, _OLD_LOW, _OLD_HIGH, _WILD, _NEAREST, _ZEROS = range(7)


def as_points(x: ArrayLike, logs: bool) -> Floats:
    """A user's values, checked, or their logs with minus infinity for a zero."""
    values = as_values(x).copy()
    if not logs:
        return values
    if (values < 0).any():
        raise InputError("the values must not be negative, since their logs are fitted")
    with np.errstate(divide="ignore"):
        return np.log(values, out=values)


def without_wild(points: Floats, logs: bool) -> Floats:
    """All the points of a file but the wild ones, and but the zeros if these are logs."""
    largest, longest_reach = _limits(logs)
    points = points[np.abs(points) <= largest]
    if len(points) < 8 * _PATIENCE:
        return points
    low, high = np.partition(points, [_PATIENCE, -1 - _PATIENCE])[[_PATIENCE, -1 - _PATIENCE]]
    if low == high:
        return points
    tame: Floats
    for _ in range(_PATIENCE):
        reach = min(_REACH * (high - low), longest_reach)
        tame = points[(points >= low - reach) & (points <= high + reach)]
        if len(tame) == len(points):
            break
        low, high = tame.min(), tame.max()
    return tame


def enough_points(points: Floats, logs: bool, fewest: int, model: str) -> Floats:
    """`without_wild`, or a FitError that says why fewer than `fewest` are left."""
    kept = without_wild(points, logs)
    if len(kept) >= fewest:
        return kept
    if np.count_nonzero(points > -np.inf) >= fewest:
        raise FitError("the values are too large or too small to compute with; change their unit")
    usable = "positive values" if logs else "values"
    raise FitError(f"{model} needs at least {fewest} {usable}, not {len(kept)}")


class Screen:
    """The same rule on a stream, against the range of this period of points and the last."""

    __slots__ = ("_limits", "_marks", "_old_zeros", "_period", "_seen")

    def __init__(self, period: int, logs: bool) -> None:
        self._period = period
        self._limits = _limits(logs)
        self._marks = np.array([np.inf, -np.inf, np.inf, -np.inf, 0.0, 0.0, 0.0])
        self._seen = 0
        self._old_zeros = 0.0

    def keep(self, points: Floats) -> Floats:
        """The points that are neither wild nor the log of a zero."""
        kept = np.empty(len(points))
        count = 0
        while len(points):
            part = points[: self._period - self._seen % self._period]
            count += _sift(part, self._marks, *self._limits, kept[count:])
            self._seen += len(part)
            points = points[len(part) :]
            if self._seen % self._period == 0:
                marks = self._marks
                self._old_zeros = float(marks[_ZEROS])
                marks[:] = np.inf, -np.inf, marks[_LOW], marks[_HIGH], 0, 0, 0
        return kept[:count]

    @property
    def zeros(self) -> float:
        """The share of zeros among about the last period of points; always below 1."""
        fading = 1 - self._seen % self._period / self._period
        count = float(self._marks[_ZEROS]) + fading * self._old_zeros
        total = max(min(self._seen, self._period), 1)
        return min(count / total, 1 - 1 / total)

    def forget(self) -> None:
        """Begin a new period and count zeros afresh. The range still guards the next points."""
        marks = self._marks
        low, high = min(marks[_LOW], marks[_OLD_LOW]), max(marks[_HIGH], marks[_OLD_HIGH])
        marks[:] = np.inf, -np.inf, low, high, 0, 0, 0
        self._seen, self._old_zeros = 0, 0.0

    def state(self) -> State:
        """All that `load_state` needs."""
        return {"marks": self._marks.copy(), "seen": self._seen, "old_zeros": self._old_zeros}

    def load_state(self, state: State) -> None:
        """Continue from `state()`."""
        self._marks = np.array(state["marks"])
        self._seen, self._old_zeros = state["seen"], state["old_zeros"]


def _limits(logs: bool) -> tuple[float, float]:
    return (math.log(LARGEST), _LOG_REACH) if logs else (LARGEST, math.inf)


@kernel
def _sift(points: Floats, marks: Floats, largest: float, longest_reach: float, kept: Floats) -> int:
    count = np.uint64(0)  # an unsigned index needs no check for a negative one
    low, high = marks[_LOW], marks[_HIGH]
    for i in range(len(points)):
        x = points[i]
        if not low <= x <= high:
            if not abs(x) <= largest:
                marks[_ZEROS] += x == -math.inf
                continue
            least, most = min(low, marks[_OLD_LOW]), max(high, marks[_OLD_HIGH])
            if least > most:  # nothing to compare the first point with, so it only starts the range
                low = high = x
                continue
            if marks[_WILD] == _PATIENCE:
                least, most = min(least, marks[_NEAREST]), max(most, marks[_NEAREST])
                marks[_OLD_LOW], marks[_OLD_HIGH], marks[_WILD] = least, most, 0
            if max(least - x, x - most) > min(_REACH * (most - least), longest_reach):
                if marks[_WILD] == 0 or abs(x - most) < abs(marks[_NEAREST] - most):
                    marks[_NEAREST] = x
                marks[_WILD] += 1
                continue
            low, high = min(low, x), max(high, x)
        kept[count] = x
        count += np.uint64(1)
    marks[_LOW], marks[_HIGH] = low, high
    return int(count)
