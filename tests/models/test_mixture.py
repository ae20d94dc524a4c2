import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamfit.errors import InputError
from streamfit.models.mixture import Mixture

WEIGHTS, MEANS, SIGMAS = np.array([0.7, 0.3]), np.array([-1.0, 2.0]), np.array([0.5, 0.8])
PARTS = {
    "gaussian": stats.norm(MEANS, SIGMAS),
    "lognormal": stats.lognorm(SIGMAS, 0, np.exp(MEANS)),
}
ENTRY = {"family": "gaussian", "weights": [0.5, 0.5], "means": [0, 1], "sigmas": [1, 2]}


@pytest.mark.parametrize("family", PARTS)
def test_functions_and_moments_agree_with_scipy(family):
    model, x = Mixture(family, WEIGHTS, MEANS, SIGMAS), np.array([-3, 0, 0.2, 1, 9, 30])
    for name in ("pdf", "cdf", "sf"):
        expected = getattr(PARTS[family], name)(x[:, None]) @ WEIGHTS
        np.testing.assert_allclose(getattr(model, name)(x), expected, rtol=1e-10)
        assert isinstance(getattr(model, name)(1), float)
    for order in range(5):
        assert model.moment(order) == pytest.approx(PARTS[family].moment(order) @ WEIGHTS)


@pytest.mark.parametrize(("family", "zeros"), [("gaussian", 0), ("lognormal", 0.25)])
def test_draws_follow_the_model(family, zeros):
    model = Mixture(family, WEIGHTS, MEANS, SIGMAS, zeros=zeros)
    draws, x = model.rvs(200_000, rng=1), np.array([-1, 0, 0.3, 2, 10])
    np.testing.assert_allclose((draws[:, None] <= x).mean(axis=0), model.cdf(x), atol=0.005)
    np.testing.assert_allclose(model.cdf(x) + model.sf(x), 1)
    assert draws.mean() == pytest.approx(model.mean(), abs=0.05)
    assert model.ppf(0.6) == pytest.approx(np.quantile(draws, 0.6), abs=0.02)


@given(
    st.lists(st.tuples(st.floats(1e-6, 1), st.floats(-1e3, 1e3), st.floats(1e-3, 1e3)), min_size=1),
    st.floats(1e-12, 1 - 1e-12),
)
def test_ppf_inverts_both_tails(components, level):
    weights, means, sigmas = np.array(components).T
    model = Mixture("gaussian", weights / weights.sum(), means, sigmas)
    assert model.cdf(model.ppf(level)) == pytest.approx(level, rel=1e-6, abs=0)
    assert model.sf(model.ppf(level)) == pytest.approx(1 - level, rel=1e-3, abs=0)


def test_ppf_at_and_beyond_the_ends():
    model = Mixture("lognormal", WEIGHTS, MEANS, SIGMAS, zeros=0.1)
    np.testing.assert_equal(model.ppf([[-0.1, 0], [0.05, 1]]), [[np.nan, 0], [0, np.inf]])


def test_a_document_gives_the_model_back():
    entry = Mixture("lognormal", WEIGHTS, MEANS, SIGMAS, 2, 0.1, -1.5).to_document()
    assert Mixture.from_document(json.loads(json.dumps(entry))).to_document() == entry
    assert Mixture.from_document(ENTRY).mean() == 0.5


@pytest.mark.parametrize(
    "fault",
    [
        {"family": "normal"},
        {"weights": [1.0]},
        {"weights": [0.9, 0.9]},
        {"weights": [1.5, -0.5]},
        {"means": [0, None]},
        {"sigmas": [1, 0]},
        {"zeros": 0.5},
        {"truncations": "many"},
    ],
)
def test_a_faulty_entry_is_refused(fault):
    with pytest.raises(InputError):
        Mixture.from_document(ENTRY | fault)
