"""Slots, the cycle and the filter, against direct sums, Gaussian conditioning and simulation."""

import numpy as np
import pytest

import streamfit as sf
from benchmarks.drift_streams import ar1, daily_cycle
from streamfit.forecast import residual
from streamfit.forecast.calendar import DAY, HOUR, WEEK
from streamfit.forecast.forecaster import Forecaster
from streamfit.forecast.slots import Slots

START = 1_700_000_400.0


def series(days, shape=daily_cycle, seed=0, step=300):
    at, rng = START + np.arange(0, days * DAY, step), np.random.default_rng(seed)
    noise = 0.1 * ar1(rng, at.size, 0.95) + 0.05 * rng.standard_normal(at.size)
    return at, shape(at) * np.exp(noise)


def test_a_slot_holds_its_minutes_mean_or_its_count_of_arrivals():
    rng = np.random.default_rng(0)
    at = START + np.sort(rng.uniform(0, HOUR, 5000))
    at, values = at[abs(at - START - 1800) > 200], rng.normal(size=5000)
    minutes = ((at - START) // 60).astype(int)
    counts = np.bincount(minutes)[:-1]
    means = Slots("rate").push(values[: at.size].copy(), at)["level"]
    sums = np.bincount(minutes, values[: at.size])[:-1]
    assert means == pytest.approx(sums[counts > 0] / counts[counts > 0])
    rates = Slots("time").push(np.diff(at, prepend=START), at)["level"]
    assert rates == pytest.approx(counts / 60)


def test_four_weeks_of_silence_are_zero_in_few_points():
    slots, at = Slots("time"), START + np.arange(0, 30, 0.01)
    slots.push(np.full(at.size, 0.01), at)
    points = slots.push(np.array([4 * WEEK]), at[-1:] + 4 * WEEK)[1:]
    assert points.size < 256
    assert (points["span"].sum(), points["level"].max()) == (
        pytest.approx(4 * WEEK, abs=4 * HOUR),
        0,
    )


def test_gaps_that_come_in_bundles_give_their_own_rate():
    gaps = np.random.default_rng(1).exponential(0.1, 30_000)
    points = Slots("gap").push(gaps, START + 300.0 * (np.arange(gaps.size) // 3000))
    assert points["level"] == pytest.approx(np.full(9, 10), rel=0.06)


def test_the_filter_and_a_windows_variance_equal_gaussian_conditioning():
    variances, step, seen, ahead = np.array([0.02, 0.01, 0.03, 0.01, 0.005, 0.015]), 300.0, 40, 12
    lags = step * abs(np.subtract.outer(*[np.arange(seen + ahead)] * 2))
    joint = np.exp(-lags[..., None] / residual.TIME_CONSTANTS) @ variances[:-1]
    joint += variances[-1] * np.eye(seen + ahead)
    values = 0.5 * np.random.default_rng(2).multivariate_normal(np.zeros(seen), joint[:seen, :seen])
    gain = np.linalg.solve(joint[:seen, :seen], joint[:seen, seen:]).T
    covariance = joint[seen:, seen:] - gain @ joint[:seen, seen:]

    belief, decays = residual.first_belief(variances), np.exp(-step / residual.TIME_CONSTANTS)
    observed = np.zeros(seen, residual.OBSERVATION)
    observed["step"], observed["value"], observed["noise"] = step, values, variances[-1]
    means = residual.follow(belief, np.zeros(1, residual.FILTER), variances, decays, observed)[-1]
    assert decays ** np.arange(1, ahead + 1)[:, None] @ means == pytest.approx(gain @ values)
    assert residual.variance_of_mean(belief, variances, step, step, ahead) == pytest.approx(
        covariance.mean()
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("shape", "cycle"),
    [
        (lambda at: np.full(at.size, 5.0), None),
        (daily_cycle, DAY),
        (lambda at: daily_cycle(at) * np.where(at > START + 17 * DAY, 3, 1), DAY),
        (lambda at: daily_cycle(at) * np.where(at // DAY % 7 < 2, 0.5, 1), WEEK),
    ],
    ids=["none", "daily", "daily with a step", "a weekend on other days"],
)
def test_the_cycle_is_found(shape, cycle, seed):
    at, values = series(24, shape, seed)
    forecast = sf.fit_forecast(at, values)
    path = forecast.path("7d")
    assert forecast.cycle == cycle
    assert np.median(abs(np.log(path.expected / shape(path.times + 450)))) < 0.15


@pytest.mark.parametrize("horizon", [300, HOUR, DAY])
def test_the_band_holds_nine_outcomes_in_ten(horizon):
    at, values = series(120)
    forecaster, done, held = Forecaster("rate"), 0, []
    for now in range(2000, at.size - 288, 61):
        forecaster.learn(values[done:now], at[done:now])
        band, done = forecaster.mean_level(at[now], at[now] + horizon), now
        held.append(band.low <= values[now : now + int(horizon / 300)].mean() <= band.high)
    assert 0.85 <= np.mean(held) <= 0.95


def test_the_history_is_four_weeks_of_quarter_hours():
    at, values = series(40)
    history = sf.fit_forecast(at.astype("datetime64[s]")[::-1], values[::-1] * 1e-9).history()
    assert at[-1] - history.times[0] == pytest.approx(4 * WEEK, abs=HOUR)
    first = at.searchsorted(history.times[5])
    assert history.level[5] == pytest.approx(values[first : first + 3].mean() * 1e-9, rel=1e-5)
    assert 0.8 < np.mean((history.low < history.level) & (history.level < history.high)) < 0.99


def test_a_backfill_of_one_old_hour_costs_no_history():
    at, values = series(20)
    order = np.r_[: at.size - 100, 2000:2012, at.size - 100 : at.size]
    forecaster = Forecaster("rate")
    forecaster.learn(values[order], at[order])
    assert np.count_nonzero(np.isnan(sf.Forecast(forecaster).history().level)) < 3


def test_a_short_season_is_forced():
    at = START + np.arange(0, HOUR, 0.1)
    forecast = sf.fit_forecast(at, 10 + 5 * np.sin(2 * np.pi * at / 300), season="5m")
    path = forecast.path(300)
    assert forecast.cycle == 300
    assert path.expected == pytest.approx(10 + 5 * np.sin(2 * np.pi * path.times / 300), abs=0.4)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2], [1]), {}, "2 times for 1 values"),
        (([1, 2], [1, 1]), {}, "more than one minute"),
        (([1, 200],), {"kind": "rate"}, "kind must be"),
        (([1, 200], [1, 1]), {"zone": "Mars"}, "not a time zone"),
    ],
)
def test_a_mistake_is_named(arguments, options, message):
    with pytest.raises(sf.InputError, match=message):
        sf.fit_forecast(*arguments, **options)


def test_a_time_of_day_that_is_always_missing_is_expected_between_its_neighbours():
    at = np.arange(0, 9 * 86400, 300.0)
    at = at[(at % 86400 < 18 * 3600) | (at % 86400 >= 18.5 * 3600)]
    noise = np.random.default_rng(0).lognormal(0, 0.03, at.size)
    forecaster = Forecaster("rate")
    forecaster.learn((100 + 50 * np.sin(at * 2 * np.pi / 86400)) * noise, at)
    hole = 9 * 86400 + 18 * 3600
    assert forecaster.mean_level(hole, hole + 1800).mean == pytest.approx(50, rel=0.05)
