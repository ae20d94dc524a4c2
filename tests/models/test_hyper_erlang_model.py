import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy import linalg, stats

from streamfit.errors import InputError
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.models.report import FitReport

MODEL = HyperErlang([0.2, 0.5, 0.3], [1, 3, 6], [0.4, 9.0, 2.0])
X = np.array([0.0, 1e-6, 0.3, 2.0, 11.0, 300.0])

branches = st.tuples(st.floats(-20, 0), st.integers(1, 120), st.floats(-25, 25))


def from_gammas(method, x):
    parts = zip(MODEL.weights, MODEL.orders, MODEL.rates, strict=True)
    return sum(
        w * getattr(stats.gamma(order, scale=1 / rate), method)(x) for w, order, rate in parts
    )


@pytest.mark.parametrize("method", ["pdf", "cdf", "sf"])
def test_functions_agree_with_scipy(method):
    np.testing.assert_allclose(getattr(MODEL, method)(X), from_gammas(method, X), rtol=1e-11)


def test_moments_agree_with_scipy():
    for order in range(5):
        assert MODEL.moment(order) == pytest.approx(from_gammas("moment", order))
    assert MODEL.mean() == pytest.approx(MODEL.moment(1))
    assert MODEL.std() ** 2 == pytest.approx(MODEL.moment(2) - MODEL.mean() ** 2)


def test_matrices_give_the_same_density():
    initial, matrix = MODEL.matrices()
    densities = [initial @ linalg.expm(matrix * x) @ -matrix.sum(axis=1) for x in X[:5]]
    np.testing.assert_allclose(densities, MODEL.pdf(X[:5]), rtol=1e-9)


def test_draws_follow_the_cdf_and_the_seed():
    draws = MODEL.rvs(20_000, rng=1)
    assert stats.kstest(draws, MODEL.cdf).pvalue > 0.01
    np.testing.assert_array_equal(draws, MODEL.rvs(20_000, rng=np.random.default_rng(1)))


def test_outside_the_support_matches_scipy_conventions():
    np.testing.assert_array_equal(MODEL.pdf([-1, np.inf]), [0, 0])
    np.testing.assert_array_equal(MODEL.cdf([-1, np.inf]), [0, 1])
    np.testing.assert_array_equal(MODEL.ppf([0, 1, -0.1, 1.1, np.nan]), [0, np.inf, *[np.nan] * 3])


@pytest.mark.parametrize("method", ["pdf", "logpdf", "cdf", "sf", "ppf", "isf"])
def test_the_result_has_the_shape_of_the_argument(method):
    assert isinstance(getattr(MODEL, method)(0.5), float)
    assert getattr(MODEL, method)(np.full((2, 3), 0.5)).shape == (2, 3)
    assert getattr(MODEL, method)([]).shape == (0,)


def test_log_density_stays_finite_where_the_density_underflows():
    assert MODEL.logpdf(1e6) == pytest.approx(math.log(0.2 * 0.4) - 0.4e6)


@given(st.lists(branches, min_size=1, max_size=6))
@hypothesis_settings(max_examples=60)
def test_quantiles_invert_both_tails_however_far_apart_the_branches(parts):
    log_weights, orders, log_rates = zip(*parts, strict=True)
    weights = np.exp(log_weights)
    model = HyperErlang(weights / weights.sum(), orders, np.exp(log_rates))
    tails = np.array([1e-200, 1e-30, 1e-9, 1e-3, 0.2, 0.5])
    np.testing.assert_allclose(model.cdf(model.ppf(tails)), tails, rtol=1e-8)
    np.testing.assert_allclose(model.sf(model.isf(tails)), tails, rtol=1e-8)
    np.testing.assert_allclose(model.sf(model.ppf(1 - 2.0**-40)), 2.0**-40, rtol=1e-8)


def test_document_round_trip_is_exact():
    report = FitReport(100, -1.5, 0.02, (0.0, 0.1, -0.2), 0.01, -0.03)
    entry = HyperErlang([1 / 3, 2 / 3], [2, 5], [0.1, 7.7], report).to_document()
    assert HyperErlang.from_document(json.loads(json.dumps(entry))).to_document() == entry


def test_rounded_weights_in_a_written_entry_are_normalised():
    entry = {"weights": [0.3333] * 3, "orders": [1, 2, 3], "rates": [1, 2, 3], "window": 5}
    assert HyperErlang.from_document(entry).cdf(np.inf) == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize(
    "change",
    [
        {"weights": [0.5, 0.2]},
        {"weights": [1.5, -0.5]},
        {"weights": [1.0]},
        {"orders": [1, 2.5]},
        {"orders": [0, 2]},
        {"orders": [1, 10**400]},
        {"orders": [600, 600]},
        {"rates": [1, 0]},
        {"rates": [1, float("nan")]},
        {"rates": "fast"},
        {"rates": None},
        {"quality": {}},
    ],
)
def test_a_malformed_entry_is_an_input_error(change):
    with pytest.raises(InputError, match="hyper-Erlang"):
        HyperErlang.from_document(
            {"weights": [0.5, 0.5], "orders": [1, 2], "rates": [1, 2]} | change
        )


def test_the_model_neither_shares_nor_freezes_the_callers_arrays():
    rates = np.array([2.0])
    model = HyperErlang([1], [1], rates)
    rates[0] = 5.0
    assert model.mean() == 0.5
