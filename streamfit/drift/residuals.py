"""How far a seasonal stream may stray from what its earlier cycles predict.

A residual is the log ratio of a value to its expected value, divided by the typical residual at
that level: quiet hours are noisier than busy ones. Running medians of the residuals watch the
level, and one of their steps watches the spread. Each is judged by its own past, so whatever
dependence the residuals have is allowed for.
"""

from dataclasses import dataclass

import numpy as np

from streamfit.drift.event import Change
from streamfit.types import Floats

WINDOWS = (5, 15, 45)
LONGEST = WINDOWS[-1] + 1

_FEWEST = 40
_KNEE = 0.05
"""Below this share of the typical value, ratios turn into differences, so zero is not special."""
_QUIETEST = 0.002
"""The least noise assumed, as a log ratio, since a stream may repeat itself exactly."""
_STEP_FLOOR = 0.1
_YOUTH = 4.0
"""The number of separate windows in the calibration at which a limit is doubled."""


def _in_knees(values: Floats, knee: float) -> Floats:
    return np.clip(values, -1e30 * knee, 1e30 * knee) / knee


def log_ratio(values: Floats, expected: Floats, knee: float) -> Floats:
    ratio: Floats = np.arcsinh(_in_knees(values, knee)) - np.arcsinh(_in_knees(expected, knee))
    return ratio


def smooth(residuals: Floats, count: int, stride: int = 1) -> Floats:
    """At each of the last `count` points: a median for each window, then the median step."""
    padded = np.concatenate([np.zeros(LONGEST), residuals])
    ends = np.arange(residuals.size - count, residuals.size, stride)
    recent = padded[ends[:, None] + LONGEST - np.arange(LONGEST)]
    windows = [recent[:, :size] for size in WINDOWS] + [np.abs(np.diff(recent))]
    medians = np.array([np.sort(rows)[:, rows.shape[1] // 2] for rows in windows])
    medians[-1, ends < LONGEST - 1] = np.nan
    return medians


def level_change(expected: Floats, values: Floats) -> Change:
    """The means of both, without the pairs that differ most, so that no wild value decides."""
    order = np.argsort(values - expected)
    spare = max(order.size // 10, 1) if order.size > 2 else 0
    kept = order[spare : order.size - spare]
    return Change("level", "mean", float(expected[kept].mean()), float(values[kept].mean()))


@dataclass(frozen=True)
class Calibration:
    """What is normal for one stream's residuals."""

    knee: float
    levels: Floats
    noises: Floats
    """The deviation of a residual at each of `levels`."""
    step: float
    """The median step between standard residuals."""
    deviations: Floats
    """Of each running median, and of the logarithm of the median step."""

    def noise_at(self, expected: Floats) -> Floats:
        return np.interp(_in_knees(expected, self.knee), self.levels, self.noises)

    def standardise(self, values: Floats, expected: Floats) -> Floats:
        return log_ratio(values, expected, self.knee) / self.noise_at(expected)

    def faintest(self, expected: Floats, threshold: float) -> Floats:
        """The smallest log ratio that would show at these levels."""
        faintest: Floats = threshold * self.deviations[len(WINDOWS) - 1] * self.noise_at(expected)
        return faintest

    def shares(self, medians: Floats, threshold: float) -> Floats:
        """Each smoothed series as a share of its limit."""
        steps = np.nan_to_num(np.log((medians[-1] + _STEP_FLOOR) / (self.step + _STEP_FLOOR)))
        shares: Floats = np.abs([*medians[:-1], steps]) / (threshold * self.deviations[:, None])
        return shares

    def cycle_deviation(self, count: int) -> float:
        """The deviation of the median log ratio of two cycles, allowing for long memory."""
        longest = self.deviations[len(WINDOWS) - 1] * np.median(self.noises)
        return float(1.3 * longest * (WINDOWS[-1] / count) ** 0.2)

    def explain(self, seen: Floats, shares: Floats, min_effect: float) -> tuple[Change, int] | None:
        """The change behind an alarm and its length in points, or None if it is too small.

        The rows of `seen` are values, expected values and standard residuals.
        """
        values, expected, residuals = seen[:3, -LONGEST:]
        worst = int(shares.argmax())
        least = np.log1p(min_effect)
        if worst < len(WINDOWS):
            length = min(WINDOWS[worst] // 2 + 1, values.size)  # a median moves at half its window
            ratios = log_ratio(values[-length:], expected[-length:], self.knee)
            # In a burst of noise, a short median strays by chance.
            jitter = np.median(np.abs(np.diff(residuals[-length - 4 :])))
            if (
                abs(np.median(ratios)) < least
                or abs(np.median(residuals[-length:]))
                < 3 * jitter * (WINDOWS[0] / WINDOWS[worst]) ** 0.5
            ):
                return None
            return level_change(expected[-length:], values[-length:]), length
        length = WINDOWS[-1] // 2 + 1
        steps = np.median(np.abs(np.diff(residuals[-length:])))
        usual = float(np.median(self.noise_at(expected)))
        before, after = usual * self.step, usual * float(steps)
        if abs(np.log((after + 0.01) / (before + 0.01))) < least:
            return None
        return Change("spread", "relative jitter", before, after), length


def _deviation(residuals: Floats) -> float:
    """A normal's deviation from the 90th percentile of size: ties and spikes fool it less."""
    return float(np.sort(np.abs(residuals))[9 * residuals.size // 10]) / 1.645


def calibrate(expected: Floats, values: Floats) -> Calibration | None:
    """From past values and what was expected of them; None if they are too few."""
    if expected.size < _FEWEST:
        return None
    sizes = np.abs(np.concatenate([expected, values]))
    typical = float(np.median(sizes[sizes > 0])) if sizes.any() else 0.0
    knee = max(_KNEE * typical, 1e-300)
    ratios = log_ratio(values, expected, knee)
    order = np.argsort(expected, kind="stable")
    groups = np.array_split(order, min(max(expected.size // 60, 1), 6))
    levels = _in_knees(expected[[group[group.size // 2] for group in groups]], knee)
    noises = np.array([_deviation(ratios[group]) for group in groups])
    noises = np.maximum(noises, max(np.median(noises) / 3, _QUIETEST))
    residuals = ratios / np.interp(_in_knees(expected, knee), levels, noises)
    step = float(np.median(np.abs(np.diff(residuals))))
    medians = smooth(residuals, residuals.size, stride=1 + residuals.size // 600)
    medians[-1] = np.nan_to_num(np.log((medians[-1] + _STEP_FLOOR) / (step + _STEP_FLOOR)))
    windows = np.array([*WINDOWS, WINDOWS[-1]])
    # No series is trusted to be calmer than it would be for independent residuals.
    measured = np.maximum([_deviation(series) for series in medians], 1.25 / np.sqrt(windows))
    memory = 2 * WINDOWS[-1] * min(measured[len(WINDOWS) - 1], 1) ** 2
    deviations = measured * (1 + _YOUTH * np.maximum(windows, memory) / residuals.size)
    return Calibration(knee, levels, noises, step, deviations)
