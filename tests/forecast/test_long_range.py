"""Trends, month ends and horizons of months, against the formulas that made the levels."""

import numpy as np
import pytest

import streamfit as sf
from benchmarks.scoreboard.shapes.case import START
from benchmarks.scoreboard.shapes.signals import factor, noise, ticks, traffic, weekdays
from streamfit.forecast.calendar import DAY, HOUR, WEEK
from streamfit.forecast.days import YEAR
from streamfit.forecast.forecaster import Forecaster
from streamfit.store import codec

GROWTHS = {
    "linear": lambda days: 1 + 0.01 * days,
    "compound": lambda days: 1.01**days,
    "falling": lambda days: 0.99**days,
}


def level(clock, grown, spread=0.0):
    return traffic(clock, 0, spread=spread) * factor(~weekdays(clock), 0.5) * grown(clock / DAY)


@pytest.mark.parametrize("name", GROWTHS)
def test_a_trend_is_named_and_followed_for_90_days(name):
    clock, grown = ticks(120, HOUR), GROWTHS[name]
    forecast = sf.fit_forecast(START + clock, level(clock, grown, 0.05))
    week = 100 * 6 / 7
    assert forecast.trend == pytest.approx(week * (grown(120.5) - grown(119.5)), rel=0.15)
    band, coming = forecast.mean_level("90d"), level(120 * DAY + ticks(90, HOUR), grown).mean()
    assert band.mean == pytest.approx(coming, rel=0.06)
    assert band.low < coming < band.high


def test_beyond_a_week_the_path_is_by_the_day_and_its_band_widens():
    clock = ticks(70, HOUR)
    path = sf.fit_forecast(START + clock, level(clock, np.ones_like, 0.05)).path("90d")
    far = path.since(path.times[0] + WEEK)
    assert np.diff(far.times) == pytest.approx(np.full(82, DAY))
    is_weekday = weekdays(far.times - START + DAY / 2)
    assert far.expected == pytest.approx(np.where(is_weekday, 100, 50), rel=0.03)
    assert (np.diff((far.high / far.low)[is_weekday]) > 0).all()


def test_a_young_stream_knows_little_of_the_next_months():
    clock = ticks(2, 300)
    band = sf.fit_forecast(START + clock, traffic(clock, 0)).mean_level("90d")
    assert band.mean == pytest.approx(100, rel=0.1)
    assert band.high > 1.7 * band.low


def test_a_random_walk_seldom_has_a_trend():
    clock, found = ticks(60, 4 * HOUR), 0
    for seed in range(20):
        walk = np.exp(np.random.default_rng(seed).normal(0, 0.02, clock.size).cumsum())
        found += sf.fit_forecast(START + clock, walk).trend is not None
    assert found <= 4


def test_the_last_day_of_each_month_is_foreseen():
    def is_last(times):
        tomorrow = (times + DAY).astype("datetime64[s]").astype("datetime64[D]")
        return tomorrow == tomorrow.astype("datetime64[M]")

    clock = ticks(130, HOUR)
    values = 100 * noise(clock, 0) * factor(is_last(START + clock), 2)
    path = sf.fit_forecast(START + clock, values).path("80d")
    far = path.since(path.times[0] + WEEK)
    assert is_last(far.times).sum() == 3
    assert far.expected == pytest.approx(np.where(is_last(far.times + DAY / 2), 200, 100), rel=0.06)


def test_the_state_stops_growing_after_a_year():
    forecaster, sizes = Forecaster("rate"), []
    for year in range(2):
        clock = year * YEAR * DAY + ticks(YEAR, 6 * HOUR)
        forecaster.learn(traffic(clock, year), START + clock)
        sizes.append(len(codec.encode(forecaster.state())))
    assert sizes[1] == pytest.approx(sizes[0], abs=200)


def test_a_horizon_beyond_90_days_is_refused():
    clock = ticks(1, 300)
    with pytest.raises(sf.InputError, match="90 days"):
        sf.fit_forecast(START + clock, traffic(clock, 0)).path("91d")


def test_a_wild_value_and_a_days_flood_are_not_carried_into_the_next_months():
    clock = ticks(30, HOUR)
    values = level(clock, np.ones_like, 0.05) * factor(clock // DAY == 22, 20)
    values[400] = 1e12
    band = sf.fit_forecast(START + clock, values).mean_level("90d")
    assert band.mean == pytest.approx(100 * 6 / 7, rel=0.05)


def test_a_level_about_zero_has_a_band_of_its_own_size():
    clock = ticks(40, HOUR)
    band = sf.fit_forecast(START + clock, traffic(clock, 0) - 100).mean_level("30d")
    assert -500 < band.low < 0 < band.high < 500


@pytest.mark.parametrize("days_off", [-400, -60, 400])
def test_a_clock_that_is_briefly_wrong_does_not_erase_the_year(days_off):
    clock, forecaster = ticks(122, HOUR), Forecaster("rate")
    times = np.insert(clock, 2880, 120 * DAY + days_off * DAY + ticks(1 / 48, 60))
    forecaster.learn(traffic(times, 0), START + times)
    assert forecaster.state()["year"]["levels"].size >= 120


def test_a_short_season_has_its_mean_over_a_week():
    clock = ticks(1 / 24, 1)
    values = 100 + 80 * np.sin(2 * np.pi * clock / 300)
    band = sf.fit_forecast(START + clock, values, season="5m").mean_level("7d")
    assert band.mean == pytest.approx(100, rel=0.05)
