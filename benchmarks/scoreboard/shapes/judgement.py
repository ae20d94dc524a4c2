"""Shapes that test what pages, and how soon."""

import numpy as np

from benchmarks.scoreboard.series import DAY, HOUR, MINUTE
from benchmarks.scoreboard.shapes import checks
from benchmarks.scoreboard.shapes.case import Case
from benchmarks.scoreboard.shapes.signals import (
    during,
    every,
    factor,
    moment,
    noise,
    office_hours,
    ticks,
    traffic,
)


def ddos(seed: int, size: float = 20, hour: float = 15, interval: int = 60) -> Case:
    """`size` times the level for 5 minutes, and the next day for 3 minutes in 10, for two hours."""
    clock, first, second = ticks(22, interval), moment(18, hour), moment(19, hour)
    flood = during(clock, first, 5 * MINUTE)
    pulses = during(clock, second, 2 * HOUR) & every(clock, 10 * MINUTE, second, 3 * MINUTE)
    return Case.of(
        clock,
        1e7 * traffic(clock, seed, spread=0.1) * factor(flood | pulses, size),
        checks.page_within(first, 4 * MINUTE),
        checks.page_within(second, 4 * MINUTE),
        checks.pages(1, second, second + 3 * HOUR),
    )


def rare_errors_burst(seed: int, size: float = 20, hour: float = 10, interval: int = 300) -> Case:
    """Poisson counts with a mean of 0.15, and then of `size` for two hours."""
    clock, start = ticks(22, interval), moment(19, hour)
    means = np.where(during(clock, start, 2 * HOUR), size, 0.15)
    counts = np.random.default_rng(seed).poisson(means)
    return Case.of(clock, counts.astype(float), checks.page_within(start, 15 * MINUTE))


def success_percent(seed: int, size: float = 8, hour: float = 10, interval: int = 300) -> Case:
    """A percentage of about 99.97 loses `size` points for three hours."""
    clock, start = ticks(22, interval), moment(19, hour)
    failed = np.random.default_rng(seed).exponential(0.03, clock.size)
    failed[during(clock, start, 3 * HOUR)] += size
    return Case.of(clock, 100 - failed, checks.page_within(start, 15 * MINUTE))


def office_never_opens(seed: int, size: float = 200, hour: float = 7, interval: int = 300) -> Case:
    """An office with a level of about `size` stays at zero for a Wednesday's first four hours."""
    clock, start = ticks(28, interval), moment(23, hour)
    is_open = office_hours(clock, hour) & ~during(clock, start, 4 * HOUR)
    values = size / 100 * traffic(clock, seed) * is_open
    return Case.of(clock, values, checks.page_within(start, 20 * MINUTE))


def nightly_job_skipped(seed: int, size: float = 8, hour: float = 2, interval: int = 300) -> Case:
    """A job of `size` times the level runs for an hour each night, but for one."""
    clock, start = ticks(24, interval), moment(22, hour)
    job = every(clock, DAY, hour * HOUR, HOUR) & ~during(clock, start, HOUR)
    values = traffic(clock, seed) * factor(job, size)
    return Case.of(clock, values, checks.page_within(start, 2 * HOUR))


def deaf_after_drop(seed: int, size: float = 3, hour: float = 10, interval: int = 300) -> Case:
    """The level falls to 2% for good. Three days later it rises `size` times for two hours."""
    clock, start = ticks(28, interval), moment(25, hour)
    values = traffic(clock, seed) * factor(clock >= start - 70 * HOUR, 0.02)
    values *= factor(during(clock, start, 2 * HOUR), size)
    return Case.of(clock, values, checks.page_within(start, 20 * MINUTE))


def latency_creeps(seed: int, size: float = 1.5, hour: float = 0, interval: int = 300) -> Case:
    """A noisy latency creeps to `size` times its level over two days."""
    clock, start = ticks(24, interval), moment(20, hour)
    creep = np.interp(clock, [start, start + 2 * DAY], [1, size])
    values = traffic(clock, seed, swing=0.15, spread=0.15) / 1000 * creep
    return Case.of(clock, values, checks.page_within(start, 2 * DAY))


def constant(seed: int, size: float = 1, interval: int = 300) -> Case:
    """Every sample is `size`, whatever the seed."""
    clock = ticks(28, interval)
    values = np.full(clock.size, float(size))
    return Case.of(clock, values, checks.pages(0, start=0), checks.spikes_at_most(0))


def constant_one_blip(seed: int, size: float = 2, hour: float = 10, interval: int = 300) -> Case:
    """Every sample is `size`, but for one that is higher by 1. The seed picks its day."""
    clock = ticks(22, interval)
    day = int(np.random.default_rng(seed).integers(15, 21))
    values = np.where(during(clock, moment(day, hour), interval), size + 1.0, size)
    return Case.of(clock, values, checks.pages(0, start=0), checks.spikes_at_most(1))


def finer_sampling(seed: int, size: int = 5, hour: float = 0, interval: int = 300) -> Case:
    """The means of each interval give way to means of a `size` times shorter one."""
    coarse, fine, start = ticks(28, interval), ticks(28, interval / size), moment(18, hour)
    clock = np.append(coarse[coarse < start], fine[fine >= start])
    values = traffic(clock, seed, spread=0.05 * factor(clock >= start, size**0.5))
    return Case.of(clock, values, checks.pages(0), checks.few_spikes)


def first_days(seed: int, size: float = 0.5, hour: float = 0, interval: int = 60) -> Case:
    """The first three days of a clean daily cycle, which swings by the share `size`."""
    clock = hour * HOUR + ticks(3, interval)
    return Case.of(clock, traffic(clock, seed, swing=size), checks.pages(0, start=0))


def first_days_step(seed: int, size: float = 3, hour: float = 11, interval: int = 60) -> Case:
    """A clean daily cycle steps up `size` times on its second day."""
    clock, start = ticks(3, interval), moment(1, hour)
    values = traffic(clock, seed) * factor(clock >= start, size)
    return Case.of(clock, values, checks.page_within(start, 20 * MINUTE))


def one_percent_left(seed: int, size: float = 6000, hour: float = 10, interval: int = 300) -> Case:
    """A level of about `size` falls to a hundredth for two hours."""
    clock, start = ticks(18, interval), moment(16, hour)
    cycle = 1 + 0.3 * np.sin(2 * np.pi * (clock - start) / DAY)
    values = size * cycle * noise(clock, seed) * factor(during(clock, start, 2 * HOUR), 0.01)
    return Case.of(clock, values, checks.page_says(start, size / 100))


SHAPES = (
    ddos,
    rare_errors_burst,
    success_percent,
    office_never_opens,
    nightly_job_skipped,
    deaf_after_drop,
    latency_creeps,
    constant,
    constant_one_blip,
    finer_sampling,
    first_days,
    first_days_step,
    one_percent_left,
)
