import json

import numpy as np
import pytest
from scipy import stats

import streamfit as sf
from streamfit.config.limits import EngineLimits
from streamfit.engine.document import to_json
from streamfit.engine.status import Status
from streamfit.engine.stream import Stream
from streamfit.engine.upkeep import expire_idle
from support.engines import Rig, lines, online_part


def changing(kind, seed=0, size=30_000):
    """Values whose mean triples half-way."""
    values = np.random.default_rng(seed).exponential(size=size)
    values[size // 2 :] *= 3
    return 1.7e9 + values.cumsum() if kind == "time" else values


@pytest.mark.parametrize("kind", ["gap", "time", "rate", "duration"])
def test_batching_and_reading_change_nothing_even_across_a_drift_event(kind):
    values = changing(kind)
    whole = Rig().feed(lines("s", kind, values, per_line=len(values))).document("s")
    rig = Rig()
    cuts = np.sort(np.random.default_rng(1).integers(0, len(values), 60))
    for piece in np.split(values, cuts):
        rig.feed(lines("s", kind, piece, per_line=7))
        rig.now += 3
        rig.document("s")
    assert whole["drift"]["event_count"] == 1
    assert online_part(rig.document("s")) == online_part(whole)


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_the_mixture_of_example_5_1_is_close_at_any_scale(scale):
    rng = np.random.default_rng(5)
    weights, means, sigmas = np.array([[0.4, 0.3, 0.3], [1, 10, 15], [8, 5, 2]])
    component = rng.choice(3, 200_000, p=weights)
    values = rng.normal(means[component], sigmas[component]) * scale
    mixture = sf.load(Rig().feed(lines("s", "rate", values)).document("s")).mixture
    grid = np.linspace(-45, 45, 5001)
    truth = stats.norm.pdf(grid[:, None], means, sigmas) @ weights
    divergence = np.trapezoid(truth * np.log(truth / (mixture.pdf(grid * scale) * scale)), grid)
    assert divergence < 0.005


def test_after_a_drift_event_every_model_describes_the_new_regime():
    rig = Rig().feed(lines("s", "gap", changing("gap", size=80_000)[:45_000]))
    rig.refit()
    models = sf.load(rig.document("s"))
    for model in (models.mixture, models.hyper_erlang, models.map):
        assert model.mean() == pytest.approx(3, rel=0.1)


def test_drift_is_held_by_the_wall_clock_and_then_released():
    rig = Rig(drift={"hold": 60}).feed(lines("s", "gap", changing("gap")))
    rig.document("s")
    assert Status.of(rig.stream("s"), rig.now + 59).drift == "drifting"
    assert Status.of(rig.stream("s"), rig.now + 61).drift == "stable"


@pytest.mark.parametrize("kind", ["gap", "rate", "duration"])
@pytest.mark.parametrize(
    "values",
    [[0.0] * 3000, [2.5] * 3000, [1.0, 2.0, 4.0], [*range(1, 2000), 1e300], [1e308, 1e-320] * 500],
    ids=["zeros", "constant", "three", "wild", "extremes"],
)
def test_odd_values_give_a_document_that_loads(kind, values):
    rig = Rig().feed(lines("s", kind, np.array(values, float)))
    refits = rig.refit()
    document = json.loads(to_json(rig.document("s")))
    assert sf.load(document).samples == len(values)
    assert not [attempt for refit in refits for attempt in refit.attempts if attempt.failed]
    assert not rig.rejected


def test_a_stream_keeps_its_first_kind():
    rig = Rig().feed(b"s gap 1 2\ns rate 3\ns gap 4\ns rate 5 6\n")
    assert (rig.document("s")["samples"], rig.rejected) == (3, {"wrong_kind": 2})


def test_streams_past_the_limit_are_counted_and_the_rest_go_on():
    rig = Rig(EngineLimits(streams=2)).feed(b"a gap 1\nb gap 1\nc gap 1\nc gap 1\na gap 1\n")
    assert list(rig.engine.streams.shown) == ["a", "b"]
    assert (rig.document("a")["samples"], rig.rejected) == (2, {"too_many_streams": 2})


def test_the_limit_on_open_flows_holds_over_all_streams():
    rig = Rig(EngineLimits(open_flows=150))
    for name in "ab":
        rig.feed("".join(f"{name} gap {1 + i / 7} flow={i}\n" for i in range(100)).encode())
        assert rig.document(name)["samples"] == 100
    assert (rig.engine.flows.open_flows, rig.rejected) == (150, {"too_many_flows": 50})


def test_a_name_on_two_partitions_is_not_blended_and_is_warned_of(caplog):
    rig = Rig().feed(b"s gap 1 1 1\n", "t:0")
    rig.now += 1
    document = rig.feed(b"s gap 9\n", "t:1").document("s")
    assert (document["samples"], document["summary"]["mean"]) == (3, pytest.approx(1))
    assert "t:0, t:1" in document["warnings"][-1]
    assert "'s' arrives on t:0, t:1" in caplog.text
    rig.stores.drop_partition("t:0")
    assert rig.document("s")["samples"] == 1


def test_a_silent_stream_expires_from_memory_and_from_the_state():
    rig = Rig().feed(b"dead gap 1\nalive gap 1\n")
    rig.save()
    rig.now += 100
    rig.feed(b"alive gap 1\n")
    for stream in rig.engine.streams:
        expire_idle(rig.engine, stream, expire_after=50)
    assert list(rig.engine.streams.shown) == ["alive"]
    assert rig.save()["dead"] is None


def test_idle_flows_are_closed_and_fitted_without_new_samples():
    gaps = np.random.default_rng(2).exponential(size=(200, 4))
    text = "".join(f"s gap {' '.join(map(str, row))} flow={i}\n" for i, row in enumerate(gaps))
    rig = Rig().feed(text.encode())
    rig.refit()
    assert rig.document("s")["tmap"] is None
    rig.now += 3600
    expire_idle(rig.engine, rig.stream("s"), None)
    rig.refit()
    assert sf.load(rig.document("s")).tmap.mean_length() == pytest.approx(4, rel=0.01)
    assert rig.engine.flows.open_flows == 0


def test_counters_and_derived_rates_follow_the_stream_rules():
    entries = [{"match": "*.octets", "counter": True}, {"match": "web", "arrival_rate": True}]
    rig = Rig(entries=entries)
    rig.feed("".join(f"if.octets rate {50 * i} at={1e9 + 10 * i}\n" for i in range(100)).encode())
    rig.feed(lines("web", "time", 1.7e9 + np.arange(2000) / 4))
    rig.document("web")
    assert rig.document("if.octets")["summary"]["mean"] == pytest.approx(5)
    assert rig.document("web.rate")["summary"]["mean"] == pytest.approx(4, rel=0.01)


def test_a_fault_in_one_stream_is_counted_and_spares_the_others(monkeypatch):
    update = Stream.update
    monkeypatch.setattr(Stream, "update", lambda s, *a: 1 / 0 if s.name == "a" else update(s, *a))
    rig = Rig().feed(b"a gap 1 2\nb gap 1\n")
    assert [rig.document(name)["samples"] for name in "ab"] == [0, 1]
    assert rig.rejected == {"internal_error": 2}


def test_a_short_burst_of_timestamps_is_modelled_while_it_waits_to_be_ordered():
    stamps = "".join(f"s time 1797731000.{i * 100:09d}\n" for i in range(1000))
    rig = Rig().feed(stamps.encode())
    rig.refit()
    document = rig.document("s")
    assert document["summary"].pop("quantiles")["0.99"] == pytest.approx(1e-7)
    assert document["summary"] == pytest.approx({"mean": 1e-7, "scv": 0, "window": 999})
    assert sf.load(document).hyper_erlang.mean() == pytest.approx(1e-7)
