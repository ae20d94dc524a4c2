import numpy as np
import pytest
from scipy.signal import lfilter

from benchmarks.drift_streams import fractional_noise
from streamfit.errors import FitError
from streamfit.fitting.acf.correlator import Correlator
from streamfit.fitting.acf.online import OnlineAutocovariance
from streamfit.fitting.acf.whole import fit_acf


def ar1(coefficient, length, rng):
    """Of unit variance."""
    noise = np.random.default_rng(rng).normal(size=length)
    return lfilter([np.sqrt(1 - coefficient**2)], [1, -coefficient], noise)


def followed(*parts):
    estimator = OnlineAutocovariance()
    estimator.absorb(np.concatenate(parts))
    return estimator


@pytest.mark.parametrize("offset", [0, 1e9])
def test_the_correlator_equals_the_definition(offset):
    x = ar1(0.9, 20_011, 1) + offset
    correlator = Correlator(len(x))
    correlator.add(x)
    measured = correlator.read()
    x = x - offset
    x -= x.mean()
    lags, blocks, correlations = measured.by_lag(10**6)
    assert lags[-1] == 4096
    for lag, block, correlation in zip(*np.int64([lags, blocks]), correlations, strict=True):
        means = x[: len(x) // block * block].reshape(-1, block).mean(axis=1)
        products = means[lag // block :] * means[: -lag // block]
        assert correlation == pytest.approx(products.mean() / x.var(), abs=1e-10)
        assert measured.jumps[int(np.log2(block))] == pytest.approx(np.mean(np.diff(means) ** 2))


def test_a_known_sum_is_recovered():
    rng, length, lags = np.random.default_rng(1), 1_000_000, np.arange(2000)
    model = fit_acf(ar1(0.7, length, rng) + ar1(0.99, length, rng) + ar1(0, length, rng))
    np.testing.assert_allclose(
        model.covariance(lags), 0.7**lags + 0.99**lags + (lags == 0), atol=0.04
    )
    assert model.coefficients[model.variances > 0.2] == pytest.approx([0.7, 0.99], abs=0.02)


def test_independent_samples_have_no_terms():
    x = ar1(0, 100_000, 1)
    model = fit_acf(x)
    assert (len(model.coefficients), model.noise) == (0, pytest.approx(x.var()))


@pytest.mark.parametrize(("log", "bound"), [(False, 0.005), (True, 0.003)])
def test_bellcore_is_matched_over_a_thousand_lags(trace, log, bound):
    gaps = trace("bellcore-gaps.txt.gz")
    x = np.log(gaps) if log else gaps
    sums = np.fft.irfft(np.abs(np.fft.rfft(x - x.mean(), 2**21)) ** 2)
    errors = fit_acf(gaps, log=log).correlation(np.arange(1, 1001)) - sums[1:1001] / sums[0]
    assert np.sqrt(np.mean(errors**2)) < bound


@pytest.mark.parametrize("hurst", [0.3, 0.5, 0.7, 0.9])
def test_hurst_of_fractional_gaussian_noise(hurst):
    x = fractional_noise(np.random.default_rng(1), 2**18, hurst)
    assert fit_acf(x).hurst == pytest.approx(hurst, abs=0.03)
    assert followed(x).model.hurst == pytest.approx(hurst, abs=0.03)


@pytest.mark.parametrize("coefficient", [0.5, 0.9])
def test_short_memory_is_not_taken_for_long(coefficient):
    estimates = [fit_acf(ar1(coefficient, 200_000, seed)).hurst for seed in range(5)]
    assert np.mean(estimates) == pytest.approx(0.5, abs=0.07)


def test_the_rolling_lags_reach_beyond_ten_thousand():
    lags, correlations = followed(ar1(0.999, 250_000, 1)).sample()
    assert lags[-1] > 10_000
    np.testing.assert_allclose(correlations, 0.999**lags, atol=0.25)


@pytest.mark.parametrize(
    ("past", "length"),
    [
        ([1e300], 100),
        ([1e12], 100),
        (np.zeros(50_000), 200_000),
        (np.full(1000, 1e100), 200_000),
        (1e9 + ar1(0.99, 200_000, 3), 200_000),
    ],
)
def test_large_steady_rates_get_over_their_past(past, length):
    model = followed(1e9 + ar1(0.8, 70_000, 1), past, 1e9 + ar1(0.8, length, 2)).model
    assert model.covariance([0, 1, 10]) == pytest.approx([1, 0.8, 0.8**10], abs=0.04)


def test_a_constant_stream_has_no_variance():
    for model in (followed(np.full(250_000, 0.1)).model, fit_acf(np.full(100, 0.1))):
        assert (model.variance, model.hurst) == (0, 0.5)


def test_forgetting_drops_the_past_once_there_is_a_present():
    estimator = followed(100 * ar1(0.9, 150_000, 1))
    before = estimator.model.to_document()
    estimator.forget()
    assert estimator.model.to_document() == before
    estimator.absorb(ar1(0, 500, 2))
    assert estimator.model.covariance([0, 1]) == pytest.approx([1, 0], abs=0.15)


def test_a_few_dozen_values_are_enough_and_a_few_are_not():
    x = ar1(0.9, 24, 1)
    assert fit_acf(x).variance == pytest.approx(x.var())
    with pytest.raises(FitError, match="at least 16"):
        fit_acf(x[:5])
