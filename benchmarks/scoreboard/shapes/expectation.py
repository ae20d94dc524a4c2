"""Shapes that test what is expected of a stream: schedules, zeros, ceilings, trends and holes."""

import numpy as np

from benchmarks.scoreboard.series import DAY, HOUR, MINUTE, WEEK
from benchmarks.scoreboard.shapes import checks
from benchmarks.scoreboard.shapes.case import START, Case
from benchmarks.scoreboard.shapes.signals import (
    during,
    every,
    factor,
    moment,
    noise,
    office_hours,
    ticks,
    traffic,
    weekdays,
)


def punctual_job(seed: int, size: float = 3, hour: float = 13, interval: int = 300) -> Case:
    """A job multiplies the level by `size` for the same hour of each day."""
    clock = ticks(28, interval)
    job = every(clock, DAY, hour * HOUR, HOUR)
    values = traffic(clock, seed, swing=0.3, spread=0.07) * factor(job, size)
    return Case.of(clock, values, checks.pages(0))


def daily_job_wanders(seed: int, size: float = 8, hour: float = 6, interval: int = 300) -> Case:
    """A daily job of `size` times the level lasts 30 minutes, and starts up to an hour late."""
    clock = ticks(42, interval)
    day, since_due = np.divmod(clock - hour * HOUR, DAY)
    delays = np.random.default_rng([seed, 1]).uniform(0, HOUR, 43)
    job = during(since_due, delays[day.astype(int)], 30 * MINUTE)
    return Case.of(clock, traffic(clock, seed) * factor(job, size), checks.pages(0))


def weekly_job(seed: int, size: float = 6, hour: float = 2, interval: int = 300) -> Case:
    """A job of `size` times the level runs for two hours on Sundays. The first three may page."""
    clock = ticks(70, interval)
    job = every(clock, WEEK, moment(6, hour), 2 * HOUR)
    values = traffic(clock, seed) * factor(job, size)
    return Case.of(clock, values, checks.pages(0, start=moment(21, hour)))


def hourly_cron_hides(seed: int, size: float = 3, hour: float = 10, interval: int = 60) -> Case:
    """A job of 8 times the level runs for 5 minutes each hour. Then all rises `size` times."""
    clock, start = ticks(22, interval), moment(19, hour)
    job = every(clock, HOUR, 0, 5 * MINUTE)
    values = traffic(clock, seed) * factor(job, 8) * factor(during(clock, start, 2 * HOUR), size)
    return Case.of(
        clock,
        values,
        checks.page_within(start, 20 * MINUTE),
        checks.error_near_repeating(DAY, end=start),
    )


def office_zeros(seed: int, size: float = 200, hour: float = 7, interval: int = 300) -> Case:
    """A level of about `size` in office hours, and zero outside them."""
    clock = ticks(42, interval)
    values = size / 100 * traffic(clock, seed) * office_hours(clock, hour)
    return Case.of(clock, values, checks.pages(0), checks.error_near_repeating(WEEK))


def opens_an_hour_early(seed: int, size: float = 220, hour: float = 7, interval: int = 300) -> Case:
    """A level of `size` in office hours and 20 outside. In the fifth week they start earlier."""
    clock = ticks(35, interval)
    is_open = np.where(clock < 27 * DAY, office_hours(clock, hour), office_hours(clock, hour - 1))
    values = np.where(is_open, size, 20) * noise(clock, seed)
    return Case.of(clock, values, checks.highest_forecast_near(size))


def intermittent_mean(seed: int, size: int = 7, interval: int = HOUR) -> Case:
    """Seven samples in ten are zero, and the others are counts with a mean of `size`."""
    clock, rng = ticks(49, interval), np.random.default_rng(seed)
    values = rng.integers(1, 2 * size, clock.size) * (rng.random(clock.size) < 0.3)
    return Case.of(clock, values.astype(float), checks.mean_forecast_near(0.3 * size))


def error_ratio(seed: int, size: float = 0.02, hour: float = 18, interval: int = 60) -> Case:
    """A ratio is zero but for three early blips, and then `size` for 45 minutes."""
    clock, start = ticks(21, interval), moment(18, hour)
    values = np.where(during(clock, start, 45 * MINUTE), size, 0.0)
    for blip in np.random.default_rng(seed).uniform(0, 13 * DAY, 3):
        values[during(clock, blip, max(2 * MINUTE, interval))] = 0.003
    return Case.of(clock, values, checks.pages(1), checks.page_within(start, 6 * MINUTE))


def cpu_cap(seed: int, size: float = 100, interval: int = 300) -> Case:
    """A daily cycle whose afternoons are clipped at `size`."""
    clock = ticks(21, interval)
    values = size * np.minimum(traffic(clock, seed, spread=0.1) / 125, 1)
    return Case.of(clock, values, checks.band_at_most(size))


def disk(seed: int, size: float = 9, interval: int = 300) -> Case:
    """A level of 200 grows by `size` a day, with hardly any noise."""
    clock = ticks(28, interval)
    values = np.random.default_rng(seed).normal(200 + size * clock / DAY, 0.3)
    return Case.of(clock, values, checks.follows_the_trend, checks.few_spikes)


def growth(seed: int, size: float = 0.02, interval: int = 300) -> Case:
    """A daily cycle grows by the share `size` each day."""
    clock = ticks(42, interval)
    values = traffic(clock, seed) * (1 + size) ** (clock / DAY)
    return Case.of(clock, values, checks.follows_the_trend, checks.few_spikes)


def ten_day_hole(seed: int, size: float = 250, hour: float = 10, interval: int = 300) -> Case:
    """A weekly cycle, of which `size` hours are missing."""
    clock, start = ticks(49, interval), moment(21, hour)
    clock = clock[~during(clock, start, size * HOUR)]
    values = traffic(clock, seed) * factor(~weekdays(clock), 0.5)
    return Case.of(clock, values, checks.pages(0, start))


def sawtooth(seed: int, size: float = 5, interval: int = 300) -> Case:
    """A level climbs to `size` times its start, and is reset every 3.3 days."""
    clock = ticks(42, interval)
    climbed = clock / (3.3 * DAY) % 1
    values = 200 * (1 + (size - 1) * climbed) * noise(clock, seed, 0.01)
    return Case.of(clock, values, checks.pages(0))


def first_of_month(seed: int, size: float = 2.5, interval: int = 900) -> Case:
    """The first day of each month has `size` times the level. The first three may page."""
    clock = ticks(180, interval)
    dates = (START + clock).astype("datetime64[s]").astype("datetime64[D]")
    is_first = dates == dates.astype("datetime64[M]")
    values = traffic(clock, seed) * factor(is_first, size)
    third = np.unique(clock[is_first] // DAY)[2]
    return Case.of(clock, values, checks.pages(0, start=(third + 2) * DAY))


SHAPES = (
    punctual_job,
    daily_job_wanders,
    weekly_job,
    hourly_cron_hides,
    office_zeros,
    opens_an_hour_early,
    intermittent_mean,
    error_ratio,
    cpu_cap,
    disk,
    growth,
    ten_day_hole,
    sawtooth,
    first_of_month,
)
