import numpy as np
import pytest

from streamfit.ingest.arrival_rate import ArrivalRate
from streamfit.ingest.batch import Samples
from streamfit.ingest.counters import CounterRate
from streamfit.ingest.names import is_valid_name
from streamfit.ingest.settings import ArrivalRateSettings, CounterSettings
from support.arrival_fuzzing import EPOCH, SECOND, YEAR_2200, feed, joined, samples_of


def counter_rates(readings, at=None, bits=None):
    """The rates, which must be the same when every reading comes alone, after a restart."""
    samples = samples_of("rate", readings, **({} if at is None else {"at": np.array(at, float)}))
    whole, singly = (
        joined(feed(lambda: CounterRate(CounterSettings(bits)), samples, cuts, True, now=())[1])
        for cuts in ((), range(1, len(readings)))
    )
    assert whole.tolist() == singly.tolist()
    return whole.tolist()


def test_a_counter_gives_its_increase_per_second_or_else_per_reading():
    assert counter_rates([100, 150, 150, 450], at=[10, 20, 30, 60]) == [5, 0, 10]
    assert counter_rates([100, 150, 150, 450]) == [50, 0, 300]


@pytest.mark.parametrize(("bits", "setting"), [(32, None), (64, None), (16, 16)])
def test_a_wrap_keeps_the_rate(bits, setting):
    step = 2**bits // 8
    readings = [(7 * step + i * step) % 2**bits for i in range(20)]
    assert counter_rates(readings, at=range(1, 21), bits=setting) == [step] * 19


@pytest.mark.parametrize("level", [5000, 4_200_000_000, 10**13])
def test_a_reset_gives_no_rate_and_no_spike(level):
    assert counter_rates([level, level + 100, 30, 130], at=[1, 2, 3, 4]) == [100, 100]


def test_repeated_and_swapped_readings_give_no_false_rate():
    assert set(counter_rates([10, 20, 20, 40, 30, 50], at=[1, 2, 2, 4, 3, 5])) == {10}


def test_extreme_readings_give_finite_rates():
    assert np.isfinite(
        counter_rates([-1e308, 1e308, 0, 1e308, 5, 6], at=[1, 2, 3, 3.5, 5, 6])
    ).all()


def test_resets_are_reported():
    counter = CounterRate(CounterSettings())
    counter.push(samples_of("rate", [5, 6, 1]))
    assert "reset" in counter.warnings()[0]


@pytest.mark.parametrize("measure", ["events", "bytes"])
@pytest.mark.parametrize("whole_file", [False, True])
def test_arrival_rates_agree_with_a_histogram(measure, whole_file):
    rng = np.random.default_rng(0)
    times = EPOCH + (rng.pareto(1.5, 20_000) * 1e8).astype(int).cumsum()
    sizes = rng.integers(40, 1500, times.size).astype(float)
    order = np.argsort(times + rng.integers(SECOND, size=times.size))
    meter, results = feed(
        lambda: ArrivalRate(ArrivalRateSettings(0.5, measure), whole_file=whole_file),
        samples_of("time", times[order], sizes=sizes[order]),
        range(900, times.size, 900),
        now=(),
    )
    results = [result for result in [*results, meter.finish()] if result.values.size]
    first = times[0] // (SECOND // 2)
    expected = np.bincount(times // (SECOND // 2) - first, sizes if measure == "bytes" else None)
    assert joined(results).tolist() == expected[1:-1].tolist()
    assert joined(results, "at") == pytest.approx(
        (first + np.arange(1, expected.size - 1)) / 2, abs=1e-6
    )
    assert (results[0].stream, results[0].kind, meter.warnings()) == ("s.rate", "rate", [])


def test_gaps_are_counted_on_their_running_sum():
    rates = ArrivalRate(ArrivalRateSettings()).push(
        samples_of("gap", [0.5, 0.6, 0.1, 2, 1, 1e300, 1])
    )
    assert (rates.values.tolist(), rates.at) == ([2, 0, 1, 1, 1], None)


def test_jumping_timestamps_give_bounded_output():
    meter = ArrivalRate(ArrivalRateSettings())
    assert (
        meter.push(samples_of("time", EPOCH + np.arange(2000) * 9000 * SECOND)).values.size
        < 220_000
    )
    assert meter.push(samples_of("time", YEAR_2200 + np.arange(100) * SECOND)).values.size < 11_000
    assert "skipped" in meter.warnings()[0]


def test_the_longest_name_still_gives_a_valid_one():
    rates = ArrivalRate(ArrivalRateSettings()).push(Samples("é" * 100, "gap", np.ones(5), 1))
    assert is_valid_name(rates.stream) and rates.stream.endswith("é.rate")


def test_bytes_without_sizes_are_reported():
    meter = ArrivalRate(ArrivalRateSettings(measure="bytes"))
    meter.push(samples_of("gap", np.ones(5)))
    assert "No arrival had a size" in meter.warnings()[0]
