"""The mean of a noisy level lies above the level of its mean logarithm. The record says how far."""

import numpy as np

from streamfit.forecast.robust import kept_share
from streamfit.types import Floats

_KEPT, _FEWEST = 14, 3
"""In days."""
_TAMED = 0.25
"""This share of the days at either end counts as the next one, so that a flood lifts nothing."""
_LOWEST, _HIGHEST = 0.5, 30.0


def with_day(ratios: Floats, came: float, foreseen: float) -> Floats:
    """The record with one more day's traffic over what was expected of it."""
    if not foreseen > 0:
        return ratios
    return np.append(ratios, min(max(came / foreseen, _LOWEST), _HIGHEST))[-_KEPT:]


def lift_of(ratios: Floats) -> float:
    if ratios.size < _FEWEST:
        return 0.0
    tamed = np.clip(ratios, *np.quantile(ratios, [_TAMED, 1 - _TAMED]))
    lift = max(tamed.mean() - 1, 0.0)
    return float(lift * kept_share(lift, tamed.std() / np.sqrt(ratios.size - 1)))
