"""Streams without a season."""

import numpy as np
import pytest

from benchmarks.drift_streams import SHIFTS, STEADY, ar1
from streamfit.drift.detector import DriftDetector
from streamfit.drift.settings import DriftSettings


def watch(values, kind="gap", **settings):
    detector = DriftDetector(DriftSettings(**settings), kind)
    detector.update(np.asarray(values, float))
    return detector


def aspects(detector):
    return [event.aspect for event in detector.events]


def steps(*parts):
    return np.concatenate([np.full(size, float(level)) for level, size in parts])


@pytest.fixture
def rng():
    return np.random.default_rng(11)


def test_steady_streams_raise_under_one_event_in_a_million_however_bursty(rng):
    size = 500_000
    counts = [watch(source(rng, size), kind).event_count for kind, source in STEADY.values()]
    assert max(counts) <= 1
    assert sum(counts) <= len(counts) * size / 1e6


@pytest.mark.parametrize("name", SHIFTS)
def test_a_change_is_one_timely_event_with_the_right_aspect(name):
    shift, found = SHIFTS[name], 0
    for seed in range(5):
        detector = watch(shift.draw(np.random.default_rng(seed), 40_000, 12_000))
        timely = [0 < event.sample - 40_000 <= shift.deadline for event in detector.events]
        found += timely == [True] and aspects(detector) == [shift.aspect]
    assert found >= 4


@pytest.mark.parametrize(
    ("name", "measure", "before", "after"),
    [
        ("1.5x rate", "mean", 1, 2 / 3),
        ("SCV 1 to 0.25", "SCV", 1, 0.25),
        ("correlation 0 to 0.55", "lag-1 rank correlation", 0, 0.6),
    ],
)
def test_an_event_gives_both_sides_in_the_streams_terms(name, measure, before, after, rng):
    (event,) = watch(SHIFTS[name].draw(rng, 40_000, 3000)).events
    assert event.measure == measure
    assert event.before == pytest.approx(before, abs=0.04)
    assert event.after == pytest.approx(after, abs=0.1)
    assert abs(event.since - 40_000) < 300
    assert ("arrivals rose" if measure == "mean" else measure) in event.describe()


@pytest.mark.parametrize(
    ("mean", "shift", "factor", "aspect"),
    [(100, 30, 1, "level"), (100, 0, 3, "spread"), (0, 8, 1, "level"), (0, 0, 3, "spread")],
)
def test_a_rate_that_shifts_is_told_from_one_that_widens(mean, shift, factor, aspect, rng):
    noise = 5 * rng.standard_normal(8000) * steps((1, 5000), (factor, 3000))
    assert aspects(watch(mean + noise + steps((0, 5000), (shift, 3000)), "rate")) == [aspect]


def test_the_life_cycle_ends_on_a_new_baseline_that_is_watched_too(rng):
    detector, states = watch([]), []
    levels = steps((1, 20_000), (3, 20_000), (1, 10_000))
    for part in np.split(rng.exponential(levels), 1000):
        detector.update(part)
        states += [detector.status] * (states[-1:] != [detector.status])
    assert states == ["learning", "stable", "drifting", "stable", "drifting", "stable"]
    assert [round(event.before) for event in detector.events] == [1, 3]


@pytest.mark.parametrize(("gap", "last"), [(3000, 1 / 2.25), (4000, 1 / 2.25), (4000, 1)])
def test_a_second_step_is_a_second_event_and_no_ramp(gap, last, rng):
    means = steps((1, 40_000), (1 / 1.5, gap), (last, 10_000))
    found = [aspects(watch(rng.exponential(means))) == ["level", "level"] for _ in range(10)]
    assert sum(found) >= 9


@pytest.mark.parametrize("length", [40, 100, 200])
def test_a_short_surge_does_not_blind_the_next_baseline(length, rng):
    means = steps((100, 2000), (200, length), (100, 400), (140, 2000))
    _, step = watch(rng.normal(means, 10), "rate").events
    assert (step.before, step.after) == pytest.approx((100, 140), abs=10)
    assert 0 < step.sample - (2400 + length) <= 40


def test_the_end_of_a_steep_ramp_is_not_later_taken_for_less_spread(rng):
    means = np.concatenate([np.full(3000, 100), np.linspace(100, 190, 200), np.full(8000, 190)])
    for _ in range(5):
        assert aspects(watch(rng.normal(means, 2), "rate")) == ["level"]


def test_an_idle_link_learns_its_bursts_and_still_shows_waking_up(rng):
    for _ in range(5):
        bursts = rng.exponential(1e6, 50_000) * np.repeat(rng.random(5000) < 0.01, 10)
        detector = watch(np.append(np.zeros(2000), bursts), "rate")
        assert detector.event_count <= 1
        assert len(detector.update(rng.exponential(1e6, 2000))) == 1


