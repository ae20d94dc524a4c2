"""What a live stream keeps of its traffic, and what a change of level does to it."""

import itertools
import json

import numpy as np
import pytest

from streamfit.capacity.answer import answer
from streamfit.capacity.question import Question
from streamfit.config.streams import StreamSettings
from streamfit.drift.event import RegimeChange
from streamfit.errors import InputError
from streamfit.ingest.batch import Batch, Samples
from streamfit.loading import load
from streamfit.models.excerpt import Excerpt, Traffic
from streamfit.windows.windows import Windows
from support import pools
from support.documents import on_off_gaps
from support.engines import Rig

SMALL = {"window": 6000, "recent": 1000}


def feed(rig, gaps, took=None, sizes=None):
    rig.engine.feed(Batch([Samples("web", "gap", gaps, len(gaps), sizes=sizes, took=took)]))
    return rig


def test_the_excerpt_is_a_function_of_the_samples_across_batches_restarts_and_a_new_level():
    rng = np.random.default_rng(0)
    gaps = rng.exponential(np.repeat([1.0, 0.3], [7000, 3000]))
    took = np.where(np.arange(10_000) < 3333, np.nan, rng.exponential(size=10_000))
    took[rng.random(10_000) < 0.1] = np.nan
    sizes = np.where(np.arange(10_000) < 5001, 0, rng.integers(1500, size=10_000)).astype(float)
    whole = feed(Rig(models=["drift"], **SMALL), gaps, took, sizes).document("web")
    rig = Rig(models=["drift"], **SMALL)
    for start, stop in itertools.pairwise([0, *np.sort(rng.choice(9999, 25) + 1), 10_000]):
        fields = [column[start:stop] for column in (took, sizes)]
        feed(rig, gaps[start:stop], *(f if (f > 0).any() else None for f in fields)).save()
        rig = Rig(models=["drift"], **SMALL).restore(rig.stored)
    assert whole["drift"]["events"]
    for key in "excerpt", "summary":
        assert rig.document("web")[key] == whole[key]


def test_a_live_window_is_sized_like_its_replay_and_its_document_stays_small():
    gaps, took = pools.swinging(40_000, 1, seed=2)
    document = json.dumps(feed(Rig(models=[]), gaps, took).document("web"))
    assert len(document) < 70_000
    target = 1.3 * np.percentile(took, 99)
    result = answer(load(json.loads(document)), Question(target_latency=target), effort="quick")
    assert result["servers"] == pytest.approx(pools.replay_servers(gaps, took, target), rel=0.1)


def test_an_excerpt_keeps_the_latest_values_and_the_course_of_the_rest():
    gaps, took = pools.swinging(50_000, -1)
    sizes = np.random.default_rng(0).integers(1515, size=50_000).astype(float)
    entry = Excerpt.of(Traffic(gaps, took, sizes)).to_document()
    traffic = Excerpt.from_document(entry).traffic()
    np.testing.assert_allclose(traffic.values[-8000:], gaps[-8000:], rtol=3e-4)
    np.testing.assert_array_equal(traffic.sizes[-8000:], sizes[-8000:])
    np.testing.assert_allclose(traffic.values.cumsum()[63::64], gaps.cumsum()[63::64], rtol=1e-3)
    assert np.percentile(traffic.took, 99) == pytest.approx(np.percentile(took, 99), rel=0.02)


@pytest.mark.parametrize(
    "damage",
    [{"codes": "not base64"}, {"codes": ""}, {"codes": "//8="}, {"low": 0}, {"high": "x"}],
)
def test_a_damaged_excerpt_is_refused_by_name(damage):
    entry = Excerpt.of(Traffic(np.arange(9.0))).to_document()
    entry["latest"]["values"] |= damage
    with pytest.raises(InputError, match="excerpt is not valid"):
        load({"schema": 1, "excerpt": entry})


@pytest.mark.parametrize(("count", "keep"), [(5000, 300), (4600, 300), (4500, 0), (900, 899)])
def test_rescaling_gives_the_windows_of_values_that_were_scaled_all_along(count, keep):
    gaps, took = pools.swinging(count, 0)
    gaps[::17] = 0.0
    rescaled, direct = (Windows("gap", StreamSettings(**SMALL)) for _ in range(2))
    rescaled.update(gaps, took)
    rescaled.rescale(0.3, keep)
    direct.update(gaps * np.where(np.arange(count) < count - keep, 0.3, 1), took)
    for key in "mean", "scv", "window":
        assert rescaled.describe()[key] == pytest.approx(direct.describe()[key], rel=1e-3)
    for part in "latest", "outline":
        ours, theirs = (getattr(windows.excerpt(), part) for windows in (rescaled, direct))
        np.testing.assert_allclose(ours.values, theirs.values, rtol=1e-5)
        np.testing.assert_array_equal(ours.took, theirs.took)


def test_a_poor_first_estimate_of_the_new_level_is_corrected():
    rng, windows = np.random.default_rng(0), Windows("gap", StreamSettings())
    windows.update(np.append(rng.exponential(1, 50_000), np.full(50, 0.3)))
    windows.rescale(0.3, 50)
    windows.update(rng.exponential(0.5, 7000))
    assert windows.describe()["mean"] == pytest.approx(0.5, rel=0.04)


