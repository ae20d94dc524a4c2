"""The scale on which a level is modelled, and how a residual acts on it.

The stabilised level is asinh(level / knee). That is like a logarithm for ordinary values, and stays
finite at zero and below.
"""

import math

import numpy as np

from streamfit.forecast.calendar import BINS_A_WEEK
from streamfit.jit import helper, kernel
from streamfit.types import Floats

KNEE = 0.2
"""As a share of the mean level. Below it, changes count by their size and not by their ratio."""
NO_KNEE = 1e-300
"""It stands in while every level has been zero."""
IDLE = 0.05
"""A stabilised level under this is as good as none."""

_ABOUT_ZERO = 25.0
_LEAST_BUSY = 0.25
"""Zeros lower the knee only as far as if this share of the levels were above zero."""
_LEAST_LOADING = 0.4
_DEEPEST = -5.0
"""The residual of a level of zero."""


@helper
def stabilised(level: float, knee: float) -> float:
    return float(np.arcsinh(min(max(float(level) / float(knee), -1e100), 1e100)))


@helper
def level_of(value: float, knee: float) -> float:
    """The level that has this stabilised value."""
    return min(max(float(knee) * math.sinh(min(max(value, -300.0), 300.0)), -1e300), 1e300)


def all_stabilised(levels: Floats, knee: float) -> Floats:
    with np.errstate(over="ignore"):
        values: Floats = np.arcsinh(np.clip(levels / knee, -1e100, 1e100))
    return values


def times_factor(values: Floats, factors: Floats | float) -> Floats:
    """The stabilised values of levels that are so many times larger."""
    scaled: Floats = np.arcsinh(np.sinh(np.clip(values, -300, 300)) * factors)
    return scaled


def find_knee(levels: Floats) -> float:
    """A share of the last week's mean size; 0 if the history has nothing but zeros.

    The largest fiftieth, or the largest two, count for less. A level that swings about zero has no
    ratios to speak of, and stays far below its knee.
    """
    week = levels[np.abs(levels) > 0][-BINS_A_WEEK:]
    if not week.size:
        return 0.0
    sizes, rank = np.abs(week), max(min(int(0.98 * (week.size - 1)), week.size - 3), 0)
    size = float(np.minimum(sizes, np.partition(sizes, rank)[rank]).mean())
    size *= max(float(np.mean(levels[levels == levels][-BINS_A_WEEK:] != 0)), _LEAST_BUSY)
    about_zero = min(np.count_nonzero(week < 0), np.count_nonzero(week > 0)) > week.size / 10
    return size * (_ABOUT_ZERO if about_zero else KNEE)


@helper
def loading(value: float, is_ratio: float) -> float:
    """How much of a residual shows at this stabilised level. A busy day leaves its night closed."""
    if not is_ratio:
        return 1.0
    return math.sqrt((math.tanh(value) ** 2 + _LEAST_LOADING**2) / (1 + _LEAST_LOADING**2))


@helper
def shifted(usual: float, residual: float, is_ratio: float) -> float:
    """The stabilised level with this residual. As a ratio, it cannot take a level below zero."""
    shift = residual * loading(usual, is_ratio)
    if shift >= 0 or not is_ratio:
        return usual + shift
    if usual <= 0:
        return 0.0
    return math.asinh(level_of(usual, 1.0) * math.exp(shift / math.tanh(usual)))


@kernel
def all_shifted(usual: Floats, residuals: Floats, is_ratio: float) -> Floats:
    values = np.empty(residuals.size)
    for i in range(values.size):
        values[i] = shifted(usual[i], residuals[i], is_ratio)
    return values


@helper
def residual_of(usual: float, value: float, is_ratio: float) -> float:
    """The residual with which `shifted` gives this value."""
    if value >= usual or usual <= 0 or not is_ratio:
        return (value - usual) / loading(usual, is_ratio)
    ratio = max(level_of(value, 1.0) / level_of(usual, 1.0), math.exp(_DEEPEST))
    return math.log(ratio) * math.tanh(usual) / loading(usual, is_ratio)
