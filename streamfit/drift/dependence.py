"""How much the mean of a window varies on a steady stream, from the stream's own dependence.

For a stationary series, the variance V(n) of a mean of n samples and the Allan variance A(n), half
the mean squared difference of neighbouring means, satisfy V(n) = V(2n) + A(n) / 2. So

    V(n) = (A(n) + A(2n) + A(4n) + ...) / 2.

A is measured at the scales that the baseline covers, and continued beyond them in two parts. Short
memory halves from one scale to the next; long memory is multiplied by 2^(2H - 2).
"""

import math

import numpy as np

from streamfit.drift.scan import BLOCK, SCALES
from streamfit.jit import kernel
from streamfit.types import Floats

BLOCK_SIZES = BLOCK * 2.0 ** np.arange(SCALES)
OCTAVES = 14

_USUAL_DECAY = 0.76  # H = 0.8
_SLOWEST_DECAY = 0.87  # H = 0.9
_HEIGHT_PER_CORRELATION = 0.31  # for H = 0.8: A(16) is 0.16 and the lag-1 correlation 0.52
_PAST_HUMP = 5
_RELIABLE = 12.0
"""The degrees of freedom from which a scale says something about the scales beyond."""
_PRIOR_FREEDOM = 16.0
"""The weight, in degrees of freedom, of what the scale below predicts for a scale."""


def degrees_of_freedom(age: int) -> Floats:
    """Half the number of second differences at each scale, since neighbours overlap."""
    freedom: Floats = np.maximum(age // BLOCK_SIZES - 2, 0) / 2
    return freedom


def measured_variances(noise: Floats, age: int) -> Floats:
    """A by feature and scale, from summed squares of second differences, which ignore ramps."""
    terms = np.maximum(2 * degrees_of_freedom(age), 1)
    variances: Floats = noise.T / (6 * terms * BLOCK_SIZES**2) + 1e-30
    return variances


def long_memory(
    measured: list[float], freedom: list[float], single: float, correlation: float
) -> tuple[float, float]:
    """The long-memory part of A at the first scale, and its decay from one scale to the next.

    It is the highest power law that fits under A. It is discounted where the stream looks
    independent, or where A rises to a hump, as it does for bursts of one typical length. While few
    scales are measured, the lag-1 `correlation` is the better witness of independence.
    """
    top = max(sum(degrees >= _RELIABLE for degrees in freedom) - 1, 0)
    decay = _USUAL_DECAY
    if top >= 2 and (first := math.sqrt(measured[2] / measured[0])) < 0.95:
        overall = (measured[top] / measured[0]) ** (1 / top)
        decay = min(max(min(first, overall), _USUAL_DECAY), _SLOWEST_DECAY)
    implied = [measured[scale] / decay**scale for scale in range(top + 1)]
    height = min(a * (1 + math.sqrt(1 / f)) for a, f in zip(implied, freedom, strict=False))
    height *= 1.1  # under long memory, second differences read a tenth below first ones
    clumping = measured[top] * BLOCK * 2**top / single
    if top >= 2:
        height *= min(max(clumping - 1, 1 / (1 + top) ** 2), 1)
    elif correlation < 0.3:
        height = min(height, max(correlation, 0.02) * _HEIGHT_PER_CORRELATION * single)
    hump = max(implied) / implied[0]
    if hump > 1.7 and top < _PAST_HUMP:
        return max(implied), decay  # it is too early to say where the rise ends
    return height * min(2 / hump, 1) ** 3, decay


@kernel
def continue_variances(
    measured: Floats,
    earlier: Floats,
    freedom: Floats,
    single: float,
    height: float,
    decay: float,
    ratios: Floats,
    lead: bool,
    allan: Floats,
) -> None:
    """Write one feature's A at OCTAVES scales, the last standing for all beyond as well.

    Each scale blends its measurement with a guess from the scale below, or with `earlier`, the A of
    the previous baseline: a stream known to be bursty is not taken for a calm one while its new
    baseline is short. A `lead` feature writes the `ratios` of its guesses, and the others use them.
    """
    allan[0] = max(measured[0], single / BLOCK)
    for scale in range(1, OCTAVES):
        below = allan[scale - 1]
        if lead:
            lasting = min(height / below, 1.0)
            # Short memory falls more slowly while the blocks are not much longer than it is.
            ratios[scale] = lasting * decay + (1 - lasting) * min(0.5 + 0.7 * below / single, 1.0)
            height *= decay
        guess = ratios[scale] * below
        if scale < SCALES:
            guess = max(guess, earlier[scale])
            guess += freedom[scale] / (freedom[scale] + _PRIOR_FREEDOM) * (measured[scale] - guess)
        allan[scale] = max(guess, below / 2, height if lead else 0.0)
    allan[OCTAVES - 1] /= 1 - min(ratios[OCTAVES - 1], _SLOWEST_DECAY)
