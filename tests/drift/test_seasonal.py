"""Streams with a season."""

import numpy as np
import pytest

from benchmarks.drift import TAXI_ANOMALIES, read_series, score_anomalies
from benchmarks.drift_streams import DAY, daily_cycle
from streamfit.drift.detector import DriftDetector
from streamfit.drift.settings import DriftSettings
from streamfit.errors import InputError

START = 1.7e9


def schedule(name, days):
    if name == "irregular, with gaps":
        times = np.sort(np.random.default_rng(3).uniform(0, days * DAY, days * 400))
        return START + times[times // 9000 % 13 != 4]
    return START + np.arange(0, days * DAY, {"hourly": 3600, "5 min": 300, "10 s": 10}[name])


def watch(factor, name="5 min", days=12, **settings):
    """The detector after a noisy daily cycle times `factor(day)`, and the days of its events."""
    at = schedule(name, days)
    noise = np.random.default_rng(5).lognormal(0, 0.08, at.size)
    detector = DriftDetector(DriftSettings(season=DAY, **settings), "rate")
    events = detector.update(daily_cycle(at) * noise * factor((at - START) / DAY), at)
    return detector, [(event.at - START) / DAY for event in events]


SCHEDULES = ["hourly", "5 min", "10 s", "irregular, with gaps"]


@pytest.mark.parametrize("name", SCHEDULES)
def test_a_dip_within_the_cycles_range_is_one_event_with_no_echo(name):
    detector, days = watch(lambda day: np.where((day > 7.3) & (day < 7.55), 0.4, 1), name)
    assert days == [pytest.approx(7.39, abs=0.09)]
    assert detector.events[0].after / detector.events[0].before == pytest.approx(0.4, abs=0.1)
    assert detector.status == "stable"


@pytest.mark.parametrize("name", SCHEDULES)
def test_a_lasting_change_is_one_event_and_then_the_baseline(name):
    detector, days = watch(lambda day: np.where(day > 6.3, 2, 1), name)
    assert days == [pytest.approx(6.4, abs=0.1)]
    assert detector.status == "stable"


def test_a_pinned_cycle_drifts_until_the_stream_returns():
    def factor(day):
        return np.where((day > 6.3) & (day < 12), 2, 1)

    away, back = (watch(factor, days=days, pinned=True)[0] for days in (12, 14))
    assert (away.status, back.status, back.event_count) == ("drifting", "stable", 1)


def test_growth_too_slow_to_show_between_cycles_is_caught():
    detector, days = watch(lambda day: 1 + 0.03 * np.maximum(day - 4, 0), days=20)
    assert days == [pytest.approx(12, abs=3)]
    assert detector.events[0].after > 1.15 * detector.events[0].before


def test_more_noise_is_a_change_of_spread():
    def factor(day):
        return np.random.default_rng(9).lognormal(0, np.where(day > 6.3, 0.4, 0))

    detector, _ = watch(factor)
    assert [event.aspect for event in detector.events] == ["spread"]
    assert detector.status == "stable"


def test_it_learns_for_two_cycles():
    assert [watch(lambda day: 1, days=days)[0].status for days in (2, 3)] == ["learning", "stable"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", SCHEDULES)
def test_idle_nights_and_a_wild_value_raise_nothing(name):
    def factor(day):
        factors = 1.0 * (day % 1 > 0.3)
        factors[np.searchsorted(day, [0.5, 6.5])] = 1e297
        return factors

    assert watch(factor, name)[1] == []


@pytest.mark.filterwarnings("error")
def test_one_time_far_in_the_future_does_not_blind_the_detector():
    at = schedule("5 min", 10)
    values = daily_cycle(at) * np.where(at > START + 8.3 * DAY, 0.4, 1)
    at[1500] *= 1000
    (event,) = DriftDetector(DriftSettings(season=DAY), "rate").update(values, at)
    assert event.at == pytest.approx(START + 8.3 * DAY, abs=3600)


def test_a_replay_from_the_start_is_learnt_and_judged_anew():
    at = schedule("5 min", 6)
    values = daily_cycle(at) * np.where(at > START + 5.3 * DAY, 0.4, 1)
    detector = DriftDetector(DriftSettings(season=DAY), "rate")
    first, second = detector.update(np.tile(values, 2), np.tile(at, 2))
    assert (second.sample, second.at) == (first.sample + at.size, first.at)


def test_values_without_times_are_refused():
    with pytest.raises(InputError, match="needs a time"):
        DriftDetector(DriftSettings(season=DAY), "rate").update(np.ones(3))


def test_the_taxi_anomalies_are_raised_with_few_other_events(trace_path):
    at, values = read_series(trace_path("taxi-demand.csv"))
    events = DriftDetector(DriftSettings(season=7 * DAY), "rate").update(values, at)
    raised, others = score_anomalies([at[event.sample - 1] for event in events], TAXI_ANOMALIES)
    assert raised >= 4
    assert others <= (at[-1] - at[0]) / (14 * DAY)
