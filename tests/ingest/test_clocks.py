import numpy as np
import pytest
from scipy import stats

from streamfit.errors import InputError
from streamfit.ingest.arrivals import Arrivals
from streamfit.ingest.clocks.spreading import MAX_TIES
from streamfit.ingest.settings import ClockSettings
from support.arrival_fuzzing import (
    EPOCH,
    SECOND,
    YEAR_2200,
    assert_invariant,
    feed,
    joined,
    samples_of,
)

both_modes = pytest.mark.parametrize("whole_file", [False, True])


def run(kind, values, whole_file=False, seed=0, **settings):
    """The values for the models, the count of late timestamps, and the warnings."""
    arrivals = Arrivals(kind, ClockSettings(**settings), seed=seed, whole_file=whole_file)
    samples = samples_of(kind, values)
    samples.values.flags.writeable = False
    results = arrivals.push(samples, 0.0), arrivals.finish()
    return joined(results), sum(result.late for result in results), " ".join(arrivals.warnings())


def poisson(rate, count=50_000, seed=0):
    gaps = np.random.default_rng(seed).exponential(1e9 / rate, count)
    return EPOCH + (gaps + 1).astype(int).cumsum()


def scv(values):
    return values.var() / values.mean() ** 2


@both_modes
@pytest.mark.parametrize(("rate", "tick"), [(2, 1), (0.2, 1), (900, 1), (2000, 1e-3), (0.1, 60)])
@pytest.mark.parametrize("kind", ["time", "gap"])
def test_poisson_arrivals_on_a_coarse_clock_get_exponential_gaps_back(kind, rate, tick, whole_file):
    times = poisson(rate)
    times -= times % round(tick * 1e9)
    gaps, late, warning = run(kind, times if kind == "time" else np.diff(times) / 1e9, whole_file)
    assert (gaps.size, late) == (times.size - 1, 0) and gaps.min() > 0
    assert gaps.mean() == pytest.approx(1 / rate, rel=0.02)
    assert scv(gaps) == pytest.approx(1, abs=0.05)
    assert stats.kstest(gaps, "expon", (0, gaps.mean())).statistic < 0.01
    assert abs(np.corrcoef(gaps[1:], gaps[:-1])[0, 1]) < 0.02
    assert "coarse clock" in warning or "clock is coarse" in warning


@both_modes
def test_stray_and_float_rounded_timestamps_do_not_hide_the_tick(whole_file):
    times = (np.floor(poisson(2000) / 1e6) / 1e3 * 1e9).astype(int)
    times[5::1000] += 123_456
    gaps, _, warning = run("time", np.sort(times), whole_file)
    assert "every 1 ms" in warning and scv(gaps) == pytest.approx(1, abs=0.05)


@both_modes
@pytest.mark.parametrize("mean", [0.1, 1, 8])
@pytest.mark.parametrize("rounding", [np.round, np.floor])
@pytest.mark.parametrize("kind", ["gap", "duration"])
def test_rounded_values_lose_their_zeros_and_keep_their_mean(kind, rounding, mean, whole_file):
    rounded = rounding(np.random.default_rng(1).exponential(mean + 0.3, 20_000)) / 1000
    values, _, warning = run(kind, rounded, whole_file)
    assert values.mean() == pytest.approx(rounded.mean(), rel=0.003)
    assert np.mean(values == 0) < 0.005 and np.abs(values - rounded).max() < 0.004
    assert "steps of 0.001" in warning
    assert kind == "gap" or abs(np.corrcoef(values[1:], values[:-1])[0, 1]) < 0.03


@both_modes
@pytest.mark.parametrize("kind", ["gap", "duration"])
@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_the_unit_only_scales_spread_values(kind, unit, whole_file):
    rounded = np.random.default_rng(2).lognormal(0.5, 1, 10_000).round()
    scaled = run(kind, rounded * unit, whole_file)[0]
    np.testing.assert_allclose(scaled / unit, run(kind, rounded, whole_file)[0], rtol=1e-8)


RNG = np.random.default_rng(3)
HONEST = {
    "continuous": RNG.exponential(1, 5000),
    "constant": np.full(5000, 60.0),
    "packet sizes": RNG.choice([64.0, 576, 1500], 5000),
    "sizes with empty ones": RNG.choice([0.0, 64, 576, 1500], 5000, p=[0.2, 0.6, 0.1, 0.1]),
    "whole numbers": 1.0 + RNG.poisson(3, 5000),
    "one zero": np.insert(RNG.exponential(1, 5000), 70, 0),
    "zeros, then a constant": np.repeat([0.0, 5], 5000),
    "only zeros": np.zeros(5000),
    "three": np.array([0, 1e300, 0]),
}


@both_modes
@pytest.mark.parametrize("kind", ["gap", "duration"])
@pytest.mark.parametrize("name", HONEST)
def test_honest_values_pass_untouched(name, kind, whole_file):
    values, _, warning = run(kind, HONEST[name], whole_file)
    assert values.tobytes() == HONEST[name].tobytes() and not warning


def test_bellcore_gaps_pass_without_a_copy(trace):
    gaps = trace("bellcore-gaps.txt.gz")
    assert Arrivals("gap").push(samples_of("gap", gaps), 0.0).values is gaps


def test_rates_are_never_spread():
    counts = RNG.poisson(1, 5000).astype(float)
    assert run("rate", counts, tick=1.0)[0].tolist() == counts.tolist()


@both_modes
@pytest.mark.parametrize("step", [100, 60 * SECOND])
def test_regular_timestamps_give_exact_gaps(step, whole_file):
    gaps, _, warning = run("time", EPOCH + np.arange(5000) * step, whole_file)
    assert (gaps == step / 1e9).all() and not warning


