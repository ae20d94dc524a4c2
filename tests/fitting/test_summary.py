import numpy as np
import pytest

from streamfit.errors import InputError
from streamfit.fitting.summary import Summary
from streamfit.store import codec
from streamfit.windows.summary import SummaryWindow

X = np.random.default_rng(0).lognormal(0, 2, 50_000)
WITH_ZEROS = np.where(np.arange(X.size) % 7 == 0, 0.0, X)


def assert_describes(summary, x, rel=1e-12):
    assert summary.count == pytest.approx(x.size, rel=1e-12)
    assert summary.mean == pytest.approx(x.mean(), rel=rel)
    assert summary.scv == pytest.approx(x.var() / x.mean() ** 2, rel=10 * rel)
    assert np.exp(summary.log_moment(3)) == pytest.approx((x**3).mean(), rel=3e-6)


@pytest.mark.parametrize("x", [X, WITH_ZEROS, np.ceil(X), X * 1e-9, X[::3]])
def test_moments_are_those_of_the_samples(x):
    assert_describes(Summary.of(x), x)


def test_quantiles_are_within_a_fraction_of_a_bin():
    q = [0.05, 0.2, 0.5, 0.9, 0.99]
    np.testing.assert_allclose(Summary.of(WITH_ZEROS).quantile(q), np.quantile(WITH_ZEROS, q), 0.01)


def test_quantiles_of_tied_values_are_those_values():
    quantiles = Summary.of([1.0] * 30 + [5.0] * 70).quantile([0, 0.29, 0.31, 1])
    np.testing.assert_allclose(quantiles, [1, 1, 5, 5], rtol=1e-7)


def test_zeros_of_a_weight_that_underflows_leave_the_mean():
    assert Summary.of([0, 1], [1e-293, 1e31]).without_zeros().mean == pytest.approx(1)


def test_a_weight_counts_as_repeats():
    weights = np.arange(X.size) % 4
    assert_describes(Summary.of(X, weights), X.repeat(weights))


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_change_of_unit_leaves_the_bins_the_same(unit):
    x = np.ceil(X * 8)
    np.testing.assert_array_equal(Summary.of(x * unit).counts, Summary.of(x).counts)


def test_a_value_of_1e300_overflows_nothing():
    summary = Summary.of(np.append(X, 1e300))
    assert summary.scv == pytest.approx(X.size)
    assert summary.log_moment(3) == pytest.approx(3 * np.log(1e300) - np.log(X.size + 1))


def test_making_zeros_positive_keeps_the_count_the_mean_and_the_order():
    x = np.floor(X)
    positive = Summary.of(x).without_zeros()
    assert (positive.zeros, positive.count) == (0, x.size)
    assert positive.mean == pytest.approx(x.mean(), rel=1e-12)
    assert (np.diff(positive.means, prepend=0) > 0).all()


@pytest.mark.parametrize(
    ("x", "weights", "message"),
    [
        ([1, np.nan], None, "finite"),
        ([1, np.inf], None, "finite"),
        ([1, -2], None, "negative"),
        ([[1, 2]], None, "one-dimensional"),
        (["a"], None, "real numbers"),
        (np.array([1j]), None, "real numbers"),
        ([1, 2], [1], "2 values but 1 weights"),
        ([1, 2], [1, -1], "weights must not be negative"),
        ([1, 2], [1e308, 1e308], "too large"),
    ],
)
def test_bad_input_is_named(x, weights, message):
    with pytest.raises(InputError, match=message):
        Summary.of(x, weights)


def test_the_window_holds_the_latest_samples():
    window = SummaryWindow(8000)
    window.update(WITH_ZEROS[:49_500])
    assert_describes(window.summary(), WITH_ZEROS[40_000:49_500], rel=1e-8)


def test_batching_and_a_restart_leave_the_window_bit_identical():
    x = np.concatenate((np.zeros(50), WITH_ZEROS[:9000], np.geomspace(1e-90, 1e90, 300), X[:900]))
    whole, pieces = SummaryWindow(4000), SummaryWindow(4000)
    whole.update(x)
    for piece in np.split(x, np.sort(np.random.default_rng(1).integers(0, x.size, 60))):
        pieces.update(piece)
        state = codec.decode(codec.encode(pieces.state()))
        pieces = SummaryWindow(4000)
        pieces.load_state(state)
    assert codec.encode(pieces.state()) == codec.encode(whole.state())


def test_values_of_every_magnitude_leave_the_window_bounded():
    window = SummaryWindow(100_000)
    window.update(10 ** np.random.default_rng(2).uniform(-300, 300, 20_000))
    assert len(codec.encode(window.state())) < 200_000
    assert window.summary().count > 0


def test_a_wild_value_leaves_no_trace_once_out_of_the_window():
    window = SummaryWindow(1000)
    window.update(np.append(1e300, X[:1999]))
    assert_describes(window.summary(), X[999:1999], rel=1e-8)


def test_a_cleared_window_is_empty_and_an_earlier_summary_is_not():
    window = SummaryWindow(1000)
    window.update(X[:100])
    before = window.summary()
    window.clear()
    assert (window.summary().count, window.summary().mean, window.summary().scv) == (0, 0, 0)
    assert_describes(before, X[:100])
