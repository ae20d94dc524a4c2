"""Stochastic-approximation EM: one step on each segment of the stream."""

import math
from typing import NamedTuple

from streamfit.fitting.mixture.em import Frame, Step, em_step
from streamfit.fitting.mixture.histogram import deposit
from streamfit.jit import kernel
from streamfit.types import Floats

SEEN, STEPPED, SCORE, SCORE_WEIGHT = range(4)
"""The fields of `progress`: samples since the last start, how many of them have been stepped
on, and the fading sum of their log-likelihoods with its weight."""

_REACH = 30.0
"""One sample this many sigmas out changes a variance by a few percent at the default memory. A
true tail widens its component again with each such sample, until none is out of reach."""


class Plan(NamedTuple):
    """What holds for the recursion from one review to the next."""

    segment: int
    memory: int
    average_parameters: bool
    radius: float
    """Of the truncation set."""
    collect_from: int
    """The sample count from which segments also go into the histogram."""
    review_at: int


@kernel(reorder=True)
def recurse(
    points: Floats,
    recent: Floats,
    progress: Floats,
    parameters: Floats,
    histogram: Floats,
    frame: Frame,
    plan: Plan,
    work: Floats,
) -> tuple[int, bool]:
    """Step through points until they end, a review is due, or the parameters leave their bounds.

    Returns the number of points used and whether the bounds held. `recent` is a ring of the
    latest points. Step k has the size 2 / k, floored by the memory; early segments are shorter,
    so that a slow stream's model does not stand still.
    """
    bins = work[-3:]
    used, ready = 0, False
    seen, stepped = int(progress[SEEN]), int(progress[STEPPED])
    while used < len(points) and seen < plan.review_at:
        place = seen % len(recent)
        length = min(plan.segment, max(16, stepped // 8))
        length = min(min(length, plan.review_at - stepped), len(recent) - stepped % len(recent))
        taken = min(stepped + length - seen, len(points) - used)
        source, target = points[used:], recent[place:]
        for i in range(taken):
            target[i] = source[i]
        used, seen = used + taken, seen + taken
        progress[SEEN] = seen
        if seen < stepped + length:
            break
        segment = recent[place + taken - length : place + taken]
        if not ready:
            for i in range(bins.shape[1]):
                bins[0, i], bins[2, i] = 1.0, 0.0
            ready = True
        total = 0.0
        for i in range(length):
            bins[1, i] = segment[i]
            total += segment[i]
        samples = min(seen / 2, plan.memory)
        step = Step(min(length / samples, 1.0), samples, _REACH, plan.average_parameters)
        score = em_step(parameters, bins, length, frame, step, work)
        if frame.logs:
            score -= total / length
        progress[SCORE] += step.size * (score - progress[SCORE])
        progress[SCORE_WEIGHT] += step.size * (1 - progress[SCORE_WEIGHT])
        if stepped >= plan.collect_from:
            deposit(segment, stepped, histogram)
        progress[STEPPED] = stepped = seen
        if not _within_bounds(parameters, frame, plan.radius):
            return used, False
    return used, True


@kernel
def _within_bounds(parameters: Floats, frame: Frame, radius: float) -> bool:
    """Eq. (32) on standardised values. The floors in the M-step keep the other bounds."""
    for k in range(parameters.shape[1]):
        distance = math.hypot(parameters[1, k] - frame.centre, parameters[2, k])
        if not distance <= radius * frame.spread:
            return False
    return True
