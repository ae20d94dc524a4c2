"""Totals over all streams, a wall clock that jumps, and the window's quantiles."""

import tracemalloc

import numpy as np
import pytest

from streamfit.config.limits import EngineLimits
from streamfit.engine import upkeep
from streamfit.ingest.batch import Batch, Samples
from support.engines import Rig, lines

DAY = 86400


def open_flows(name, flows, gaps):
    ids = np.arange(1, flows + 1).repeat(gaps)
    values = np.random.default_rng(0).exponential(1e-3, ids.size)
    return Batch([Samples(name, "gap", values, flows, flows=ids)])


def held(rig):
    return {stream.name: stream.preparation.arrivals.held_gaps for stream in rig.engine.streams}


def test_the_gaps_of_open_flows_have_one_budget_which_the_largest_holders_pay_for():
    rig = Rig(models=[])
    rig.engine.feed(open_flows("small", 10, 4000))
    for number in range(6):
        rig.engine.feed(open_flows(f"large{number}", 10, 90_000))
        assert sum(held(rig).values()) <= 4_000_000
    assert held(rig)["small"] > 39_000
    assert rig.windows("large0").has_flows
    assert any("cut short" in sentence for sentence in rig.document("large0")["warnings"])


def test_a_cut_outlasts_a_restart_and_a_lower_limit_holds_for_restored_streams():
    rig = Rig(EngineLimits(held_gaps=5000), models=[])
    for name in "ab":
        rig.engine.feed(open_flows(name, 40, 100))
        rig.save()
    assert 0 < sum(held(rig).values()) == rig.engine.flows.held_gaps <= 5000
    assert held(Rig(models=[]).restore(rig.stored)) == held(rig)
    assert (
        sum(held(Rig(EngineLimits(held_gaps=1000), models=[]).restore(rig.stored)).values()) <= 1000
    )


def test_a_rate_derived_from_sparse_arrivals_takes_bounded_memory():
    rig = Rig(models=[], arrival_rate={"interval": 1}).feed(b"s gap" + b" 80" * 10)
    rig.document("s")
    tracemalloc.start()
    rig.feed(b"s gap" + b" 80" * 100_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert rig.document("s.rate")["samples"] == pytest.approx(80 * 100_010, abs=100)
    assert peak < 50e6


def sweep(rig):
    for stream in rig.engine.streams:
        upkeep.expire_idle(rig.engine, stream, 7 * DAY)
    return list(rig.engine.streams.shown)


@pytest.mark.parametrize("step", [8 * DAY, -8 * DAY])
def test_a_lasting_step_of_the_wall_clock_neither_hastens_nor_prevents_expiry(step):
    rig = Rig(models=[]).feed(b"s gap 1 flow=a\n")
    rig.document("s")
    rig.step = step
    rig.now += 5
    assert sweep(rig) == ["s"]
    assert rig.engine.flows.open_flows == 1
    rig.now += 7 * DAY
    assert sweep(rig) == []


def test_a_step_is_not_taken_for_a_pause_between_deliveries():
    rig = Rig(models=[])
    for second in range(20):
        rig.now += 1
        rig.step = DAY * (second > 10)
        rig.feed(b"s gap 1\n")
    assert rig.stream("s").pace.interval == pytest.approx(1)


def test_silence_from_before_a_start_counts_unless_the_clock_was_wrong_at_that_start():
    first = Rig(models=[]).feed(b"s gap 1\n")
    first.save()
    for lasts, left in (True, []), (False, ["s"]):
        rig = Rig(models=[])
        rig.step = 8 * DAY
        rig.restore(first.stored)
        rig.step *= lasts
        assert sweep(rig) == left


@pytest.mark.parametrize("kind", ["gap", "duration", "rate"])
@pytest.mark.parametrize("size", [3, 150, 6000])
def test_the_quantiles_of_the_summary_are_the_samples_own(kind, size):
    values = np.random.default_rng(size).pareto(1.2, size) * 1e-7
    document = Rig(models=[]).feed(lines("s", kind, values)).document("s")
    expected = {str(p): np.quantile(values, p) for p in (0.5, 0.9, 0.99, 0.999)}
    assert document["summary"]["quantiles"] == pytest.approx(expected, rel=0.02)
