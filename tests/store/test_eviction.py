"""The cold parts of low-rate streams in a large fleet are evicted, and that changes no result."""

import numpy as np
import pytest

from streamfit.config.rules import StreamRules
from streamfit.engine import registry
from streamfit.engine.upkeep import expire_idle, reconfigure
from streamfit.store import cache, codec
from support.engines import Rig

MINUTE = 60


class Fleet(Rig):
    def minutes(self, values, names="ab"):
        lines = []
        for value in values:
            self.now += MINUTE
            lines += [f"{name} rate {value} at={self.now}\n" for name in names]
        return self.feed("".join(lines).encode())

    def restarted(self, **defaults):
        again = Fleet(**defaults)
        again.now = self.now
        return again.restore(self.stored)

    def models(self, name):
        parts = self.state(name)["parts"]
        return codec.encode({key: parts[key] for key in ("mixture", "acf", "recent", "drift")})


@pytest.fixture(autouse=True)
def large_fleet(monkeypatch):
    monkeypatch.setattr(registry, "_LARGE_FLEET", 0)
    monkeypatch.setattr(cache, "_MOST_LOADED", 1)


def noise(count, level=50.0):
    return np.random.default_rng(count).normal(level, 1, count).tolist()


def test_evicting_and_restarting_change_no_model_even_across_a_change_of_level():
    values = noise(700) + noise(500, 90.0)
    plain, fleet, evicted = Fleet().minutes(values), Fleet(), 0
    for start in range(0, len(values), 3):
        fleet.minutes(values[start : start + 3]).save()
        evicted += fleet.stream("a").cold is None
        if start % 159 == 0:
            fleet = fleet.restarted()
        if start % 51 == 0:
            fleet.document("a"), fleet.document("b")
    assert evicted > 350
    assert plain.document("a")["drift"]["events"]
    assert fleet.models("a") == plain.models("a")
    assert fleet.restarted().models("b") == plain.models("b")


def test_one_sample_rewrites_one_small_record():
    fleet = Fleet().minutes(noise(600), "a")
    fleet.refit()
    fleet.save()
    writes = [fleet.minutes([value], "a").save() for value in noise(60)]
    assert sum(set(changes) == {"a +"} for changes in writes) >= 55
    assert max(len(data or b"") for changes in writes for data in changes.values()) < 800
    assert fleet.restarted().document("a")["samples"] == 660
    fleet.engine.forget(fleet.stream("a"), for_good=True)
    fleet.save()
    assert fleet.stored == {}


def test_a_refit_waits_for_enough_samples_or_for_silence():
    fleet = Fleet().minutes(noise(600), "a")
    assert fleet.refit()
    assert not fleet.minutes(noise(100), "a").refit()
    assert fleet.minutes(noise(150), "a").refit()
    assert not fleet.minutes(noise(1), "a").refit()
    fleet.now += 86400
    expire_idle(fleet.engine, fleet.stream("a"), None)
    assert fleet.refit()


def test_a_snapshot_that_is_lost_costs_the_windows_and_says_so():
    fleet = Fleet().minutes(noise(600), "a")
    fleet.save()
    fleet.minutes(noise(40), "a").save()
    fleet.stored["a"] = b"damaged"
    document = fleet.document("a")
    assert (document["samples"], document["summary"]["window"]) == (640, 40)
    assert any("snapshot was lost" in sentence for sentence in document["warnings"])
    assert fleet.minutes([50.0], "a").save()["a"]


def test_a_snapshot_that_was_not_written_is_not_relied_on():
    fleet = Fleet().minutes(noise(600), "a")
    fleet.engine.catch_up(fleet.stream("a"))
    fleet.folder.store.put_back(fleet.stores.take("", "a"))
    fleet.folder._cache._evict(fleet.stream("a"))
    assert fleet.document("a")["summary"]["window"] == 600


def test_a_disk_that_fails_for_a_while_costs_an_evicted_stream_nothing():
    values = noise(700) + noise(500, 90.0)
    fleet = Fleet().minutes(values[:700], "a")
    fleet.save()

    fleet.database.failure = OSError("input/output error")
    fleet.minutes(values[700:], "a")
    for needs_windows in (lambda: fleet.document("a"), fleet.save):
        with pytest.raises(OSError, match="input/output"):
            needs_windows()
    fleet.database.failure = None
    fleet.save()
    assert fleet.document("a")["drift"]["events"]
    assert fleet.restarted().models("a") == Fleet().minutes(values, "a").models("a")


def test_new_settings_load_no_stream_and_reach_each_before_it_is_read():
    names = "abcdef"
    fleet = Fleet().minutes(noise(600), names)
    fleet.save()
    fleet.minutes(noise(40), names).save()
    fleet.engine.rules = StreamRules({"mixture": {"components": 2}, "recent": 200}, [])
    for stream in fleet.engine.streams:
        reconfigure(fleet.engine, stream)
    assert all(stream.cold is None for stream in fleet.engine.streams)
    for name in names * 2:
        document = fleet.document(name)
        assert document["summary"]["window"] == 200
        assert sum("mixture started afresh" in each for each in document["warnings"]) == 1
        assert sum(stream.cold is not None for stream in fleet.engine.streams) == 1
    assert set(names) <= set(fleet.save())
    assert fleet.stores.counts["resets"] == len(names)


def test_an_evicted_stream_that_becomes_a_counter_keeps_none_of_its_readings():
    readings = 1e9 + 60 * np.cumsum(noise(1000))
    fleet = Fleet().minutes(readings[:600], "a")
    fleet.save()
    fleet.minutes(readings[600:640], "a").save()
    assert fleet.stream("a").cold is None
    fleet.engine.rules = StreamRules({"counter": True}, [])
    reconfigure(fleet.engine, fleet.stream("a"))
    summary = fleet.minutes(readings[640:], "a").document("a")["summary"]
    assert summary["mean"] == pytest.approx(50, rel=0.01)