@pytest.mark.parametrize("factor", [0.25, 4])
def test_answers_just_after_a_change_of_level_are_those_of_the_new_level(factor):
    rng = np.random.default_rng(1)
    shape, took = on_off_gaps(60_000) / 10, rng.lognormal(0, 0.5, 60_000)
    rig = feed(Rig(models=["acf", "drift"]), shape[:40_000], took[:40_000])
    for start in range(40_000, 60_000, 100):
        feed(rig, shape[start : start + 100] * factor, took[start : start + 100])
        if rig.document("web")["drift"]["events"]:
            break
    rig.refit()
    models = load(rig.document("web"))
    assert models.summary["window"] > 40_000
    result = answer(models, Question(target_latency=6), effort="quick")
    needed = pools.replay_servers(shape * factor, took, 6)
    assert result["servers"] == pytest.approx(needed, rel=0.25)


def test_standing_queues_say_what_they_require():
    gaps, took = pools.swinging(5000, 0)
    queues = [
        {"name": "auto", "target_latency": "1s"},
        {"name": "small", "target_latency": "1s", "servers": 3},
        {"name": "hopeless", "target_latency": "1ms", "servers": 50},
        {"name": "own", "servers": 20, "buffer": 30},
        {"name": "released", "service_rate": 90, "buffer": 20},
        {"name": "link", "link_rate": "1M", "buffer": "50ms"},
    ]
    rig = feed(Rig(models=["acf"], queues=queues), gaps, took, np.full(5000, 1000.0))
    rig.refit()
    document = rig.document("web")
    found = document["queues"]
    needed = pools.replay_servers(gaps, took, 1)
    assert found["auto"]["required_servers"] == found["small"]["required_servers"] == needed
    assert found["auto"]["latency"] <= 1
    assert found["small"]["latency"] is None
    assert "required_servers" not in found["hopeless"]
    assert any("'hopeless'" in note and "alone" in note for note in document["warnings"])
    sped_up = took / took.mean() / found["own"]["required_service_rate"]
    assert np.isnan(pools.replay_pool(gaps, sped_up, 20, 30)).mean() == pytest.approx(0.01, rel=0.1)
    assert found["released"]["loss"] > 0.01
    assert found["released"]["required_service_rate"] > 90
    bits = found["link"]["required_service_rate"]
    loss = pools.replay_link(gaps, np.full(5000, 1000.0), bits, 0.05 * bits / 8)
    assert loss == pytest.approx(0.01, rel=0.1)


def test_the_time_of_day_is_not_taken_for_an_error_in_a_slow_streams_new_level():
    windows = Windows("rate", StreamSettings(**SMALL))
    windows.update(np.repeat([1.0, 2.0], [100, 6]))
    windows.rescale(2.0, 6, lasted=1800.0)
    windows.update(np.linspace(2, 5, 100))
    assert windows.recent.values()[:106].tolist() == [2.0] * 106


COURSES = {
    "relapses": [(2, 3), (1, 1)] * 3,
    "an outage": [(0.5, 0), (1, 1), (0.2, 0), (1, 1)],
    "an outage within a surge": [(2, 3), (0.2, 0), (1, 1)],
    "a way back in steps": [(1, 10), (1, 4), (1, 2), (1, 1)],
    "a smaller relapse": [(1, 10), (1, 1), (1.5, 2), (1, 1)],
    "a fall that becomes the usual level": [(10, 0.4), (1, 1)],
    "a rise that becomes the usual level": [(10, 3), (5, 1)],
    "a dip in an old drift": [(5, 2), (0.4, 1), (0.6, 2), (2, 1)],
}
"""Hours, and the level that they have."""


@pytest.mark.parametrize("kind", ["rate", "gap"])
@pytest.mark.parametrize("course", COURSES)
def test_the_windows_follow_a_drift_through_restarts_and_end_as_they_began(kind, course):
    settings = {"recent": 32_000, "models": ["drift"]}
    rig, rng, last = Rig(**settings), np.random.default_rng(0), None

    def play(hours, level):
        """The level of the first sample that the windows hold afterwards."""
        nonlocal last
        step = 60 if kind == "rate" else 30 / max(level, 1e-9)
        noise = rng.lognormal(0, 0.05, round(hours * 3600 / step))
        at = rig.now + (np.arange(noise.size) + noise) * step
        values = noise * level if kind == "rate" else np.diff(at, prepend=last or rig.now)
        rig.now += hours * 3600
        if at.size:
            rig.engine.feed(Batch([Samples("web", kind, values, values.size, at)]))
            last = at[-1]
        rig.engine.catch_up(rig.stream("web"))
        return rig.windows("web").recent.values()[0] ** (1 if kind == "rate" else -1)

    usual = play(6 * 24, 1)
    for hours, level in COURSES[course]:
        found = play(hours, level)
        if level:
            is_exact = level == 1 and "usual" not in course
            assert found == pytest.approx(level * usual, rel=1e-5 if is_exact else 0.12)
            rig.save()
            now, stored, rig = rig.now, rig.stored, Rig(**settings)
            rig.now = now
            rig.restore(stored)
    assert rig.document("web")["drift"]["state"] == "stable"


def test_a_change_that_the_samples_and_then_the_clock_find_rescales_once():
    windows = Windows("duration", StreamSettings(**SMALL))
    windows.update(np.repeat([1.0, 2.0], [500, 50]))
    windows.follow(RegimeChange(550, 500, 2.0, 1800.0))
    windows.update(np.full(100, 2.0))
    windows.follow(RegimeChange(650, 510, 2.0, 1800.0, baseline=0.1))
    assert set(windows.recent.values()) == {2.0}


def test_the_end_of_a_lull_leaves_the_values_from_before_it():
    windows = Windows("rate", StreamSettings(**SMALL))
    windows.update(np.repeat([100.0, 0.5, 100.0], [600, 100, 20]))
    windows.follow(RegimeChange(720, 700, 200.0, 1200.0, baseline=-2.6))
    assert windows.recent.values().max() == 100
