"""The level against the clock: with a cycle that is found, and with a season that is set."""

import re
from datetime import UTC, datetime

import numpy as np
import pytest

from benchmarks.clock_traces import web_sites
from benchmarks.drift_streams import DAY, daily_cycle, hyperexponential
from benchmarks.scoreboard import traces
from benchmarks.scoreboard.parts import nab
from benchmarks.scoreboard.product import replay
from benchmarks.scoreboard.series import Run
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


def unaided(at, values, kind="rate", **settings):
    """The detector with no season, and its events once the clock has had three days."""
    detector = DriftDetector(DriftSettings(**settings), kind)
    return detector, [e for e in detector.update(values, at) if e.at > at[0] + 3 * DAY]


def traffic(factor, name="5 min", days=10):
    at = schedule(name, days)
    noise = np.random.default_rng(6).lognormal(0, 0.08, at.size)
    return at, daily_cycle(at) * noise * factor((at - START) / DAY)


def arrivals(days, factor=lambda day: 1, gaps=lambda rng, size: rng.exponential(size=size)):
    """Gaps and times of arrivals at half a second's mean gap, under the daily cycle."""
    grid = START + np.arange(0, days * DAY, 10.0)
    due = np.cumsum(daily_cycle(grid) / 200 * factor((grid - START) / DAY))
    at = np.interp(np.cumsum(gaps(np.random.default_rng(7), int(due[-1] * 0.99))), due, grid)
    return at[1:], np.diff(at)


@pytest.mark.parametrize("name", ["5 min", "10 s"])
def test_a_doubling_is_told_in_an_operators_words(name):
    detector, (event,) = unaided(*traffic(lambda day: np.where(day > 8.5, 2, 1), name))
    assert detector.forecaster.cycle == DAY
    assert event.started == pytest.approx(START + 8.5 * DAY, abs=300)
    assert event.at - event.started < 25 * 60
    assert (event.direction, event.ratio) == ("up", pytest.approx(2, rel=0.15))
    assert re.fullmatch(
        r"the rate rose from [\d,]+ to [\d,]+ at 10:1\d UTC; [\d,]+ to [\d,]+ was expected",
        event.message,
    )


def test_a_spike_pages_nobody_and_hides_nothing():
    def factor(day):
        return np.where(abs(day - 8.4) < 0.002, 50, np.where(day > 8.49, 2, 1))

    detector, (event,) = unaided(*traffic(factor))
    assert event.at == pytest.approx(START + 8.5 * DAY, abs=900)
    (spike,) = (spike for spike in detector.spikes if spike.ratio > 10)
    assert spike.started == pytest.approx(START + 8.4 * DAY, abs=300)


