"""What the shapes are built of. A `clock` holds the seconds since a Monday's midnight."""

import numpy as np

from benchmarks.scoreboard.series import DAY, HOUR, WEEK, Bools, Floats


def ticks(days: float, interval: float) -> Floats:
    return np.arange(0, days * DAY, interval, dtype=float)


def moment(day: int, hour: float) -> float:
    return day * DAY + hour * HOUR


def during(clock: Floats, start: float | Floats, length: float) -> Bools:
    return (start <= clock) & (clock < start + length)


def every(clock: Floats, period: float, start: float, length: float) -> Bools:
    return (clock - start) % period < length


def weekdays(clock: Floats) -> Bools:
    return clock % WEEK < 5 * DAY


def office_hours(clock: Floats, opening_hour: float) -> Bools:
    """Ten hours on each of five days a week."""
    since_opening = clock - opening_hour * HOUR
    return weekdays(since_opening) & every(since_opening, DAY, 0, 10 * HOUR)


def factor(where: Bools, size: float) -> Floats:
    return np.where(where, size, 1.0)


def noise(clock: Floats, seed: int, spread: float | Floats = 0.05) -> Floats:
    """Lognormal factors about 1."""
    return np.exp(spread * np.random.default_rng(seed).standard_normal(clock.size))


def traffic(clock: Floats, seed: int, swing: float = 0.5, spread: float | Floats = 0.05) -> Floats:
    """A noisy level about 100, which is higher by `swing` at 14:00 and as much lower at 02:00."""
    cycle = 1 + swing * np.cos(2 * np.pi * (clock - 14 * HOUR) / DAY)
    return 100 * cycle * noise(clock, seed, spread)
