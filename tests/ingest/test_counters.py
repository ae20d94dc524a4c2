"""Counters that glitch, and counters beyond the digits of a float."""

import numpy as np
import pytest

from streamfit.ingest.batch import Samples
from streamfit.ingest.counters import CounterRate
from streamfit.ingest.lines import encode_lines, parse_lines
from streamfit.ingest.settings import CounterSettings
from streamfit.store import codec


def split_readings(readings):
    """Whole numbers as the `values` and `remainders` of `Samples`, which add up to them exactly."""
    rests = [whole - int(float(whole)) for whole in readings.tolist()]
    return readings.astype(float), np.array(rests, float)


def rates_of(readings, step=10, pieces=1):
    """Rates, their times and the warnings, with a restart after each piece."""
    values, remainders = split_readings(np.array(readings, np.uint64))
    at = 1.7e9 + step * np.arange(len(values))
    counter, results = CounterRate(CounterSettings()), []
    for rows in np.array_split(np.arange(len(values)), pieces):
        samples = Samples("c", "rate", values[rows], 1, at[rows], remainders=remainders[rows])
        results.append(counter.push(samples, final=rows[-1] == len(values) - 1))
        state, counter = counter.state(), CounterRate(CounterSettings())
        counter.load_state(codec.decode(codec.encode(state)))
    rates, times = (
        np.concatenate([getattr(r, name) for r in results]) for name in ("values", "at")
    )
    return rates.tolist(), times.tolist(), " ".join(counter.warnings())


def steady(start, count=30):
    return [start + 5000 * i for i in range(count)]


@pytest.mark.parametrize("start", [10**6, 2**32 - 160_000, 7 * 10**10, 2**64 - 10**6])
@pytest.mark.parametrize("glitch", [[0], [0, 0, 0], [17], [2**64 - 1]])
@pytest.mark.parametrize("place", [2, 25])
def test_a_glitch_is_bridged(start, glitch, place):
    if glitch == [17] and start == 2**32 - 160_000 and place == 25:
        place = 5  # near the top, a fall to a small reading is as good a wrap as any
    readings = steady(start)
    readings[place : place + len(glitch)] = glitch
    rates, _, warnings = rates_of(readings)
    assert rates == [500] * (29 - len(glitch))
    assert "glitches: 1" in warnings
    assert "reset" not in warnings


@pytest.mark.parametrize("place", [0, 1])
def test_a_zero_before_any_rate_is_known_makes_no_spike(place):
    readings = steady(7 * 10**10)
    readings[place] = 0
    assert rates_of(readings)[0] == [500] * 28


def test_the_end_of_a_long_run_of_zeros_makes_no_spike():
    readings = steady(7 * 10**10, 60)
    readings[10:40] = [0] * 30
    assert set(rates_of(readings)[0]) == {0, 500}


@pytest.mark.parametrize(
    ("readings", "expected"),
    [
        ([0, 100, 200], [100, 100]),
        ([100, 200, 30, 230, 330], [100, 200, 100]),
        ([100, 101, 10**6, 10**6 + 1], [1, 10**6 - 101, 1]),
        ([100, 101, 10**6], [1, 10**6 - 101]),
        ([500, 600, 0, 0, 0, 7], [100, 0, 0, 7]),
    ],
)
def test_real_resets_and_bursts_are_no_glitches(readings, expected):
    rates, _, warnings = rates_of(readings, step=1)
    assert rates == expected
    assert "glitch" not in warnings


@pytest.mark.parametrize("start", [2**53 - 500, 10**19, 2**64 - 1000])
def test_large_counters_keep_every_digit_even_across_a_wrap(start):
    steps = np.random.default_rng(0).integers(20, 100, 3000).tolist()
    readings = [(start + total) % 2**64 for total in np.cumsum([0, *steps]).tolist()]
    assert rates_of(readings, step=1)[0] == steps


def test_lines_carry_every_digit_of_a_large_counter():
    readings = [2**53 + 1, 10**18 + 1, 10**19 + 7, 10**19 + 20, 2**64 - 3, 2**64 - 1]
    (sent,) = parse_lines("".join(f"c rate {reading}\n" for reading in readings).encode()).samples
    (received,) = parse_lines(b"".join(encode_lines(sent))).samples
    pairs = zip(received.values, received.remainders, strict=True)
    assert [int(value) + int(remainder) for value, remainder in pairs] == readings


@pytest.mark.parametrize("seed", range(10))
def test_batching_and_restarts_change_nothing(seed):
    rng = np.random.default_rng(seed)
    steps = rng.pareto(0.8, 4000) * 1000 * (rng.random(4000) < 0.8)
    readings = (10**9 + steps.cumsum()).astype(np.uint64)
    for place in rng.integers(4000, size=seed):
        readings[place : place + rng.choice([1, 2, 6, 50])] = rng.choice([0, 10**15])
    assert rates_of(readings) == rates_of(readings, pieces=9) == rates_of(readings, pieces=700)


def test_state_from_before_glitches_were_known_still_loads():
    counter = CounterRate(CounterSettings())
    counter.load_state({"last": np.array([9000.0, 50.0, 2.0]), "resets": 0, "stalls": 0})
    samples = Samples("c", "rate", np.array([0.0, 9040.0]), 2, np.array([60.0, 70.0]))
    assert counter.push(samples).values.tolist() == [2]
