"""A stream's own record of each feature's daily extremes, and the limits that follow from it.

Limits rest on the median day, so a few incidents hide nothing, and what comes daily is learnt.
"""

import functools
from typing import NamedTuple

import numpy as np

from streamfit.drift.clock import outages
from streamfit.drift.clock.watch import FEATURES, HOUR_WINDOW, JUMP, LEVEL, LONG_LEVEL, SILENCE
from streamfit.forecast.calendar import MINUTE
from streamfit.forecast.history import packed, unpacked
from streamfit.types import Floats, Ints, State

PERIODS = 28

_LIKELY, _CERTAIN = 1.3, 2.6
"""In median daily extremes. A large change is worth a page once it is likely; a small one, or one
in a wild stream, must be certain."""
_LARGE = 0.45
_WILD = (0.5, 0.625)
"""A stream is wild if it has no cycle, or if on most days it rises this much for 15 minutes."""
_OF_UPPER, _OF_TOP = 1.1, 1.2
"""No limit is below the one times the upper quartile; nor, for certainty, the other times the top
decile."""
_BY_WINDOW = np.array([[1.4], [1.4], [1.1], [1.0], [1.8]])
_BY_SIDE = np.array([1.0, 1.25])
"""On a logarithmic scale, traffic dips further than it rises."""
_SLOW = 1.5
"""A stream that reports seldom shows milder extremes than it has."""
_JUMP, _WILD_JUMP, _LEAST_JUMP = 1.55, 2.5, 0.08
_YOUNG, _YOUNG_JUMP = 2.0, 4.0
"""After this many periods, a limit is still twice what it will be."""
_UNSEEN = np.array([[0.0], [0.5], [0.5]])
"""Over the periods so far, the share of its range by which a whole record is extended."""
_SURGE = 0.4
"""How far above the record of two-hour means a surge lies, as a share of its range."""
_ORDINARY_UNREST = 0.47
"""As a share of the hour's median daily extreme."""
_NOISY_BAND = 0.35
_HABITUAL_SILENCE = 5 * MINUTE


class Quantiles(NamedTuple):
    """Of the daily extremes, by feature and side."""

    periods: int
    median: Floats
    upper: Floats
    top: Floats
    highest: Floats

    @classmethod
    def of(cls, extremes: Floats) -> "Quantiles":
        ordered = np.maximum(extremes, 0)
        ordered.sort(axis=0)
        count = int(np.count_nonzero(ordered[:, 0, 0] >= 0))
        below, above, part = _places(count)
        low = ordered[below]
        return cls(count, *(low + part * (ordered[above] - low)))


@functools.cache
def _places(count: int) -> tuple[Ints, Ints, Floats]:
    """Between which of so many ordered values the quantiles lie, and how far along."""
    below, part = np.divmod(np.array([0.5, 0.75, 0.9, 1]) * (count - 1), 1)
    return below.astype(int), np.ceil(below + part).astype(int), part[:, None, None]


class PastExtremes:
    def __init__(self) -> None:
        self._extremes = packed(np.empty((0, FEATURES, 2)))
        """By period, oldest first."""
        self._outdated = False

    def add(self, extremes: Floats) -> None:
        kept = unpacked(self._extremes[1 - PERIODS :])
        if self._outdated:
            kept[:, :SILENCE] = np.nan
        self._extremes, self._outdated = packed(np.concatenate([kept, [extremes]])), False

    def outdate_residuals(self) -> None:
        """Those so far were not about a cycle. They serve only until the next period is in."""
        self._outdated = True

    def highest(self) -> Floats:
        """The limits of the features that are held to their whole record, from LEVEL on."""
        limits = unpacked(self._extremes[:, LEVEL:]).max(axis=0)
        ranges = np.maximum(limits.sum(axis=1, keepdims=True), 0)
        extended: Floats = limits + ranges * _UNSEEN / len(self._extremes)
        return extended

    def limits(
        self, strictness: float, has_cycle: bool, slow: bool, band: float
    ) -> tuple[Floats, float, float]:
        """The limits of the features before LEVEL, the ordinary unrest, and a surge's level."""
        limits = np.full((LEVEL, 2), np.inf)
        limits[SILENCE] = max(outages.LONGEST * min(band / _NOISY_BAND, 1), outages.SHORTEST)
        if not len(self._extremes):
            return limits, np.inf, np.inf
        extremes = unpacked(self._extremes)
        days = Quantiles.of(extremes[:, :SILENCE])
        wild = (float(days.median[0, 0]) - _WILD[0]) / (_WILD[1] - _WILD[0]) if has_cycle else 1.0
        wild = min(max(wild, 0.0), 1.0)
        limits[:JUMP] = _window_limits(days, wild, strictness, slow)
        jump = days.median[JUMP] * (_JUMP + wild * (_WILD_JUMP - _JUMP))
        jump = np.maximum(jump, wild * _OF_TOP * days.upper[JUMP])
        limits[JUMP] = np.maximum(strictness * (1 + _YOUNG_JUMP / days.periods) * jump, _LEAST_JUMP)
        silences = Quantiles.of(extremes[:, SILENCE:LEVEL])
        limits[SILENCE] = max(limits[SILENCE, 0], _usual_silence(silences, wild))
        calm = max(_ORDINARY_UNREST * sum(days.median[HOUR_WINDOW].tolist()) / 2, 0.005)
        high, less_low = self.highest()[LONG_LEVEL - LEVEL].tolist()
        surge = high + strictness * _SURGE * (high + less_low)
        return limits, calm, np.inf if wild or slow or high == -np.inf else surge

    def state(self) -> State:
        return {"extremes": self._extremes, "outdated": self._outdated}

    def load_state(self, state: State) -> None:
        self._extremes, self._outdated = state["extremes"], state["outdated"]


def _window_limits(days: Quantiles, wild: float, strictness: float, slow: bool) -> Floats:
    median, upper, top = days.median[:JUMP], days.upper[:JUMP], days.top[:JUMP]
    # Both sides together steady the estimate, unless one is clearly the larger.
    usual = np.maximum((median[:, :1] + median[:, 1:]) / 2, 0.9 * median) * _BY_WINDOW
    factor = 1 + _YOUNG / days.periods / (2 if slow else 1)  # its periods are longer than a day
    likely = factor * (_SLOW**0.5 if slow else 1) * np.maximum(_LIKELY * usual, _OF_UPPER * upper)
    certain = np.maximum(factor * (_SLOW if slow else 1) * _CERTAIN * usual, _OF_TOP * top)
    eager = np.maximum(likely, np.minimum(certain, _LARGE))
    limits: Floats = (eager + wild * np.maximum(certain - eager, 0)) * _BY_SIDE * strictness
    return limits


def _usual_silence(days: Quantiles, wild: float) -> float:
    """The longest silence that the stream's habits explain."""
    median, top, highest = (float(q[0, 0]) for q in (days.median, days.top, days.highest))
    if median > _HABITUAL_SILENCE or days.periods < 2:
        return max(2.5 * median, 2 * highest)
    return max(2.5 * median, 1.5 * wild * top)
