"""A stream's log: what is stored between two snapshots, and its replay."""

import numpy as np
import pytest

from streamfit.engine import registry
from streamfit.engine.records import FlowsCut, Reset
from streamfit.engine.upkeep import accept
from streamfit.ingest.batch import Batch, Samples
from streamfit.store import codec
from streamfit.store.segments import read_segment
from support.engines import Rig, lines


def test_a_long_wait_loses_no_column():
    rig, counted = Rig().feed(b"s gap 1\n"), np.arange(200)
    rig.save()
    for i in counted:
        rig.now, took = i // 3, np.array([i / 2]) if i % 50 == 40 else None
        rig.engine.feed(Batch([Samples("s", "gap", np.array([i + 1.0]), 1, took=took)]))
    samples = read_segment(codec.decode(rig.save()["s +001"]), rig.stream("s"), True).samples
    np.testing.assert_array_equal(samples.values, counted + 1)
    np.testing.assert_array_equal(samples.received, counted // 3)
    np.testing.assert_array_equal(samples.took, np.where(counted % 50 == 40, counted / 2, np.nan))


def restarted(rig, **settings):
    again = Rig(**settings)
    again.now = rig.now
    return again.restore(rig.stored)


def test_an_accept_and_new_labels_are_log_records_that_keep_their_place_among_the_samples():
    values = np.random.default_rng(0).gamma(8, np.repeat([1, 3, 3, 9], [5000, 300, 3000, 300]))
    rig = Rig(drift={"pinned": True}).feed(lines("s", "duration", values[:5300]))
    rig.refit()
    rig.save()
    rig.feed(lines("s", "duration", values[5300:5400]))
    accept(rig.engine, rig.stream("s"))
    rig.engine.feed(Batch([Samples("s", "duration", values[5400:8300], 1, labels=(("a", "b"),))]))
    assert list(rig.checkpoint()) == ["s +001"]
    again = restarted(rig, drift={"pinned": True})
    assert again.stream("s").last_event is None
    for each in rig, again:
        each.feed(lines("s", "duration", values[8300:]))
    assert again.document("s") == rig.document("s")
    assert rig.document("s")["labels"] == {"a": "b"}
    assert rig.document("s")["drift"]["event_count"] == 2


@pytest.mark.parametrize("record", [Reset("a test"), FlowsCut(0)])
def test_a_record_that_no_replay_could_repeat_brings_a_snapshot(record):
    rig = Rig().feed(b"s gap 1 1 flow=a\n")
    rig.save()
    rig.stream("s").apply(record)
    assert "s" in rig.feed(b"s gap 1\n").save()


def test_a_sample_that_was_stored_as_it_waited_is_not_stored_again(monkeypatch):
    monkeypatch.setattr(registry, "_LARGE_FLEET", 0)
    rig = Rig().feed(b"".join(b"s rate 5 at=%d\n" % (1.8e9 - 60 * i) for i in range(500, 0, -1)))
    rig.refit()
    rig.save()
    assert rig.feed(b"s rate 5 at=1800000000\n").checkpoint()
    assert not rig.save()
    assert restarted(rig).stream("s").samples == 501


@pytest.mark.parametrize("seed", range(6))
def test_no_order_of_modelling_storing_and_crashing_changes_a_stream_or_its_derived_one(seed):
    """The derived stream can be written on its own, as it is when a user accepts it."""
    rng, settings = np.random.default_rng(seed), {"arrival_rate": {"interval": 1}}
    plain, rig = Rig(**settings), Rig(**settings)
    for _ in range(80):
        plain.now = rig.now = rig.now + rng.choice([0.01, 1.0])
        data = lines("s", "gap", rng.exponential(0.3, rng.choice([1, 30, 3000])))
        for each in plain, rig:
            each.feed(data)
        rig.checkpoint()
        if rng.random() < 0.5:
            rig.engine.catch_up(rig.stream("s"))
            for name in rig.stores.changed("")[-1:] * rng.integers(2):
                changes = rig.stored | rig.stores.take("", name)
                rig.database.all = {key: data for key, data in changes.items() if data}
        if rng.random() < 0.3:
            rig = restarted(rig, **settings)
    for name in "s", "s.rate":
        ours, theirs = rig.document(name), plain.document(name)
        assert [ours[key] for key in ("samples", "mixture", "acf")] == [
            theirs[key] for key in ("samples", "mixture", "acf")
        ]


def test_a_long_history_is_never_left_for_a_restore_to_replay():
    rig = Rig().feed(b"s rate 5 at=1000000000\n")
    rig.save()
    rig.feed(b"".join(b"s rate 5 at=%d\n" % (1e9 + 86400 * day) for day in range(1, 100)))
    assert "s" in rig.save()


def test_a_stream_and_its_derived_one_are_still_written_together_after_a_failed_write():
    rig = Rig(arrival_rate={"interval": 1}).feed(lines("s", "gap", np.full(100, 0.5)))
    rig.checkpoint()
    rig.engine.catch_up(rig.stream("s"))
    rig.folder.store.put_back(rig.stores.take("", "s"))
    changes = rig.stored | rig.stores.take("", "s.rate")
    rig.database.all = {key: data for key, data in changes.items() if data}
    again = restarted(rig, arrival_rate={"interval": 1})
    assert again.document("s")["samples"] == 100
    assert again.document("s.rate")["samples"] == 49