@pytest.mark.parametrize(("calm", "background"), [(100_000, 0), (2000, 1e3)])
def test_bursts_that_recur_stop_being_news(calm, background, rng):
    bursts = rng.exponential(1e6, 50_000) * np.repeat(rng.random(5000) < 0.01, 10)
    values = np.append(np.zeros(calm), bursts) + rng.exponential(background, calm + bursts.size)
    detector = watch(values, "rate")
    assert 1 <= detector.event_count <= 4
    assert detector.update(rng.exponential(1e6, 500))


def test_outages_that_recur_are_each_an_event(rng):
    means = np.tile(steps((100, 1000), (0, 30)), 6)
    assert watch(rng.poisson(means), "rate").event_count == 6


def test_a_pinned_baseline_drifts_until_the_stream_returns(rng):
    detector = watch(rng.exponential(size=20_000), pinned=True)
    for count in (1, 2):
        detector.update(rng.exponential(1.6, 5000))
        for _ in range(30):
            detector.update(rng.exponential(1.6, 1000))
            assert (detector.status, detector.event_count) == ("drifting", count)
        detector.update(rng.exponential(size=10_000))
        assert (detector.status, detector.event_count) == ("stable", count)
    assert detector.events[1].before == pytest.approx(1, abs=0.04)


@pytest.mark.parametrize("length", [20_000, 200_000, 1_000_000])
def test_a_slow_ramp_is_one_event(length, rng):
    means = np.concatenate([np.ones(40_000), np.linspace(1, 1.9, length), np.full(20_000, 1.9)])
    detector = watch(rng.exponential(means))
    assert aspects(detector) == ["level"]
    assert 40_000 < detector.events[0].sample < 40_000 + 0.7 * length


def test_a_ramp_on_a_slow_stream_is_not_absorbed(rng):
    means = np.concatenate([np.full(400, 100), np.linspace(100, 180, 3000)])
    assert aspects(watch(rng.normal(means, 8), "rate")) == ["level"]


@pytest.mark.parametrize("steady", [260, 300, 500, 5000])
def test_a_slow_stream_is_useful_after_a_few_hundred_samples(steady, rng):
    (event,) = watch(rng.normal(steps((100, steady), (150, 600)), 10), "rate").events
    assert event.aspect == "level"
    assert steady < event.sample <= steady + 40


@pytest.mark.parametrize("kind", ["duration", "gap"])
def test_a_young_noisy_stream_shows_a_large_change(kind, rng):
    (event,) = watch(rng.exponential(steps((1, 400), (4, 1000))), kind).events
    assert event.aspect == "level"
    assert 400 < event.sample <= 850


def test_a_change_below_the_minimum_effect_is_ignored_and_hides_no_larger_one(rng):
    values = rng.normal(steps((100, 5000), (104, 30_000), (160, 1000)), 1)
    (event,) = watch(values, "rate").events
    assert 35_000 < event.sample < 35_100
    assert 5000 < watch(values, "rate", min_effect=0.02).events[0].sample < 5100
    assert watch(values, "rate", min_effect=1).events == []


def test_higher_sensitivity_finds_a_change_sooner(rng):
    values = rng.exponential(steps((1, 40_000), (1.3, 30_000)))
    usual, keen = (watch(values, sensitivity=s).events[0].sample for s in (0.5, 1.3))
    assert 40_000 < keen < usual


def test_an_outage_shows_at_once_on_a_stream_that_wanders(rng):
    values = np.append(100 + 10 * ar1(rng, 3000, 0.99), np.zeros(32))
    (event,) = watch(values, "rate").events
    assert (event.aspect, event.after) == ("level", 0)


AWKWARD = {
    "zeros": lambda rng, n: np.zeros(n),
    "constant": lambda rng, n: np.full(n, 7.0),
    "constant but for rounding": lambda rng, n: np.diff(1.7e9 + 0.1 * np.arange(n + 1)),
    "counts": lambda rng, n: rng.poisson(2, n).astype(float),
    "mostly idle": lambda rng, n: rng.exponential(size=n) * (rng.random(n) < 0.03),
    "nearly always idle": lambda rng, n: 1.0 * (rng.random(n) < 0.0002),
    "two values": lambda rng, n: rng.choice([64.0, 1500.0], n),
    "alternating": lambda rng, n: 1.0 + np.arange(n) % 2,
    "large and tight": lambda rng, n: rng.normal(1e12, 1e3, n),
    "signed": lambda rng, n: rng.standard_normal(n),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_stream_with_wild_values_is_quiet_until_it_changes(name, rng):
    values = AWKWARD[name](rng, 60_000)
    values[[0, 700, 30_000, 50_003]] = 1e300, 1e300, 1.7e308, 1e300
    values[50_000:] = 3 * values[50_000:].clip(max=1e300) + 5
    (event,) = watch(values, "rate").events
    assert event.aspect == "level"
    assert 50_000 < event.sample < 51_100
    assert event.before < event.after < 1e13


def test_bellcore_raises_few_events(trace):
    assert watch(trace("bellcore-gaps.txt.gz")).event_count <= 6
