"""How far the mean of a feature may stray in each window before the stream has changed."""

import math

import numpy as np
from scipy.special import ndtri

from streamfit.drift import dependence
from streamfit.drift.dependence import BLOCK_SIZES, OCTAVES
from streamfit.drift.scan import BLOCK, FEATURES, LEVEL, ROUGHNESS, SCALES, WINDOWS, Singles
from streamfit.jit import kernel
from streamfit.types import Floats

WINDOW_SIZES: Floats = BLOCK_SIZES[:, None] * np.arange(1.0, WINDOWS + 1)

_OCTAVES_UP = np.log2(WINDOW_SIZES / BLOCK).ravel()
_BELOW = _OCTAVES_UP.astype(int)
_THRESHOLD_SHARES = np.sqrt(1 - 0.055 * np.minimum(_OCTAVES_UP, 7))
"""Long windows are tested less often, so a lower threshold gives them as few false alarms."""
_WIDEST = 6.0
"""A mean score this far out is beyond all that the baseline holds, however it wandered."""
_YOUTH = 11.0
"""The number of independent samples in a baseline at which its limits are doubled."""


def allan_variances(
    measured: Floats, earlier: Floats, age: int, single: Floats, correlation: float
) -> Floats:
    """A by feature and scale. The tails are too sparse to extrapolate, and follow the level."""
    freedom = dependence.degrees_of_freedom(age)
    allan, ratios = np.empty((FEATURES, OCTAVES)), np.empty(OCTAVES)
    # A short baseline measures even the first scale poorly, so it is pulled down toward an AR(1)'s.
    implied = single / BLOCK * (1 + correlation) / max(1 - correlation, 1e-3)
    measured = measured.copy()
    measured[:, 0] -= np.maximum(measured[:, 0] - implied, 0) * 16 / (16 + freedom[0])
    height = decay = 0.0
    for k, variance in enumerate(single.tolist()):
        if lead := k in (LEVEL, ROUGHNESS):
            height, decay = dependence.long_memory(
                measured[k].tolist(), freedom.tolist(), variance, correlation
            )
        dependence.continue_variances(
            measured[k], earlier[k], freedom, variance, height, decay, ratios, lead, allan[k]
        )
    return allan


def window_deviations(allan: Floats, single: Floats, baseline_size: float, age: int) -> Floats:
    """The standard deviation of (window mean - baseline mean), by feature and window.

    It is widened while the baseline holds few independent samples, since A is then uncertain.
    """
    whole = np.cumsum(allan[:, ::-1], axis=1)[:, ::-1] / 2
    variances = whole[:, _BELOW] * (whole[:, _BELOW + 1] / whole[:, _BELOW]) ** (_OCTAVES_UP % 1)
    octave = int(math.log2(baseline_size / BLOCK))
    # Long memory moves a window and the baseline just before it together, but not one long past.
    if age > baseline_size:
        variances += whole[:, [octave]]
    else:
        variances *= 1 + np.minimum(WINDOW_SIZES.ravel() / baseline_size, 1)
    coarse = min(octave - 2, SCALES - 1)
    independent = max(single[LEVEL] / allan[LEVEL, coarse], 1) * baseline_size / BLOCK_SIZES[coarse]
    deviations: Floats = np.sqrt(variances) * (1 + (_YOUTH / independent) ** 1.1)
    return deviations


def window_limits(
    deviations: Floats, threshold: float, skews: Floats, clumping: Floats, floors: Floats
) -> Singles:
    """The lowest and highest steady sums, laid out as the scan's windows are."""
    limits = np.empty((2, SCALES * WINDOWS, FEATURES), np.float32)
    reach = np.ascontiguousarray(deviations * (threshold * _THRESHOLD_SHARES))
    edges = ndtri(1 / np.maximum(skews, 2))
    _skewed_limits(reach, skews, clumping, edges, floors, WINDOW_SIZES.ravel(), limits)
    return limits.reshape(2, SCALES, WINDOWS * FEATURES)


@kernel
def _skewed_limits(
    reach: Floats,
    skews: Floats,
    clumping: Floats,
    edges: Floats,
    floors: Floats,
    sizes: Floats,
    limits: Singles,
) -> None:
    """Turn the reach of a Gaussian mean into limits for a skewed one.

    A feature that is bounded on one side, at a distance of 1 / skew, has skewed means. Away from
    the bound they are taken as gamma (the cube root is normal), and toward it as Poisson (the power
    2/3 is normal). The gamma's skew is eased to the Poisson's as `clumping`, the variance of a mean
    over that of independent samples, falls to 1. Less than `floors` is tolerated in any window.
    """
    for k in range(FEATURES):
        for i in range(sizes.size):
            relative = max(reach[k, i] * abs(skews[k]), 1e-6)
            third = relative * min(max(clumping[k] / 2, 0.55), 1.0) / 3
            away = reach[k, i] * (1 + third + third * third / 3)
            left = 1 - relative * 2 / 3
            toward = reach[k, i] * ((1 - left * math.sqrt(left)) / relative if left > 0 else 2 / 3)
            down, up = (toward, away) if skews[k] > 0 else (away, toward)
            if k == LEVEL:
                down, up = min(down, _WIDEST), min(up, _WIDEST)
            elif k < ROUGHNESS:
                # A wandering level takes the tails along, by more than their sparse past may show.
                carried = math.erfc(-(edges[k] + reach[LEVEL, i]) / math.sqrt(2.0)) / 2
                up = max(up, carried - min(1 / skews[k], 0.5))
                if reach[LEVEL, i] > 1.0:  # one long burst can empty a tail for this long
                    down = max(down, 1.5 / skews[k])
            limits[0, i, k] = -math.sqrt(down * down + floors[0, k] * floors[0, k]) * sizes[i]
            limits[1, i, k] = math.sqrt(up * up + floors[1, k] * floors[1, k]) * sizes[i]
