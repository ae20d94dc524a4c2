import itertools
import struct
import zlib

import numpy as np
import pytest

from streamfit.config.rules import StreamRules
from streamfit.engine.upkeep import expire_idle, reconfigure
from streamfit.store import codec
from support.engines import Rig, lines, online_part

SMALL = {"hyper_erlang": {"phases": 2}, "map": {"orders": [1]}, "tmap": {"orders": [1]}}


def traffic(seed, size):
    """Lines for a stream of every kind, with flows, a coarse clock and a change of level."""
    rng = np.random.default_rng(seed)
    gaps = rng.exponential(size=size) * np.where(np.arange(size) > 0.6 * size, 4, 1)
    times, flows = 1.7e9 + gaps.cumsum(), np.arange(size) // 40 * 5 + rng.integers(0, 5, size)
    return [
        f"g gap {gap}\nr rate {1e9 + gap}\nd duration {gap:.0f}\n"
        f"t time {time:.6f} flow={flow}\ncoarse time {time:.0f}\n".encode()
        for gap, time, flow in zip(gaps, times, flows, strict=True)
    ]


def test_continuing_from_snapshots_equals_never_stopping():
    data = traffic(0, 12_000)
    steady, rig = Rig(**SMALL).feed(b"".join(data)), Rig(**SMALL)
    cuts = [0, 1, 37, 300, 5000, 7300, 7500, 11_000, 11_500, 12_000]
    for start, stop in itertools.pairwise(cuts):
        rig.feed(b"".join(data[start:stop])).refit()
        rig.save()
        rig = Rig(**SMALL).restore(rig.stored)
    assert any(" +" in key for key in rig.stored)
    for name in steady.engine.streams.shown:
        assert online_part(rig.document(name)) == online_part(steady.document(name))
    assert rig.document("g")["drift"]["event_count"] == 1
    assert rig.engine.flows.open_flows == steady.engine.flows.open_flows > 0


def test_window_models_come_back_without_a_refit():
    rig = Rig(map={"orders": [1, 2]}).feed(b"".join(traffic(1, 600)))
    rig.refit()
    restored = Rig(map={"orders": [1, 2]}).restore(rig.save())
    assert restored.document("g") == rig.document("g")
    assert restored.document("g")["map"]
    assert not restored.refit()


def test_only_changed_streams_are_saved_again():
    rig = Rig().feed(b"a gap 1\nb gap 1\n")
    assert set(rig.save()) == {"a", "b"}
    assert set(rig.feed(b"b gap 2\n").save()) == {"b +001"}
    assert not rig.save()


def test_any_flipped_bit_or_cut_is_noticed():
    data = codec.encode({"a": np.arange(5.0), "b": [1, None, {"c": float("inf")}]})
    assert codec.decode(data)["b"] == [1, None, {"c": float("inf")}]
    for i in range(len(data)):
        for damaged in (data[:i], data[:i] + bytes([data[i] ^ 4]) + data[i + 1 :]):
            with pytest.raises(codec.UnreadableError, match="corrupt"):
                codec.decode(damaged)


def newer(data):
    rest = struct.pack("<I", codec.VERSION + 1) + data[16:]
    return data[:8] + struct.pack("<I", zlib.crc32(rest)) + rest


@pytest.mark.parametrize(("damage", "word"), [(lambda d: d[:-1], "corrupt"), (newer, "newer")])
def test_an_unreadable_snapshot_is_reported_and_kept(damage, word, caplog):
    stored = Rig().feed(b"a gap 1\nb gap 1\n").save()
    stored["a"] = damaged = damage(stored["a"])
    rig = Rig().restore(stored)
    assert (list(rig.engine.streams.shown), rig.stores.counts["unreadable"]) == (["b"], 1)
    assert word in caplog.text
    rig.feed(b"a gap 5\n").save()
    assert damaged in rig.stored.values()
    assert Rig().restore(rig.stored).document("a")["summary"]["mean"] == 5


def test_a_slow_stream_stores_little_and_its_records_stay_bounded():
    rng = np.random.default_rng(0)
    rig = Rig(**SMALL).feed(lines("s", "gap", rng.exponential(size=20_000)))
    whole = len(rig.save()["s"])
    written = 0
    for turn in range(150):
        rig.feed(lines("s", "gap", rng.exponential(size=5)))
        if turn % 40 == 0:
            rig.refit()
        changes = rig.stores.take("", *rig.stores.changed("")) if turn % 37 == 36 else None
        if changes:  # a write that failed
            rig.folder.store.put_back(changes)
        written += sum(len(data or b"") for data in rig.save().values())
        assert len(rig.stored) <= 61
    assert written < 15 * whole
    assert Rig(**SMALL).restore(rig.stored).document("s") == rig.document("s")
    rig.now += 100
    expire_idle(rig.engine, rig.stream("s"), expire_after=1)
    rig.save()
    assert rig.stored == {}


def test_a_damaged_segment_costs_only_what_follows_it():
    rig = Rig()
    for _ in range(4):
        rig.feed(b"s gap 1 2\n").save()
    restored = Rig().restore(rig.stored | {"s +002": b"damaged"})
    assert restored.document("s")["samples"] == 4
    restored.feed(b"s gap 3\n").save()
    assert {b"damaged", rig.stored["s +003"]} < set(restored.stored.values())
    assert Rig().restore(restored.stored).document("s")["samples"] == 5


def test_switching_to_a_counter_starts_the_models_afresh_without_an_alarm():
    readings = 1e9 + np.random.default_rng(0).normal(1000, 30, 6000).cumsum()
    rig = Rig().feed(lines("s", "rate", readings[:3000]))
    rig.document("s")
    rig.engine.rules = StreamRules({"counter": True}, [])
    reconfigure(rig.engine, rig.stream("s"))
    document = rig.feed(lines("s", "rate", readings[3000:])).document("s")
    assert document["summary"]["mean"] == pytest.approx(1000, rel=0.01)
    assert document["drift"]["event_count"] == 0


def test_a_changed_setting_resets_its_own_model_only_and_says_so():
    rig = Rig().feed(lines("s", "gap", np.random.default_rng(0).exponential(size=5000)))
    before = rig.document("s")
    changed = {"mixture": {"components": 2}, "drift": {"sensitivity": 1.5}, "recent": 200}
    restarted = Rig(**changed).restore(rig.save())
    rig.engine.rules = StreamRules(changed, [])
    reconfigure(rig.engine, rig.stream("s"))
    for after in (rig.document("s"), restarted.document("s")):
        assert online_part(after) == online_part(before) | {"mixture": None}
        assert any("mixture started afresh" in sentence for sentence in after["warnings"])
    assert len(rig.windows("s").recent) == 200
