"""What must not matter: units, batching, restarts; and what must stay bounded."""

import json

import numpy as np
import pytest

from benchmarks.drift_streams import DAY, ar1, daily_cycle, fractional_noise, on_off
from streamfit.drift.dependence import BLOCK_SIZES
from streamfit.drift.detector import DriftDetector
from streamfit.drift.event_log import HISTORY
from streamfit.drift.monitor import NEVER, Monitor
from streamfit.drift.settings import DriftSettings
from streamfit.errors import InputError
from streamfit.store.codec import decode, encode


def case(name):
    """Settings, values that change twice, and their times."""
    rng = np.random.default_rng(2)
    size = 3000 if "seasonal" in name else 30_000
    at = 1.7e9 + np.cumsum(rng.exponential(900_000 / size, size)) + rng.normal(0, 20, size)
    factors = np.repeat([1, 1, 1, 6, 6, 1], size // 6)
    settings = DriftSettings(pinned="pinned" in name, season=DAY if "seasonal" in name else None)
    if "seasonal" in name:
        return settings, daily_cycle(at) * rng.lognormal(0, 0.1, size) * factors, at
    if name == "counts":
        return settings, rng.poisson(2 * factors).astype(float), at
    if name == "signed":
        return settings, rng.normal(factors - 1), at
    return settings, on_off(rng, size) * factors, at


CASES = ["bursty", "counts", "signed", "pinned", "seasonal", "seasonal, pinned"]


def after(settings, values, at):
    detector = DriftDetector(settings, "rate", offset=1)
    detector.update(values, at)
    assert detector.events
    return detector


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("unit", [1e-9, 1e9, 1e-150, 1e150])
def test_the_unit_scales_the_report_and_changes_nothing_else(name, unit):
    settings, values, at = case(name)
    plain, scaled = after(settings, values, at), after(settings, values * unit, at)
    for one, other in zip(plain.events, scaled.events, strict=True):
        assert (one.sample, one.since, one.aspect) == (other.sample, other.since, other.aspect)
        factor = unit if one.measure in ("mean", "99th percentile", "standard deviation") else 1
        assert other.after / factor == pytest.approx(one.after)


@pytest.mark.parametrize("name", CASES)
def test_batching_and_restarts_leave_the_same_bits(name):
    settings, values, at = case(name)
    values.flags.writeable = at.flags.writeable = False
    cuts = np.sort(np.random.default_rng(1).integers(0, values.size, 300))
    cuts = np.concatenate([[0, 0, 1, 2], cuts])
    detector = DriftDetector(settings, "rate", offset=1)
    for part, times in zip(np.split(values, cuts), np.split(at, cuts), strict=True):
        detector.update(part, times)
        snapshot = encode(detector.state())
        detector = DriftDetector(settings, "rate", offset=99)
        detector.load_state(decode(snapshot))
    assert encode(detector.state()) == encode(after(settings, values, at).state())


def test_history_and_state_stay_bounded():
    levels = np.repeat(np.tile([10.0, 100.0], 40), 700)
    detector = after(DriftSettings(), np.random.default_rng(0).normal(levels), None)
    document = json.loads(json.dumps(detector.to_document(), allow_nan=False))
    assert (document["event_count"], len(document["events"])) == (79, HISTORY)
    assert len(encode(detector.state())) < 45_000


def test_the_state_stops_growing_after_four_weeks():
    detector, sizes = DriftDetector(DriftSettings(season=DAY), "rate"), []
    for at in np.split(np.arange(0, 64 * DAY, 300), 2):
        detector.update(daily_cycle(at), at)
        sizes.append(len(encode(detector.state())))
    assert sizes[1] < 1.02 * sizes[0] < 60_000


@pytest.mark.parametrize(
    ("source", "variance"),
    [
        (lambda rng, size: rng.standard_normal(size), lambda n: 1 / n),
        (lambda rng, size: ar1(rng, size, 0.9), lambda n: 19 / n - 180 * (1 - 0.9**n) / n**2),
        (fractional_noise, lambda n: n**-0.4),
    ],
    ids=["independent", "AR(1)", "long memory"],
)
def test_the_learnt_deviation_of_a_mean_matches_its_closed_form(source, variance):
    values = source(np.random.default_rng(4), 65_536)
    monitor = Monitor(DriftSettings())
    monitor.start(values[:1024])
    for stop in (4096, 65_536):
        monitor.take(values[monitor.age : stop], NEVER)
        monitor.adopt()
    for size in BLOCK_SIZES[:7]:
        assert 0.85 < monitor.wander(size) / variance(size) ** 0.5 < 1.3


@pytest.mark.parametrize(
    "bad", [{"sensitivity": 0}, {"min_effect": np.nan}, {"hold": -1}, {"season": 0}]
)
def test_a_bad_setting_is_refused_by_name(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        DriftSettings(**bad)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_any_finite_input_gives_a_strict_document(seed):
    rng = np.random.default_rng(seed)
    pieces = []
    for _ in range(6):
        size = rng.choice([3, 40, 300, 1500])
        noise = rng.choice([0, 1e-12, 0.1, 3]) * rng.standard_normal(size)
        scale = rng.choice([0, 5e-324, 1e-300, 1, 1, 7, -1, 1e9, 1e300, -1e306])
        pieces.append(scale * (1 + noise) * (rng.random(size) < rng.choice([0.02, 1, 1])))
    values = np.concatenate(pieces)
    at = np.cumsum(rng.choice([0, 600, -600, 1e6], values.size, p=[0.1, 0.85, 0.049, 0.001]))
    at[rng.integers(at.size, size=2)] = 1e300, -1e300
    for season in (None, DAY):
        settings = DriftSettings(pinned=seed % 3 == 0, min_effect=seed % 2 / 10, season=season)
        detector = DriftDetector(settings, "rate" if seed % 4 else "gap")
        detector.update(values, at)
        json.dumps(detector.to_document(), allow_nan=False)
        assert all(0 <= event.since < event.sample <= values.size for event in detector.events)
