"""Ordinary metrics that are no busy rate with a smooth day: schedules, zeros, trends and holes."""

import inspect

import numpy as np
import pytest

import streamfit as sf
from benchmarks.scoreboard import product
from benchmarks.scoreboard.shapes import SHAPES, expectation
from benchmarks.scoreboard.shapes.case import START
from benchmarks.scoreboard.shapes.signals import every, factor, noise, ticks, traffic, weekdays
from streamfit.forecast.calendar import DAY, HOUR, MINUTE

# The detector's shortest window is too long for the first, and the second is a stated limit.
WHOLE = [
    shape.__name__
    for shape in expectation.SHAPES
    if shape not in (expectation.error_ratio, expectation.sawtooth)
]
VARIANTS = {
    "as it is": (1, {}),
    "larger, late and every 10 minutes": (1.5, {"hour": 21.5, "interval": 600}),
}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("name", WHOLE)
def test_a_shape_is_expected(name, variant):
    times, options = VARIANTS[variant]
    known = inspect.signature(SHAPES[name]).parameters
    options = {key: value for key, value in options.items() if key in known}
    if name == "hourly_cron_hides" and options:  # its job is shorter than that interval
        options["interval"] = 300
    size = type(known["size"].default)(known["size"].default * times)
    case = SHAPES[name](len(variant), size=size, **options)
    verdicts = case.verdicts(product.replay(case.times, case.values, origins=case.origins))
    assert [verdict.figure for verdict in verdicts if not verdict.right] == []


@pytest.mark.parametrize(("seed", "size", "interval"), [(0, 0.02, 60), (1, 0.3, 300)])
def test_an_error_ratio_is_expected_at_zero_and_its_rise_pages_once(seed, size, interval):
    case = expectation.error_ratio(seed, size, interval=interval)
    replay = product.replay(case.times, case.values, origins=case.origins)
    rise = case.times[case.values == size][0]
    hourly = replay.forecasts[HOUR]
    assert hourly.high[hourly.origins <= rise].max() < 0.003
    assert hourly.mean.max() <= 1.2 * size
    (page,) = replay.pages
    assert rise < page.at < rise + 20 * MINUTE


def test_a_sawtooth_has_no_trend_in_the_long_run():
    case = expectation.sawtooth(0)
    forecast = sf.fit_forecast(case.times, case.values)
    assert forecast.mean_level("30d").mean == pytest.approx(case.values.mean(), rel=0.15)


@pytest.mark.parametrize("level", [0.0, 1.0, -3.0, 1e-12])
def test_a_constant_is_forecast_as_it_is(level):
    clock = ticks(30, 300)
    forecast = sf.fit_forecast(START + clock, np.full(clock.size, level))
    assert (forecast.cycle, forecast.trend) == (None, None)
    for horizon in ("5m", "1d", "90d"):
        assert forecast.mean_level(horizon).mean == pytest.approx(level, rel=1e-3, abs=1e-200)


@pytest.mark.parametrize("mean", [0.02, 0.3, 3])
def test_the_mean_of_a_rare_count_is_unbiased(mean):
    clock = ticks(30, 60)
    counts = np.random.default_rng(0).poisson(mean, clock.size).astype(float)
    origins = START + np.arange(15 * DAY, 29 * DAY, 5 * HOUR)
    made = product.replay(START + clock, counts, origins={HOUR: origins}).forecasts[HOUR]
    assert made.mean.mean() == pytest.approx(mean, rel=0.12)
    assert made.low.min() >= 0


@pytest.mark.parametrize("period", [10, 20])
def test_a_job_every_few_minutes_is_in_the_path(period):
    def level(clock):
        return 100 * factor(every(clock, period * MINUTE, 0, 5 * MINUTE), 4)

    clock = ticks(6, 60)
    path = sf.fit_forecast(START + clock, level(clock) * noise(clock, 0)).path("2h")
    starts = path.times - START
    truth = np.mean([level(starts + 60 * minute) for minute in range(5)], axis=0)
    assert path.expected == pytest.approx(truth, rel=0.1)


@pytest.mark.parametrize("change", [0.01, 100])
@pytest.mark.parametrize("days_since", [3, 12])
def test_after_a_lasting_step_the_cycle_goes_on_at_the_new_level(change, days_since):
    def level(clock, spread):
        steps = factor(clock > 21.4 * DAY, change) * factor(~weekdays(clock), 0.6)
        return traffic(clock, 0, spread=spread) * steps

    clock = ticks(21.4 + days_since, 300)
    forecast = sf.fit_forecast(START + clock, level(clock, 0.05))
    path = forecast.path("7d")
    assert np.median(abs(np.log(path.expected / level(path.times - START + 450, 0)))) < 0.05
    assert forecast.mean_level("28d").mean == pytest.approx(88.6 * change, rel=0.1)


def test_the_cycle_outlasts_a_change_of_the_reporting_interval():
    clock = np.concatenate([ticks(14, 60), 14 * DAY + ticks(3, 1800), 17 * DAY + ticks(1, 10)])
    path = sf.fit_forecast(START + clock, traffic(clock, 0)).path("1d")
    assert path.expected == pytest.approx(traffic(path.times - START, 0, spread=0), rel=0.08)


@pytest.mark.parametrize("share", [0.5, 1.6])
def test_a_day_unlike_its_weekday_is_followed_within_hours(share):
    clock = ticks(23.2, 300)
    forecast = sf.fit_forecast(START + clock, traffic(clock, 0) * factor(clock > 23 * DAY, share))
    coming = traffic(clock[-1] + ticks(0.125, 300), 0, spread=0).mean()
    assert forecast.mean_level("3h").mean == pytest.approx(share * coming, rel=0.1)
