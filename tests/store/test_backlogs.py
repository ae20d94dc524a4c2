"""A checkpoint stores samples as they wait to be modelled, and that changes nothing."""

import numpy as np
import pytest

from streamfit.store import codec, policies
from support.engines import Rig, lines


def restarted(rig):
    again = Rig()
    again.now = rig.now
    return again.restore(rig.stored)


def models(rig):
    state = rig.state("s")
    parts = {key: state["parts"][key] for key in ("mixture", "recent", "drift", "forecast")}
    return codec.encode(parts), state["samples"], state["refit"][0]


@pytest.mark.parametrize("spare", [0, 400])
def test_crashes_at_any_checkpoint_change_no_model(spare, monkeypatch):
    monkeypatch.setattr(policies, "_SNAPSHOTS_AT_ONCE", spare)
    gaps = np.random.default_rng(0).exponential(0.02, 15_000) * np.repeat([1, 1, 3], 5000)
    plain, rig, waited = Rig(), Rig(), 0
    for turn, piece in enumerate(np.split(gaps, 150)):
        plain.now = rig.now = rig.now + 2
        for each in plain, rig:
            each.feed(lines("s", "gap", piece))
        if turn % 4 == 0:
            rig.engine.catch_up(rig.stream("s"))
        if turn % 3 == 0:
            rig.checkpoint()
            waited += bool(rig.engine.backlogs.of(""))
        if turn % 21 == 0:
            rig = restarted(rig)
    assert waited > 25
    assert plain.document("s")["drift"]["events"]
    rig.checkpoint()
    assert models(restarted(rig)) == models(rig) == models(plain)
    assert restarted(rig).stream("s").last_event == rig.stream("s").last_event is not None


def test_the_silence_of_a_restart_stays_marked_as_missing_without_a_whole_snapshot():
    rig, rng = Rig(), np.random.default_rng(0)

    def minutes(count):
        for _ in range(6 * count):
            rig.now += 10
            rig.feed(lines("s", "gap", rng.exponential(0.5, 20)))
            rig.checkpoint()

    minutes(2)
    rig.refit()
    rig.checkpoint()
    rig.now += 3600
    rig = restarted(rig)
    rig.feed(b"s gap 3600")
    assert "s" not in rig.checkpoint()
    minutes(1)
    assert models(restarted(rig)) == models(rig)
    assert rig.document("s")["forecast"]["level"] > 1


def test_snapshots_that_have_to_wait_come_in_turn_even_for_streams_that_fall_silent(monkeypatch):
    monkeypatch.setattr(policies, "_SNAPSHOTS_AT_ONCE", 2)
    rig, gaps, whole = Rig(models=["acf"]), np.full(5000, 0.001), []
    for turn in range(7):
        for name in "abcde" if turn < 3 else "ab":
            rig.feed(lines(name, "gap", gaps))
        whole.append("".join(key for key in rig.save() if " " not in key))
    assert whole == ["abcde", "", "ab", "cd", "ae", "b", "a"]


@pytest.mark.parametrize("count", [100, 1000])
def test_a_backlog_that_moves_with_its_partition_reaches_the_derived_stream(count):
    old, new = (Rig(arrival_rate={"interval": 1}) for _ in range(2))
    list(old.stores.open_partition("t:0", {}))
    old.feed(lines("s", "gap", np.full(100, 0.5)), "t:0").document("s")
    old.feed(lines("s", "gap", np.full(count, 0.5)), "t:0")
    records = {}
    for name in old.stores.changed("t:0"):
        records |= old.stores.take("t:0", name)
    for _ in new.stores.open_partition("t:0", records):
        for stream in new.engine.backlogs.of("t:0"):  # as the daemon may, between two steps
            new.engine.advance(stream)
    assert len(new.engine.streams) == 2
    assert new.document("s.rate")["samples"] == (100 + count) // 2 - 1


def test_a_brief_restart_leaves_a_long_history_of_arrivals_to_be_modelled_in_turns():
    rig = Rig().feed(lines("s", "time", 1.7e9 + 3600.0 * np.arange(2400)))
    rig.checkpoint()
    again = restarted(rig)
    assert again.stream("s").log.waiting == 2400
    assert again.document("s")["samples"] == 2400


def test_a_restart_does_not_wait_for_a_history_of_arrivals_and_still_marks_its_own_silence():
    rig, rng = Rig(), np.random.default_rng(0)
    past = rig.now - np.sort(rng.uniform(0, 20 * 86400, 30_000))[::-1]
    rig.feed(lines("s", "time", past)).checkpoint()
    rig.now += 6 * 3600
    rig = restarted(rig)
    assert rig.stream("s").samples == 0
    later = rig.now + np.sort(rng.uniform(0, 3600, 60))
    rig.now += 3600
    document = rig.feed(lines("s", "time", later)).document("s")
    assert document["samples"] == 30_060
    assert not [event for event in document["drift"]["events"] if event["at"] > past[-1]]
