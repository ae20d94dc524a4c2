"""Unruly streams, and a way to feed them in pieces with restarts in between."""

import copy
from itertools import pairwise

import numpy as np

from streamfit.ingest.arrival_rate import ArrivalRate
from streamfit.ingest.arrivals import Arrivals
from streamfit.ingest.batch import Samples
from streamfit.ingest.settings import ArrivalRateSettings, ClockSettings, FlowSettings

SECOND = 10**9
EPOCH = 1_766_188_800 * SECOND
YEAR_2200 = 7_258_118_400 * SECOND
PREPARED = ("values", "flow_gaps", "flow_lengths")


def samples_of(kind, values, **fields):
    fields = {name: np.asarray(column) for name, column in fields.items()}
    return Samples("s", kind, np.asarray(values, int if kind == "time" else float), 1, **fields)


def piece(samples, start, stop):
    """Part of the samples, without the fields that none of them has, as a parser would give it."""
    fields = {name: getattr(samples, name) for name in ("at", "flows", "ends", "sizes")}
    fields = {
        name: c[start:stop] for name, c in fields.items() if c is not None and c[start:stop].any()
    }
    return samples_of(samples.kind, samples.values[start:stop], **fields)


def feed(make, samples, cuts=(), restart=False, now=(0.0,)):
    """Push the pieces between the cuts; returns the last object, and every result."""
    target, results = make(), []
    bounds = [0, *cuts, samples.values.size]
    for start, stop in pairwise(bounds):
        results.append(target.push(piece(samples, start, stop), *now))
        if restart:
            state, target = copy.deepcopy(target.state()), make()
            target.load_state(state)
    return target, results


def joined(results, field="values"):
    return np.concatenate([getattr(result, field) for result in results])


def unruly_stream(rng):
    """Stretches of fine, coarse and stuck clocks, with disorder, wild times and flows."""
    kind = rng.choice(["time", "time", "gap", "duration"])
    times, now = [], EPOCH
    for _ in range(rng.integers(1, 5)):
        gaps = rng.exponential(10 ** rng.uniform(-3, 1.5), rng.choice([3, 100, 3000, 6000]))
        part = now + (gaps.cumsum() * 1e9).astype(int)
        now = part[-1] + rng.choice([0, 0, -100, 10**5]) * SECOND
        times.append(part - part % rng.choice([1, 10**6, SECOND, SECOND]))
    values = np.concatenate(times)
    if kind == "time":
        values += rng.integers(-20, 20, values.size) * (rng.random(values.size) < 0.02) * SECOND
        values[rng.integers(values.size, size=2)] = rng.choice([0, YEAR_2200, EPOCH], 2)
    else:
        values = np.abs(np.diff(values)) / 1e9
    flows = rng.integers(rng.choice([2, 30, 10**6]), size=values.size)
    flows *= rng.random(values.size) < rng.choice([0, 0.01, 1])
    ends, sizes = rng.random(values.size) < 0.05, rng.random(values.size)
    return samples_of(str(kind), values, flows=flows, ends=ends, sizes=sizes)


def assert_invariant(rng):
    """A random stream gives the same bits in one piece as in many, with restarts."""
    samples = unruly_stream(rng)
    size = samples.values.size
    cuts = np.sort(np.append(rng.integers(size, size=12), rng.integers(min(size, 40), size=6)))
    clock = ClockSettings(
        tick=rng.choice([None, None, None, 0.5]), max_held=rng.choice([1, 50, 2048]).item()
    )
    flows = FlowSettings(*rng.choice([[1800, 10**5, 10**5, 10**6], [20, 10, 7, 30]]).tolist())
    (first, whole), (second, pieces) = (
        feed(lambda: Arrivals(samples.kind, clock, flows, seed=7), samples, *how)
        for how in ((), (cuts, True))
    )
    assert first.warnings() == second.warnings()
    whole.append(first.finish())
    pieces.append(second.finish())
    for field in PREPARED:
        assert joined(whole, field).tobytes() == joined(pieces, field).tobytes(), field
    values = joined(whole)
    assert np.isfinite(values).all() and (values >= 0).all()
    assert samples.kind == "time" or values.size == size
    assert joined(whole, "flow_lengths").sum() == joined(whole, "flow_gaps").size
    settings = ArrivalRateSettings(measure="bytes", max_empty=50)
    whole, pieces = (
        feed(lambda: ArrivalRate(settings, clock), samples, *how, now=())[1]
        for how in ((), (cuts, True))
    )
    assert joined(whole).tobytes() == joined(pieces).tobytes()
