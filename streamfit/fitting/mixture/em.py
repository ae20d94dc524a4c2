"""The EM step of a Gaussian mixture, on samples or on bins of samples.

A mixture is held as `parameters`, an array with the rows weights, means and sigmas. Its data are
`bins`, an array with the rows counts, means and variances; a sample is a bin of one.
"""

import math
from typing import NamedTuple

import numpy as np

from streamfit.jit import kernel
from streamfit.types import Floats
from streamfit.vector_math import bits_float, fast_log, float_bits

_LEAST_WEIGHT = 1e-12
_LEAST_POWER = -400.0
"""Products of smaller densities would be subnormal, which is slow."""
_STRAY = math.exp(-100.0)
"""A lower density counts as this in a likelihood, or a single sample would decide comparisons."""


class Frame(NamedTuple):
    """Where the data lie. Every floor and bound is relative to it, so that units do not matter."""

    centre: float
    spread: float
    precision: float
    """The least sigma that floating point can tell at the centre."""
    grid: float
    """The step between values that were rounded, or 0. For logs, as a share of e^centre."""
    logs: bool


class Step(NamedTuple):
    """How far one E-step moves the parameters."""

    size: float
    """0 only scores the data; 1 is a step of plain EM."""
    samples: float
    """How many samples the parameters then stand for."""
    reach: float
    """A sample pulls on a component as if it were at most this many sigmas away."""
    average_parameters: bool


def workspace(components: int, length: int) -> Floats:
    """Room for `em_step`. It leaves each component's expected counts in the first rows."""
    return np.empty((components + 1, length))


@kernel(inline=True, reorder=True)
def _power_of_two(x: float) -> float:
    """2^x within a relative 2e-7, for |x| < 1000: half the work of the exact `fast_exp`."""
    twos = np.rint(x)
    r = (x - twos) * math.log(2.0)
    s = r * r
    series = (1 + r) + s * ((1 / 2 + r / 6) + s * ((1 / 24 + r / 120) + s / 720))
    result: float = series * bits_float(float_bits(twos + (1.5 * 2.0**52 + 1023)) << 52)
    return result


# Inlined, because a caller would otherwise link to one copy when it is compiled and to another
# when it is loaded from the cache, and the two round differently: a restart would change the model.
@kernel(inline=True, reorder=True)
def em_step(
    parameters: Floats, bins: Floats, length: int, frame: Frame, step: Step, work: Floats
) -> float:
    """Update the parameters from the first `length` bins; return their mean log-likelihood before.

    With r the probability that a sample x came from a component, the component's statistics are
    the means of r, r x and r x^2. They move a share `step.size` of the way to those of the bins
    (Cappé and Moulines). Averaging parameters instead is Eq. (20) of Liu et al.
    """
    size = parameters.shape[1]
    counts, points, within = bins[0], bins[1], bins[2]
    scales = work[size]
    for i in range(length):
        scales[i] = 0.0
    for k in range(size):
        row, mean, sigma = work[k], parameters[1, k], parameters[2, k]
        height = math.log2(parameters[0, k] * frame.spread / sigma)
        curvature = 1 / (math.log(4.0) * (sigma * sigma))
        for i in range(length):
            power = height - ((points[i] - mean) * (points[i] - mean) + within[i]) * curvature
            row[i] = _power_of_two(power if power > _LEAST_POWER else _LEAST_POWER)
            scales[i] += row[i]
    total = score = strays = 0.0
    for i in range(length):
        total += counts[i]
        strays += 1.0 if scales[i] < _STRAY else 0.0
        score += counts[i] * fast_log(scales[i] if scales[i] > _STRAY else _STRAY)
    if strays:
        _adopt_strays(parameters, bins, length, work)
    for i in range(length):
        scales[i] = counts[i] / scales[i]
    for k in range(size):
        row, mean, reach = work[k], parameters[1, k], step.reach * parameters[2, k]
        share, shift, square = 1e-300, 0.0, 0.0
        for i in range(length):
            row[i] *= scales[i]
            offset = points[i] - mean
            offset = offset if offset < reach else reach
            offset = offset if offset > -reach else -reach
            share += row[i]
            shift += row[i] * offset
            square += row[i] * (offset * offset + within[i])
        if step.size > 0:
            _move(parameters, k, share / total, shift / share, square / share, frame, step)
    return score / total - math.log(frame.spread * math.sqrt(2 * math.pi))


