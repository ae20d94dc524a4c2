"""Starting points for EM with one component more or one less."""

import math
from itertools import combinations
from random import Random

import numpy as np

from streamfit.jit import kernel
from streamfit.types import Floats


def split(parameters: Floats, shapes: list[list[float]], k: int) -> Floats:
    """Divide component k: side by side if it is flat-topped, else into a narrow and a wide."""
    weight, mean, sigma = parameters[:, k].tolist()
    skewness, kurtosis = shapes[k]
    side = math.copysign(sigma, skewness + 1e-6)
    if kurtosis < skewness**2 / 2:
        first, second = (0.5, -0.75, 0.6), (0.5, 0.75, 0.7)
    else:
        lean = min(abs(skewness), 1.0)
        first, second = (0.7, -0.3 * lean, 0.65), (0.3, 0.7 * lean, 1.4)
    grown = np.empty((3, parameters.shape[1] + 1))
    grown[:, :-1] = parameters
    for place, (share, shift, width) in ((k, first), (-1, second)):
        grown[:, place] = share * weight, mean + shift * side, width * sigma
    return grown


def misfits(parameters: Floats, shapes: list[list[float]]) -> list[float]:
    """Roughly what splitting each component would gain, from the Jarque-Bera statistic."""
    return [
        weight * math.log1p(skewness**2 / 12 + kurtosis**2 / 48) + 1e-12
        for weight, (skewness, kurtosis) in zip(parameters[0].tolist(), shapes, strict=True)
    ]


def insert(parameters: Floats, bins: Floats, random: Random) -> Floats:
    """Add a narrow component on a bin drawn by its count, to find peaks that no split finds."""
    counts, means, variances = bins
    running = counts.cumsum()
    place = int(running.searchsorted(random.random() * running[-1]))
    width = (means[min(place + 1, len(means) - 1)] - means[max(place - 1, 0)]) / 2
    sigma = max(width, math.sqrt(variances[place]), 1e-3 * min(parameters[2].tolist()))
    weight = min(2 * counts[place] / running[-1], 0.5)
    grown = np.empty((3, parameters.shape[1] + 1))
    grown[:, :-1] = parameters
    grown[0, :-1] *= 1 - weight
    grown[:, -1] = weight, means[place], sigma
    return grown


def merge(parameters: Floats) -> Floats:
    """Join the two components whose union loses least, by Runnalls' bound on the divergence."""
    components = parameters.T.tolist()
    least = math.inf
    for i, j in combinations(range(len(components)), 2):
        (w1, m1, s1), (w2, m2, s2) = components[i], components[j]
        share = w2 / (w1 + w2)
        sigma = math.sqrt((1 - share) * (s1 * s1 + share * (m2 - m1) ** 2) + share * s2 * s2)
        loss = w1 * math.log(sigma / s1) + w2 * math.log(sigma / s2)
        if loss < least - 1e-10:
            least, kept, dropped, union = loss, i, j, [w1 + w2, m1 + share * (m2 - m1), sigma]
    components[kept] = union
    del components[dropped]
    return np.array(components).T.copy()


@kernel
def measure_shapes(parameters: Floats, bins: Floats, expected: Floats, shapes: Floats) -> None:
    """The skewness and excess kurtosis of the samples that each component accounts for."""
    for k in range(parameters.shape[1]):
        mean, sigma = parameters[1, k], parameters[2, k]
        total = second = third = fourth = 1e-30
        for i in range(bins.shape[1]):
            z = max(min((bins[1, i] - mean) / sigma, 1e3), -1e3)
            within = min(bins[2, i] / sigma / sigma, 1e6)
            total += expected[k, i]
            second += expected[k, i] * (z * z + within)
            third += expected[k, i] * z * (z * z + 3 * within)
            fourth += expected[k, i] * (z * z * (z * z + 6 * within) + 3 * within * within)
        collapsed = second < 1e-3 * total  # onto one value, which no split describes better
        shapes[k, 0] = 0.0 if collapsed else third / total
        shapes[k, 1] = 0.0 if collapsed else fourth / total - 3
