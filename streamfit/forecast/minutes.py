"""How a bin's level is spread over its minutes, for jobs that come each hour or more often."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamfit.forecast.calendar import BIN, MINUTE, number_of
from streamfit.forecast.robust import kept_share
from streamfit.jit import helper

Minutes: TypeAlias = NDArray[np.float32]

SHARES, _WEIGHTS, _SUMS, _SQUARES, _OPEN = range(5)
"""A table has a column for each minute of the hour. Its rows are the minute's level over its bin's
as fitted; the sums from which that comes; and the levels of the bin that is open."""

_IN_A_BIN = 15
_FADING = 0.9
"""The weight that the sums keep at each fit."""
_PLAIN = 4.0
"""In standard errors, the share that is told from 1."""
_FEWEST = 3


def new_minutes() -> Minutes:
    minutes = np.zeros((5, 60), np.float32)
    minutes[SHARES], minutes[_OPEN] = 1, np.nan
    return minutes


@helper
def share_of(minutes: Minutes, start: float, span: float) -> float:
    """The mean level in this time, over that of its bin."""
    if span >= BIN:
        return 1.0
    first, count, total = int(number_of(start, MINUTE)), max(round(span / MINUTE), 1), 0.0
    for minute in range(first, first + count):
        total += float(minutes[SHARES, minute % 60])
    return total / count


@helper
def note_minutes(minutes: Minutes, start: float, span: float, level: float) -> None:
    """Note a point's level in knees, and learn from its bin if that is then whole."""
    if span >= BIN:
        return
    first = int(number_of(start, MINUTE))
    for minute in range(first, first + max(round(span / MINUTE), 1)):
        minutes[_OPEN, minute % 60] = min(level, 1e30) if level >= 0 else np.nan
        if (minute + 1) % _IN_A_BIN == 0:
            _close_bin(minutes, (minute + 1 - _IN_A_BIN) % 60)


@helper
def _close_bin(minutes: Minutes, first: int) -> None:
    mean = 0.0
    for minute in range(first, first + _IN_A_BIN):
        mean += minutes[_OPEN, minute] / _IN_A_BIN
    for minute in range(first, first + _IN_A_BIN):
        if mean > 0:
            share = minutes[_OPEN, minute] / mean
            minutes[_WEIGHTS, minute] += 1
            minutes[_SUMS, minute] += share
            minutes[_SQUARES, minute] += share**2
        minutes[_OPEN, minute] = np.nan


def fit_shares(minutes: Minutes) -> None:
    counts = np.maximum(minutes[_WEIGHTS].astype(float), _FEWEST)
    means = minutes[_SUMS] / counts
    variances = np.maximum(minutes[_SQUARES] / counts - means**2, 0)
    # A rare count may never have fallen in some minute, which does not make that minute certain.
    errors = np.sqrt(np.maximum(variances, np.median(variances)) / (counts - 1))
    kept = kept_share(means - 1, _PLAIN * errors) * (minutes[_WEIGHTS] >= _FEWEST)
    shares = (1 + kept * (means - 1)).reshape(-1, _IN_A_BIN)
    minutes[SHARES] = (shares / shares.mean(axis=1, keepdims=True)).ravel()
    minutes[_WEIGHTS:_OPEN] *= _FADING
    minutes[_OPEN] = np.nan  # the knee is about to change
