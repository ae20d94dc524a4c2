import numpy as np
import pytest

from streamfit.engine.refits import planner
from streamfit.engine.status import Status
from streamfit.windows.ring import Ring
from support.engines import Rig, lines

QUICK = {"window": 1000, "recent": 500, "hyper_erlang": {"phases": 2}, "map": {"orders": [1]}}


def gaps(name, size=1000, seed=0):
    return lines(name, "gap", np.random.default_rng(seed).exponential(size=size))


def test_a_stream_is_refitted_only_with_new_samples_and_after_the_period():
    rig = Rig(**QUICK).feed(gaps("s"))
    assert [r.effort for r in rig.refit(10)] == ["full"]
    rig.now += 5
    assert not rig.feed(gaps("s", 10, 1)).refit(10)
    rig.now += 6
    assert Status.of(rig.stream("s"), rig.now).refit_age == 6
    assert [r.effort for r in rig.refit(10)] == ["warm"]
    rig.now += 100
    assert not rig.refit(10)
    assert Status.of(rig.stream("s"), rig.now).refit_age == 0


def test_the_stream_with_the_oldest_fit_goes_first():
    rig = Rig(**QUICK)
    for name in "cab":
        rig.feed(gaps(name)).refit()
        rig.now += 1
    rig.feed(gaps("a", 5) + gaps("b", 5) + gaps("c", 5))
    assert [r.name for r in rig.refit()] == ["c", "a", "b"]


def test_searches_past_their_budget_wait_and_hold_up_no_stream(monkeypatch):
    monkeypatch.setattr(planner, "_SEARCH_BURST_SECONDS", 1e-9)
    rig = Rig(**QUICK).feed(gaps("a") + gaps("b") + gaps("c"))
    assert [r.effort for r in rig.refit()] == ["full", "quick", "quick"]
    for name in "bc":
        rig.now += 1000
        assert [(r.name, r.effort) for r in rig.refit()] == [(name, "full")]
    rig.now += 1000
    assert not rig.refit()


def test_a_failed_refit_keeps_the_last_good_model_and_says_so(monkeypatch):
    rig = Rig(**QUICK).feed(gaps("s"))
    rig.refit()
    good = rig.document("s")
    monkeypatch.setattr("streamfit.fitting.markov.fit.refit_map", lambda *a, **k: 1 / 0)
    (failed,) = rig.feed(gaps("s", 300, 1)).refit()
    after = rig.document("s")
    assert [a.model for a in failed.attempts if a.failed] == ["map"]
    assert after["map"] == good["map"]
    assert after["hyper_erlang"] != good["hyper_erlang"]
    assert any("map fit failed" in sentence for sentence in after["warnings"])


def test_a_configured_queue_is_solved_after_the_refit():
    queue = {"name": "pool", "buffer": 5, "service_rate": 1.25}
    rig = Rig(queues=[queue]).feed(gaps("s", 50_000))
    rig.refit()
    erlang_loss = 0.8**5 * 0.2 / (1 - 0.8**6)
    assert rig.document("s")["queues"]["pool"]["loss"] == pytest.approx(erlang_loss, rel=0.1)


def test_a_queue_without_its_service_stream_gets_a_warning_until_that_comes():
    entry = {"match": "s", "queues": [{"name": "q", "buffer": 5, "service_stream": "db"}]}
    rig = Rig(entries=[entry], **QUICK).feed(gaps("s"))
    rig.refit()
    assert any("no stream 'db'" in sentence for sentence in rig.document("s")["warnings"])
    rig.feed(gaps("db").replace(b" gap ", b" duration ")).refit()
    rig.feed(gaps("s", 10)).refit()
    assert 0.1 < rig.document("s")["queues"]["q"]["loss"] < 0.25


def test_the_ring_holds_the_latest_values_in_order():
    rng, ring, seen = np.random.default_rng(0), Ring(100), []
    for size in rng.integers(0, 160, 200):
        values = rng.integers(0, 1000, size).astype(float)
        ring.update(values)
        seen = [*seen, *values][-100:]
        if size % 7 == 0:
            ring.keep_latest(size // 2)
            seen = seen[max(len(seen) - size // 2, 0) :]
        assert ring.values().tolist() == seen