@kernel
def _adopt_strays(parameters: Floats, bins: Floats, length: int, work: Floats) -> None:
    """Give each bin that is too far out for densities to tell to the nearest component."""
    size = parameters.shape[1]
    for i in range(length):
        if work[size, i] < _STRAY:
            nearest, least = 0, math.inf
            for k in range(size):
                work[k, i] = 2.0**_LEAST_POWER
                distance = math.hypot(bins[1, i] - parameters[1, k], math.sqrt(bins[2, i]))
                if distance < least * parameters[2, k]:
                    nearest, least = k, distance / parameters[2, k]
            work[nearest, i] = work[size, i] = 1.0


@kernel
def _move(
    parameters: Floats, k: int, share: float, shift: float, square: float, frame: Frame, step: Step
) -> None:
    """Update component k from its share of the data and their moments about its mean."""
    weight = max((1 - step.size) * parameters[0, k] + step.size * share, _LEAST_WEIGHT)
    sigma = parameters[2, k]
    if step.average_parameters:
        pull = step.size if share > _LEAST_WEIGHT else 0.0
        sigma += pull * (math.sqrt(max(square - shift * shift, 0.0)) - sigma)
    else:
        pull = step.size * share / weight
        variance = (1 - pull) * sigma * sigma + pull * (square - pull * shift * shift)
        sigma = math.sqrt(max(variance, 0.0))
    mean = parameters[1, k] + pull * shift
    # The likelihood is unbounded as a component closes in on one sample or one rounded value.
    # From 0.6 grid steps up, a sigma gains nothing from the rounding.
    members = max(weight * step.samples, 1.0)
    grid = frame.grid
    if frame.logs and grid > 0:
        grid = min(grid * math.exp(frame.centre - mean), 1.0)
    floor = max(frame.spread * max(0.1 / members / members, 1e-6), max(0.6 * grid, frame.precision))
    parameters[0, k], parameters[1, k], parameters[2, k] = weight, mean, max(sigma, floor)


@kernel
def converge(
    parameters: Floats, bins: Floats, frame: Frame, cycles: int, tolerance: float, work: Floats
) -> float:
    """Run EM until a cycle gains less than the tolerance a sample; return the log-likelihood.

    A cycle is SQUAREM's: two steps, a leap along the parabola through them, and a step from
    there, which stands only if the leap lost nothing.
    """
    size, length = parameters.shape[1], bins.shape[1]
    samples = 0.0
    for i in range(length):
        samples += bins[0, i]
    step = Step(1.0, samples, math.inf, False)
    trail = np.empty((3, 3, size))
    score = -math.inf
    for _ in range(cycles):
        _copy(parameters, trail[0])
        before = em_step(parameters, bins, length, frame, step, work)
        _copy(parameters, trail[1])
        score = em_step(parameters, bins, length, frame, step, work)
        _copy(parameters, trail[2])
        if _leap(trail, parameters):
            landed = em_step(parameters, bins, length, frame, step, work)
            if landed >= score:
                score = landed
                if score - before < tolerance:
                    break
                continue
        _copy(trail[2], parameters)
        if score - before < tolerance / 4:
            break
    return score


@kernel
def _copy(source: Floats, target: Floats) -> None:
    for row in range(3):
        for k in range(source.shape[1]):
            target[row, k] = source[row, k]


@kernel
def _leap(trail: Floats, parameters: Floats) -> bool:
    """Extrapolate from three successive iterates; False if that leaves the parameter space."""
    speed = bend = 0.0
    for row in range(3):
        for k in range(parameters.shape[1]):
            first, second, third = trail[0, row, k], trail[1, row, k], trail[2, row, k]
            unit = trail[2, 2 if row else 0, k] / math.sqrt(trail[2, 0, k])
            speed += ((second - first) / unit) ** 2
            bend += ((third - 2 * second + first) / unit) ** 2
    # Only powers of two: a stride that followed the data smoothly would amplify rounding errors.
    stride = 1.0
    while stride < 32 and speed > 4 * stride * stride * bend + 1e-18:
        stride *= 2
    for row in range(3):
        for k in range(parameters.shape[1]):
            first, second, third = trail[0, row, k], trail[1, row, k], trail[2, row, k]
            value = first + stride * (2 * (second - first) + stride * (third - 2 * second + first))
            if row != 1 and not value > third / 10:
                return False
            parameters[row, k] = value
    return stride > 1
