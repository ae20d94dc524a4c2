import numpy as np
import pytest

from streamfit.errors import FitError
from streamfit.fitting.mixture.settings import MixtureSettings
from streamfit.fitting.mixture.whole import fit_mixture
from support.mixtures import EXAMPLE, divergence


@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_the_papers_example_is_recovered_in_any_unit(scale):
    x = EXAMPLE.rvs(100_000, 1) * scale
    model = fit_mixture(np.append(x, 1e300))
    assert len(model.weights) == 3
    assert divergence(model, scale=scale) < 3e-4
    assert model.log_likelihood == pytest.approx(model.logpdf(x).mean(), abs=1e-4)


def test_a_file_that_changes_halfway_is_described_whole():
    logs = np.random.default_rng(1).normal(np.repeat([0, 6], 200_000))
    x = np.append(np.exp(logs), np.zeros(100_000))
    model = fit_mixture(x, family="lognormal")
    np.testing.assert_allclose([model.weights, model.means], [[0.5, 0.5], [0, 6]], atol=0.01)
    assert model.zeros == 0.2
    assert model.log_likelihood == pytest.approx(
        model.logpdf(x[x > 0]).mean() - np.log(0.8), abs=1e-4
    )


@pytest.mark.parametrize("components", [None, 3])
@pytest.mark.parametrize("length", [8, 9, 24, 60])
def test_a_few_values_give_a_model_with_their_mean(length, components):
    x = EXAMPLE.rvs(length, length)
    model = fit_mixture(x, MixtureSettings(components))
    assert model.mean() == pytest.approx(x.mean())
    assert model.sigmas.min() > 1e-3 * x.std()


def test_too_few_values_are_refused():
    with pytest.raises(FitError, match="8 positive values, not 2"):
        fit_mixture([0] * 50 + [1, 2], family="lognormal")
    with pytest.raises(FitError, match="too few for 12 components"):
        fit_mixture(np.arange(10), MixtureSettings(12))
