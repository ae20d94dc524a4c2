"""Saying what changed, in the stream's own terms.

An alarm does not name the aspect: doubling the rate of exponential gaps also narrows their scores
and smooths them. So the samples since the change are compared with the baseline as two
distributions, each effect is put on a log scale, and the largest one is named.
"""

import math
from dataclasses import dataclass

from streamfit.drift.event import Aspect, Change
from streamfit.drift.shape import JITTER, TINY, Shape, shapes
from streamfit.types import Floats

_DOUBT = {"level": 2, "spread": 2, "correlation": 3}
"""The standard errors by which an effect must exceed zero."""

_Effects = dict[Aspect, tuple[float, float]]


@dataclass(frozen=True)
class Diagnosis:
    """The likeliest change. It is `clear` once more samples are unlikely to name another."""

    change: Change
    clear: bool


@dataclass(frozen=True)
class Baseline:
    """What the recent samples are compared with."""

    histogram: Floats
    """Each bin's count and sum."""
    roughness: float
    """Half the mean squared step between normal scores."""
    wander: float
    """How far a steady mean of as many samples as are compared strays, in deviations of one."""
    mixed: bool
    """It may span a shift that was too small to report, and is then wider than any part of it."""


def diagnose(baseline: Baseline, recent: Floats, min_effect: float) -> Diagnosis | None:
    """What sets `recent` apart from the baseline, or None if nothing reaches `min_effect`."""
    counts, sums = baseline.histogram[:, baseline.histogram[0] > 0]
    before, after, unit, signed = shapes(sums / counts, counts, baseline.roughness, recent)
    effects = _effects(before, after, signed, baseline.mixed)
    least = math.log1p(min_effect)
    if abs(after.centre - before.centre) > max(0.6 * before.width, 2 * after.centre_error):
        effects = _without_trend(effects, before, after, least)
    proven = {aspect: size - _DOUBT[aspect] * error for aspect, (size, error) in effects.items()}
    aspect = max(proven, key=proven.__getitem__)
    if proven[aspect] <= 0 or effects[aspect][0] - effects[aspect][1] < least:
        return None
    size, error = effects[aspect]
    if aspect == "level":
        variation = before.width / max(abs(before.centre), before.width / 2, TINY)
        error = max(error, baseline.wander * variation)
    rival = max(sum(effect) for other, effect in effects.items() if other != aspect)
    clear = size - 3 * error > rival and size > 7 * error
    clear |= aspect == "level" and _stands_apart(before, after)
    if aspect != "correlation" and _only_the_tail(before, after, signed):
        aspect, clear = "tail", False
    return Diagnosis(_change(aspect, before, after, unit, signed), clear)


def _log_ratio(before: float, after: float, floor: float) -> float:
    floor = max(floor, TINY)
    return math.log(math.hypot(after, floor) / math.hypot(before, floor))


def _effects(before: Shape, after: Shape, signed: bool, mixed: bool) -> _Effects:
    """The size of each aspect's change as a log ratio, and its standard error."""
    larger = max(abs(before.centre), abs(after.centre), TINY)
    if signed:
        base = max(min(abs(before.centre), abs(after.centre)), before.width, after.width, TINY)
        level = math.log1p(abs(after.centre - before.centre) / base)
        level_error = math.hypot(before.centre_error, after.centre_error) / max(base, larger)
    else:
        level = abs(_log_ratio(before.centre, after.centre, JITTER * larger))
        level_error = math.hypot(*(s.centre_error / max(s.centre, TINY) for s in (before, after)))
    # Whatever a change of level explains, be it by a shift or by a factor, is no change of spread.
    absolute = _log_ratio(before.width, after.width, JITTER * larger)
    relative = absolute - math.copysign(level, abs(after.centre) - abs(before.centre))
    spread = min(abs(absolute), abs(relative)) if absolute * relative > 0 else 0.0
    memory = max(abs(before.correlation), abs(after.correlation))
    independent = 1 / (1 / before.size + 1 / after.size) * (1 - memory**2) / (1 + memory**2)
    spread_error = (
        math.sqrt(max(before.kurtosis, after.kurtosis, 3) - 1) / 2 / math.sqrt(independent)
    )
    correlation = abs(math.atanh(after.correlation) - math.atanh(before.correlation))
    if min(before.width, after.width) <= JITTER * larger / 10:
        correlation = 0.0  # a constant has none to compare
    # A baseline that holds slow wander is wider and smoother than any short stretch of it. A true
    # fall in spread or correlation also shows in the steps from one value to the next; against a
    # mixed baseline, it must do so by a wide margin.
    margin = 1.0 if mixed else 0.0
    steps = _log_ratio(before.step, after.step, JITTER * larger / 10)
    if absolute < 0:
        spread = min(spread, max(-1.5 * steps - margin, 0))
    if after.correlation < before.correlation:
        correlation = min(correlation, max(2.5 * steps - margin, 0))
    return {
        "level": (level, level_error),
        "spread": (spread, spread_error),
        "correlation": (correlation, 1 / math.sqrt(independent)),
    }


def _without_trend(effects: _Effects, before: Shape, after: Shape, least: float) -> _Effects:
    """A level on the move looks like more spread and more correlation, and is neither."""
    level, error = effects["level"]
    steps = _log_ratio(before.step, after.step, JITTER * abs(before.centre))
    spread = min(effects["spread"][0], abs(steps))
    if level > max(least + error, 3 * error):
        spread = min(spread, level / 2)
    return {"level": (level, error), "spread": (spread, effects["spread"][1])}


def _stands_apart(before: Shape, after: Shape) -> bool:
    """Whether three quarters of the new samples lie well to one side of the baseline."""
    return max(after.low - before.median, before.median - after.high) > 2.5 * before.width


def _only_the_tail(before: Shape, after: Shape, signed: bool) -> bool:
    """Whether the 99th percentile has moved far more than the quartiles."""
    floor = JITTER * abs(before.median)
    if min(before.size, after.size) < 250 or max(before.body, abs(before.median)) < TINY:
        return False
    tail = abs(_log_ratio(before.top - before.median, after.top - after.median, floor))
    shift = abs(
        _log_ratio(before.median, after.median, before.body if signed else before.body / 10)
    )
    return tail > 4 * max(shift, abs(_log_ratio(before.body, after.body, floor)))


def _change(aspect: Aspect, before: Shape, after: Shape, unit: float, signed: bool) -> Change:
    if aspect == "level":
        return Change(aspect, "mean", before.mean * unit, after.mean * unit)
    if aspect == "tail":
        return Change(aspect, "99th percentile", before.top * unit, after.top * unit)
    if aspect == "correlation":
        return Change(aspect, "lag-1 rank correlation", before.correlation, after.correlation)
    if signed or min(before.mean, after.mean) < TINY:
        return Change(aspect, "standard deviation", before.deviation * unit, after.deviation * unit)
    return Change(aspect, "SCV", *((side.deviation / side.mean) ** 2 for side in (before, after)))
