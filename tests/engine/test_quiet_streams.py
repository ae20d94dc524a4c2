"""Slow streams among many: they rest in the store, and that changes no result."""

import numpy as np
import pytest

from streamfit.engine import engine
from streamfit.engine.state import persistence, snapshot
from streamfit.engine.upkeep import expire_idle
from support.engines import Rig

MINUTE = 60


class Fleet(Rig):
    """A rig whose store can be read back, as the state folder can."""

    def __init__(self, rests=True, **defaults):
        super().__init__(**defaults)
        if rests:
            self.persistence.read = lambda name: self.stored.get(name, b"")

    def save(self, origin=""):
        changes = super().save(origin)
        self.persistence.written(changes)
        return changes

    def minutes(self, values, names="ab"):
        lines = []
        for value in values:
            self.now += MINUTE
            lines += [f"{name} rate {value} at={self.now}\n" for name in names]
        return self.feed("".join(lines).encode())

    def restarted(self, **defaults):
        again = Fleet(**defaults)
        again.now, again.stored = self.now, dict(self.stored)
        for name, records in persistence.by_stream(sorted(self.stored.items())):
            again.persistence.restore("", name, records)
        return again

    def models(self, name):
        self.engine.catch_up(self.stream(name))
        parts = self.stream(name).state()["parts"]
        return snapshot.encode({key: parts[key] for key in ("mixture", "acf", "recent", "drift")})


@pytest.fixture(autouse=True)
def crowded(monkeypatch):
    monkeypatch.setattr(engine, "_CROWD", 0)
    monkeypatch.setattr(persistence, "_MOST_AWAKE", 1)


def noise(count, level=50.0):
    return np.random.default_rng(count).normal(level, 1, count).tolist()


def test_resting_and_restarting_change_no_model_even_across_a_change_of_level():
    values = noise(700) + noise(500, 90.0)
    plain, fleet, rested = Fleet(rests=False).minutes(values), Fleet(), 0
    for start in range(0, len(values), 3):
        fleet.minutes(values[start : start + 3]).save()
        rested += fleet.stream("a").learning.is_resting
        if start % 159 == 0:
            fleet = fleet.restarted()
        if start % 51 == 0:
            fleet.document("a"), fleet.document("b")
    assert rested > 350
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
    fleet.persistence.put_back("", fleet.persistence.take("", "a"))
    fleet.stream("a").learning.rest()
    assert fleet.document("a")["summary"]["window"] == 600


def test_a_disk_that_fails_for_a_while_costs_a_resting_stream_nothing():
    values = noise(700) + noise(500, 90.0)
    fleet = Fleet().minutes(values[:700], "a")
    fleet.save()

    def fail(name):
        raise OSError("input/output error")

    read, fleet.persistence.read = fleet.persistence.read, fail
    fleet.minutes(values[700:], "a")
    for needs_windows in (lambda: fleet.document("a"), fleet.save):
        with pytest.raises(OSError, match="input/output"):
            needs_windows()
    fleet.persistence.read = read
    fleet.save()
    assert fleet.document("a")["drift"]["events"]
    assert fleet.restarted().models("a") == Fleet(rests=False).minutes(values, "a").models("a")