@pytest.mark.parametrize("minutes", [5, 45])
def test_a_job_that_starts_to_run_daily_is_learnt(minutes):
    def factor(day):
        return np.where((day > 6) & (day % 1 * 1440 // minutes == 450 // minutes), 5, 1)

    detector, events = unaided(*traffic(factor, days=24))
    days = [(e.at - START) / DAY for e in events + detector.spikes if e.ratio > 2.5]
    assert 6 < min(days) < 7
    assert len(days) <= 5
    assert max(days) < 14


def test_weekends_and_holes_raise_nothing_once_two_weeks_are_in():
    at, values = traffic(lambda day: 1, days=42)
    values = values * np.where((at // DAY + 3) % 7 >= 5, 0.4, 1)
    kept = (at // 3600 % 101 > 7) & (abs(at - START - 30 * DAY) > DAY)
    detector, events = unaided(at[kept], values[kept])
    assert detector.forecaster.cycle == 7 * DAY
    assert [event.message for event in events if event.at > START + 14 * DAY] == []


def test_summer_time_raises_nothing_in_the_right_zone():
    change = datetime(2024, 3, 31, 1, tzinfo=UTC).timestamp()
    at = change + np.arange(-16 * DAY, 5 * DAY, 300)
    hours = (at / 3600 + np.where(at < change, 1, 2)) % 24
    noise = np.random.default_rng(8).lognormal(0, 0.05, at.size)
    values = np.where((hours >= 9) & (hours < 17), 500, 100) * noise
    assert unaided(at, values, zone="Europe/Berlin")[1] == []
    assert unaided(at, values)[1] != []


def test_an_outage_of_arrivals_is_one_event():
    at, gaps = arrivals(5, lambda day: np.where(abs(day - 4.3) < 0.0035, 1e-9, 1))
    detector, (event,) = unaided(at, gaps, "time")
    assert (event.direction, event.ratio, detector.status) == ("down", 0, "stable")
    assert event.message.startswith("arrivals stopped at 05:2")


def test_burstier_arrivals_are_found_under_a_cycle():
    def gaps(rng, size):
        return np.append(rng.exponential(size=size - 20_000), hyperexponential(rng, 20_000))

    at, values = arrivals(5, gaps=gaps)
    _, (event,) = unaided(at, values, "time")
    assert (event.aspect, event.direction) == ("spread", "up")
    assert 0 < event.sample - (at.size - 20_000) < 2000


@pytest.mark.parametrize(("count", "events"), [(150, 0), (20_000, 1)])
def test_a_lasting_change_under_a_heavy_tail_is_found_at_any_batching(count, events):
    values = np.random.default_rng(1).pareto(1.5, 320_000)
    values[300_000 : 300_000 + count] *= 3
    at, pieces = START + np.arange(values.size), DriftDetector(DriftSettings(), "duration")
    whole, found = unaided(at, values, "duration")
    assert [event.sample - 300_000 for event in found] == [pytest.approx(1100, abs=250)] * events
    for part in np.split(np.arange(at.size), np.arange(299_000, 303_000, 170)):
        pieces.update(values[part], at[part])
    assert pieces.events == whole.events


def test_a_drift_does_not_outlast_a_long_hole():
    at, values = traffic(lambda day: np.where((day > 8.5) & (day < 9), 3, 1), days=20)
    kept = (at < START + 8.6 * DAY) | (at > START + 19 * DAY)
    detector, events = unaided(at[kept], values[kept])
    assert (len(events), detector.status) == (1, "stable")


def test_a_job_that_runs_for_minutes_is_watched_too():
    at = START + np.add.outer(np.arange(0, 12 * DAY, 7200), np.arange(0, 200, 10)).ravel()
    values = np.random.default_rng(0).gamma(8, np.where(at > START + 10 * DAY, 10, 1))
    _, (event,) = unaided(at, values, "duration")
    assert event.at == pytest.approx(START + 10.2 * DAY, abs=0.2 * DAY)


def test_a_weekly_season_of_hourly_samples_learns_for_two_weeks():
    at, values = traffic(lambda day: 1, "hourly", days=18)
    detector = DriftDetector(DriftSettings(season=7 * DAY), "rate")
    detector.update(values[:330], at[:330])
    assert detector.status == "learning"
    detector.update(values[330:], at[330:])
    assert detector.status == "stable"


def test_an_accepted_level_is_quiet_and_the_way_back_is_an_event():
    at, values = traffic(lambda day: np.where((day > 8.5) & (day < 8.7), 3, 1))
    now = at.searchsorted(START + 8.53 * DAY)
    detector, _ = unaided(at[:now], values[:now])
    assert detector.status == "drifting"
    detector.accept()
    assert detector.status == "stable"
    (event,) = detector.update(values[now:], at[now:])
    assert (event.direction, event.started) == ("down", pytest.approx(START + 8.7 * DAY, abs=600))


@pytest.mark.parametrize("interval", [10, 300])
def test_nasas_ordinary_days_are_quiet_and_its_incidents_are_raised(trace_path, interval):
    trace_path("nasa-requests-per-second.txt.gz")
    site = next(web_sites())
    _, values, at = site.samples(site.counts, 0, interval, None)
    days = np.array([(event.at - site.start) / DAY for event in unaided(at, values)[1]])
    for first, last in site.ordinary:
        assert np.count_nonzero((first <= days) & (days < last)) <= 2 * (last - first) / 7
    assert all(np.any(abs(days - incident) < 0.15) for incident in (12.4, 28.2))


def test_the_labelled_anomalies_score_seventy(trace_path):
    runs = [Run(each, replay(each.times, each.values)) for each in traces.nab(trace_path("nab"))]
    assert nab.score(runs)["with_spikes"] >= 70


@pytest.mark.parametrize("seed", range(4))
def test_the_hours_after_a_drift_are_no_spike(seed):
    at = START + np.arange(0, 12 * DAY, 60.0)
    dip = np.where((at > START + 11.3 * DAY) & (at < START + 11.35 * DAY), 0.05, 1)
    noise = np.random.default_rng(seed).lognormal(0, 0.08, at.size)
    detector = DriftDetector(DriftSettings(), "rate")
    found = detector.examine(daily_cycle(at) * noise * dip, at)
    assert found.events[-1].direction == "down"
    assert not [spike for spike in found.spikes if spike.at > START + 11.36 * DAY]