@both_modes
def test_ties_on_a_fine_clock_move_by_less_than_the_shortest_gaps(whole_file):
    times = (poisson(100) // 1000 * 1000).repeat(RNG.choice([1, 1, 1, 3], 50_000))
    gaps, _, warning = run("time", times, whole_file)
    moved = gaps.cumsum() - (times[1:] - times[0]) / 1e9
    assert gaps.min() > 0 and np.abs(moved[100:]).max() < 1e-3
    assert np.abs(moved[np.diff(times) > 0]).max() < 1e-9
    assert "too short for the clock" in warning and "coarse" not in warning


def test_a_configured_tick_spreads_without_ties_and_zero_spreads_nothing():
    times = EPOCH + np.arange(1000) * 5 * SECOND
    gaps = run("time", times, tick=1.0)[0]
    assert gaps.min() > 4 and gaps.max() < 6 and np.unique(gaps).size == gaps.size
    assert run("time", times.repeat(2), tick=0.0)[0].min() == 0


def test_the_seed_decides_the_spreading():
    times = poisson(2, 1000) // SECOND * SECOND
    first, again, other = (run("time", times, seed=seed)[0].tolist() for seed in (1, 1, 2**64 - 1))
    assert first == again != other


def test_disorder_inside_the_horizon_is_sorted_and_what_comes_later_is_counted():
    times = poisson(5)
    arriving = times[np.argsort(times + RNG.integers(4 * SECOND, size=times.size))]
    gaps, late, warning = run("time", np.insert(arriving, 30_000, times[:3]))
    assert gaps.tolist() == (np.diff(times) / 1e9).tolist()
    assert late == 3 and "out of order" in warning


@pytest.mark.parametrize(
    ("rate", "count", "most"), [(1 / 60, 500, 4), (1e6, 50_000, 2049), (1e6, 400, 133)]
)
def test_few_timestamps_wait(rate, count, most):
    ready = Arrivals("time").push(samples_of("time", poisson(rate, count)), 0.0).values
    assert count - ready.size <= most


def test_a_fast_stream_is_sorted_from_its_first_samples_on():
    times = poisson(1000, 5000)
    gaps, late, _ = run("time", times[np.argsort(times + RNG.integers(SECOND, size=times.size))])
    assert (gaps.tolist(), late) == ((np.diff(times) / 1e9).tolist(), 0)


def test_a_stuck_clock_holds_a_bounded_number_and_says_so():
    arrivals = Arrivals("time")
    stuck = samples_of("time", np.full(100_000, EPOCH))
    ready = sum(arrivals.push(stuck, 0.0).values.size for _ in range(12))
    assert ready >= MAX_TIES and "timestamps are equal" in arrivals.warnings()[0]


@both_modes
@pytest.mark.parametrize("wild", [0, YEAR_2200])
@pytest.mark.parametrize("place", [0, 1, 2500, 5000])
def test_one_wild_timestamp_changes_no_gap(place, wild, whole_file):
    times = poisson(5, 5000)
    gaps, _, warning = run("time", np.insert(times, place, wild), whole_file)
    assert gaps.tolist() == (np.diff(times) / 1e9).tolist() and warning


def test_a_producer_stuck_in_the_future_does_not_take_over_the_stream():
    times = poisson(5, 5000)
    mixed = np.insert(times, np.arange(10, 5000, 10), YEAR_2200 + np.arange(499) * SECOND)
    assert run("time", mixed)[0][:4999].tolist() == (np.diff(times) / 1e9).tolist()


@pytest.mark.parametrize("rate", [0.02, 5, 1e5])
@pytest.mark.parametrize("step", [-86400 * 30, -3600, 86400 * 3650])
def test_a_clock_that_steps_for_good_costs_few_samples(rate, step):
    times = poisson(rate)
    times[25_000:] += step * SECOND
    gaps, late, warning = run("time", times)
    assert late <= max(15, min(12 * rate, 2048)) and gaps.size == times.size - late - 2
    assert gaps.mean() == pytest.approx(1 / rate, rel=0.02)
    assert ("stepped back" if step < 0 else "jumped") in warning


def test_a_backlog_from_a_lagging_producer_leaves_no_long_gap():
    times = poisson(5, 5000)
    assert run("time", np.insert(times, 3000, times[:500] - 600 * SECOND))[0].max() < 3


def test_nothing_in_a_file_is_late_whatever_its_order():
    times = poisson(5, 5000)
    for order in times[::-1], RNG.permutation(times):
        gaps, late, warning = run("time", order, whole_file=True)
        assert (gaps.tolist(), late, warning) == ((np.diff(times) / 1e9).tolist(), 0, "")


def test_times_stay_with_their_values_while_those_wait():
    at = np.where(np.arange(3000) % 7, np.arange(3000.0), np.nan)
    samples = samples_of("gap", RNG.exponential(0.5, 3000).round(), at=at)
    results = feed(lambda: Arrivals("gap"), samples, range(5, 3000, 5), now=(-1.0,))[1]
    ready = joined([result for result in results if result.values.size], "at")
    assert ready.size > 2950 and ready.tolist() == np.nan_to_num(at, nan=-1)[: ready.size].tolist()


@pytest.mark.parametrize("seed", range(40))
def test_batching_and_restarts_change_no_bit(seed):
    assert_invariant(np.random.default_rng(seed))


@pytest.mark.parametrize("settings", [{"tick": -1.0}, {"horizon": float("nan")}, {"max_held": 0}])
def test_a_bad_setting_is_named(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        ClockSettings(**settings)
