"""The course of a change in time: when it began, how fast it came, and whether it is over."""

import numpy as np

from streamfit.drift.event import Change
from streamfit.drift.monitor import Deviation, Monitor
from streamfit.drift.scan import BLOCK, LARGEST, LEVEL, RING
from streamfit.types import Floats

_OUTSIDE = 2.0
"""Samples with this mean score lie outside the baseline, and are no burst within it."""
_FAR = 1.0137  # not round, or whole numbers would tie and the unit would decide


def time_since_change(monitor: Monitor, worst: Deviation) -> int:
    """The likeliest start of a shift in a mean maximises (the sum since then)^2 / (the count)."""
    if worst.window > RING:
        return min(worst.window, monitor.age)
    span = min(monitor.age, RING, 4 * worst.window)
    sums = np.cumsum(monitor.deviations(worst.feature, span)[::-1]) * np.sign(worst.mean)
    length = int(np.argmax(sums / np.sqrt(np.arange(1, span + 1)))) + 1
    # A change that takes a long window to show is too faint to place well.
    return max(length, 3 * worst.window // 4) if worst.window > RING // 2 else length


def goes_on(monitor: Monitor, worst: Deviation) -> bool:
    """Whether the very latest samples differ as the window does."""
    latest = monitor.deviations(worst.feature, max(min(worst.window // 8, RING), 2 * BLOCK))
    return bool(latest.mean() * worst.mean > worst.mean**2 / 3)


def is_gradual(monitor: Monitor, worst: Deviation, change: Change) -> bool:
    """Whether the change was already well on its way before the window that raised the alarm."""
    feature = LEVEL if change.aspect == "level" else worst.feature
    lately = monitor.mean_over(feature, worst.window)
    before = monitor.mean_over(feature, min(8 * worst.window, monitor.age // 2))
    return before * lately > 0.4 * lately**2


def time_of_return(monitor: Monitor, values: Floats) -> int:
    """How many of these values lie outside the baseline before the rest are back in it, or 0."""
    sums = np.cumsum(monitor.scores(values))
    counts = np.arange(1, values.size)
    early, late = sums[:-1] / counts, (sums[-1] - sums[:-1]) / counts[::-1]
    split = int(np.argmax((early - late) ** 2 * counts * counts[::-1]))
    returned = abs(early[split]) > max(_OUTSIDE, 3 * abs(late[split]))
    return split + 1 if returned and min(split + 1, values.size - split) >= BLOCK // 2 else 0


def time_to_settle(values: Floats) -> int:
    """Half of these values if they begin far from where the second half lies, or else 0.

    Far is more than that half's range, which a ramp that goes on at one pace never is.
    """
    values = values.clip(-LARGEST, LARGEST)
    early, late = values[:BLOCK], values[values.size // 2 :]
    distance = max(early.min() - late.max(), late.min() - early.max())
    return late.size if distance > _FAR * np.ptp(late) else 0


def has_fallen_back(monitor: Monitor, values: Floats, level: float) -> bool:
    """Whether these values are back near the baseline's mean, from a `level` over twice that."""
    counts, sums = monitor.baseline.sum(axis=1).tolist()
    usual, lately = sums / counts, float(values.clip(-LARGEST, LARGEST).mean())
    return bool(level > 2 * abs(usual) and abs(lately - usual) < (level - usual) / 3)
