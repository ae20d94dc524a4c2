"""How far the mean of a window may stray on a steady stream, given the stream's own dependence.

For a stationary series, the variance V(n) of a mean of n samples and the Allan variance A(n), half
the mean squared difference of neighbouring means, satisfy V(n) = V(2n) + A(n) / 2. So

    V(n) = (A(n) + A(2n) + A(4n) + ...) / 2.

A is measured at every scale that the baseline covers, and continued geometrically beyond them.
Independent samples halve it from one scale to the next; long memory multiplies it by 2^(2H - 2).
"""

import numpy as np
from scipy.special import ndtr, ndtri

from streamfit.drift.scan import BLOCK, FEATURES, HIGH, LEVEL, LOW, SCALES, TOP, WINDOWS
from streamfit.types import Floats

BLOCK_SIZES = BLOCK * 2.0 ** np.arange(SCALES)
WINDOW_SIZES = BLOCK_SIZES[:, None] * np.arange(1, WINDOWS + 1)

THRESHOLD_SHARES = np.sqrt(1 - 0.06 * np.log(np.minimum(WINDOW_SIZES, 2048) / BLOCK))[:, :, None]
"""Long windows are tested less often, so a lower threshold gives them as few false alarms."""

_PRIOR_FREEDOM = 6.0
"""The weight, in degrees of freedom, of what the scale below predicts for a scale."""
_DECAY = (0.55, 0.8)
"""Bounds on the fall of A from scale to scale where it was not measured: H from 0.57 to 0.84."""
_YOUTH = 20.0
"""The number of independent samples in a baseline at which its limits are doubled."""
_OCTAVES = 14


def _differences(age: int) -> Floats:
    """How many second differences each scale has seen."""
    return np.maximum(age // BLOCK_SIZES - 2, 0)


def measured_variances(noise: Floats, age: int) -> Floats:
    """A at each scale, from the summed squares of second differences."""
    # Second differences ignore ramps. Under long memory they read a tenth below first differences.
    return 1.1 * noise / (6 * np.maximum(_differences(age), 1) * BLOCK_SIZES**2)[:, None]


def allan_variances(measured: Floats, age: int, single: Floats, earlier: Floats) -> Floats:
    """A at _OCTAVES scales: as measured where that is reliable, else as the lower scales predict.

    `single` is the variance of one sample. `earlier` is A under the previous baseline, so that a
    stream known to be bursty is not taken for a calm one while its new baseline is short.
    """
    freedom = _differences(age) / 2  # neighbouring differences overlap
    top = int(np.count_nonzero(freedom >= 12)) - 1
    decay = np.full(FEATURES, 0.76)
    if top >= 2:
        span = min(top, 3)
        seen = ((measured[top] + 1e-12) / (measured[top - span] + 1e-12)) ** (1 / span)
        # The slope is noisy, so it counts for little where the stream is plainly dependent.
        trust = np.clip(2 * single / (measured[top] * BLOCK_SIZES[top] + 1e-12), 0.35, 1)
        decay = np.clip(decay + trust * (seen - decay), *_DECAY)
    variances = np.empty((_OCTAVES, FEATURES))
    variances[0] = np.maximum(measured[0], single / BLOCK)
    for scale in range(1, _OCTAVES):
        variances[scale] = decay * variances[scale - 1]
        if scale < SCALES:
            guess = np.maximum(variances[scale], earlier[scale])
            trust = freedom[scale] / (freedom[scale] + _PRIOR_FREEDOM)
            blend = guess + trust * (measured[scale] - guess)
            variances[scale] = np.maximum(blend, variances[scale - 1] / 2)
    variances[-1] /= 1 - decay  # stands for all the scales beyond
    return variances


def window_deviations(allan: Floats, single: Floats, baseline_size: float, age: int) -> Floats:
    """The standard deviation of (window mean - baseline mean), by scale, window and feature.

    It is widened while the baseline holds few independent samples, since A is then uncertain.
    """
    log_variances = np.log(np.cumsum(allan[::-1], axis=0)[::-1] / 2)
    octaves = np.log2(np.append(WINDOW_SIZES, baseline_size) / BLOCK)
    below = octaves.astype(int)
    share = (octaves - below)[:, None]
    variances = np.exp((1 - share) * log_variances[below] + share * log_variances[below + 1])
    coarse = min(int(octaves[-1]) - 2, SCALES - 1)
    independent = np.min(single / allan[coarse]) * baseline_size / BLOCK_SIZES[coarse]
    # Long memory moves a window and the baseline just before it together, but not one long past.
    baseline = (
        variances[-1]
        if age > baseline_size
        else variances[:-1] * np.minimum(WINDOW_SIZES.reshape(-1, 1) / baseline_size, 1)
    )
    deviations: Floats = np.sqrt(variances[:-1] + baseline) * (1 + _YOUTH / independent)
    return deviations.reshape(SCALES, WINDOWS, FEATURES)


def window_limits(reach: Floats, skews: Floats, clumping: Floats, floors: Floats) -> Floats:
    """The lowest and highest steady sums of each window, from the reach of a Gaussian mean.

    A feature that is bounded on one side, at a distance of 1 / skew, has skewed means. Away from
    the bound they are taken as gamma (the cube root is normal), and toward it as Poisson (the
    power 2/3 is normal). The gamma's skew is eased to the Poisson's as `clumping`, the variance of
    a mean over that of independent samples, falls to 1. Changes smaller than `floors` are
    tolerated however long the window.
    """
    relative = np.maximum(reach * np.abs(skews), 1e-6)
    clumped = relative * np.clip(clumping / 2, 0.55, 1)
    away = reach * ((1 + clumped / 3) ** 3 - 1) / clumped
    left = 1 - relative * 2 / 3
    toward = reach * np.where(left > 0, (1 - np.abs(left) ** 1.5) / relative, 2 / 3)
    down, up = np.where(skews > 0, [toward, away], [away, toward])
    # A level that wanders takes the tails with it, by more than their own short past may show.
    tails = [LOW, HIGH, TOP]
    shares = np.minimum(1 / skews[tails], 0.5)
    carried = ndtr(ndtri(shares) + reach[:, :, [LEVEL]]) - shares
    up[:, :, tails] = np.maximum(up[:, :, tails], carried)
    limits: Floats = np.array([-np.hypot(down, floors[0]), np.hypot(up, floors[1])])
    return limits * WINDOW_SIZES[:, :, None]
