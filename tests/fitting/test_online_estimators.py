"""What holds for every online estimator."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamfit.fitting.acf.online import OnlineAutocovariance
from streamfit.fitting.acf.settings import AcfSettings
from streamfit.fitting.acf.whole import fit_acf
from streamfit.fitting.mixture.online import OnlineMixture
from streamfit.fitting.mixture.whole import fit_mixture
from streamfit.store import codec
from support.mixtures import EXAMPLE

ESTIMATORS = {
    "mixture": lambda: OnlineMixture(memory=2000),
    "lognormal": lambda: OnlineMixture(3, family="lognormal", memory=2000, segment=100),
    "acf": lambda: OnlineAutocovariance(AcfSettings(memory=7001)),
    "log_acf": lambda: OnlineAutocovariance(AcfSettings(memory=7001), logs=True),
}
every = pytest.mark.parametrize("make", ESTIMATORS.values(), ids=ESTIMATORS)


def eventful_points():
    points = np.convolve(EXAMPLE.rvs(40_000, 1), [0.5, 0.3, 0.2])
    points[[1, 700, 20_000]] = 1e300, -np.inf, 1e8
    points[9000:11_000] = 0
    points[30_000:] *= 1e-5
    points[35_000:] += 100
    return points


@every
@pytest.mark.parametrize("pieces", [7, 1500])
def test_batching_reading_and_restoring_change_nothing(make, pieces):
    points, rng = eventful_points(), np.random.default_rng(pieces)
    straight, disturbed = make(), make()
    for part in np.split(points, [15_000]):
        straight.forget()
        straight.absorb(part)
        disturbed.forget()
        for i, piece in enumerate(np.split(part, np.sort(rng.integers(len(part), size=pieces)))):
            disturbed.absorb(piece)
            if i < 20 or i % 50 == 0:
                _ = disturbed.model
                saved, disturbed = codec.encode(disturbed.state()), make()
                disturbed.load_state(codec.decode(saved))
    assert disturbed.model.to_document() == straight.model.to_document()
    assert codec.encode(disturbed.state()) == codec.encode(straight.state())
    np.testing.assert_equal(points, eventful_points())


@every
def test_a_slow_stream_has_a_model_after_a_hundred_samples(make):
    estimator, points = make(), EXAMPLE.rvs(100, 1)
    estimator.absorb(points[:10])
    assert estimator.model is None
    for point in points[10:]:
        estimator.absorb(np.array([point]))
    assert estimator.model is not None


@every
def test_the_state_stays_small(make):
    estimator = make()
    estimator.absorb(EXAMPLE.rvs(100_000, 1))
    assert len(codec.encode(estimator.state())) < 13_000


@pytest.mark.parametrize("scale", [1e-9, 1e9])
def test_another_unit_scales_the_answers_and_changes_nothing_else(scale):
    x = np.exp(np.convolve(EXAMPLE.rvs(200_000, 1), [0.05, 0.03]))
    levels, lags = [0.01, 0.5, 0.999], [0, 1, 100]
    for family in ("gaussian", "lognormal"):
        plain, scaled = (OnlineMixture(family=family).update(x * c).model for c in (1, scale))
        np.testing.assert_allclose(scaled.weights, plain.weights, rtol=1e-6)
        np.testing.assert_allclose(scaled.ppf(levels), plain.ppf(levels) * scale, rtol=1e-6)
    plain, scaled = fit_acf(x), fit_acf(x * scale)
    np.testing.assert_allclose(scaled.covariance(lags), plain.covariance(lags) * scale**2, 1e-6)
    assert scaled.hurst == pytest.approx(plain.hurst)


magnitudes = st.sampled_from([0, 1e-300, 1e-139, 1e-9, 1, 300, 1e9, 1e139, 1e300])
runs = st.tuples(magnitudes, magnitudes, st.sampled_from([1, 5, 100, 3000]))


@pytest.mark.filterwarnings("error")
@settings(max_examples=60)
@given(st.lists(runs, min_size=1, max_size=6))
def test_any_runs_of_values_leave_valid_documents(runs):
    rng = np.random.default_rng(1)
    parts = [level + spread * rng.normal(size=length) for level, spread, length in runs]
    estimators, models = [make() for make in ESTIMATORS.values()], []
    for part in parts:
        for estimator in estimators:
            estimator.absorb(part)
            models.append(estimator.model)
    x = np.concatenate([*parts, np.ones(30)])
    models += [fit_acf(x), fit_mixture(x), fit_mixture(np.abs(x), family="lognormal")]
    for model in filter(None, models):
        model.from_document(json.loads(json.dumps(model.to_document(), allow_nan=False)))
