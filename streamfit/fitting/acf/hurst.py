"""The Hurst parameter, from how the variance of block means falls as the blocks grow."""

import numpy as np

from streamfit.fitting.acf.correlator import Correlogram

_FEWEST_PAIRS = 7
_FEWEST_LEVELS = 4


def estimate_hurst(correlogram: Correlogram) -> float:
    """The Haar-wavelet estimate of Abry and Veitch.

    The mean squared jump between neighbouring means of b samples goes as b^(2H - 2), and needs
    no estimate of the mean, which long memory would bias. Short memory bends that line at small
    b, so the regression starts at the first level from which a straight line fits.
    """
    pairs = correlogram.pairs()[:, 1]
    usable = (pairs >= _FEWEST_PAIRS) & (correlogram.jumps > 1e-20 * correlogram.jumps[0])
    if usable.sum() < 2:
        return 0.5
    levels = np.flatnonzero(usable)
    freedom = pairs[usable] / 1.5  # neighbouring jumps share a block
    # The log of a chi-square mean is low by 1 / freedom and has the variance 2 / freedom.
    heights = np.log(correlogram.jumps[usable] / correlogram.jumps[0]) + 1 / freedom
    terms = np.array([levels**0, levels, heights, levels**2, levels * heights, heights**2])
    weight, x, y, xx, xy, yy = np.cumsum((terms * freedom / 2)[:, ::-1], axis=1)[:, :0:-1]
    xx, xy, yy = xx - x * x / weight, xy - x * y / weight, yy - y * y / weight
    slopes = xy / xx
    spare = np.arange(len(slopes))[::-1]
    straight = yy - slopes * xy <= spare + 2 * np.sqrt(2 * spare)
    first = np.argmax(straight | (spare + 2 <= _FEWEST_LEVELS))
    return float(np.clip(1 + slopes[first] / np.log(4), 0.01, 0.99))
