import numpy as np
import pytest

from streamfit.errors import InputError
from streamfit.fitting.mixture.online import OnlineMixture
from streamfit.models.mixture import Mixture
from support.mixtures import EXAMPLE, divergence


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("scale", [1, 1e-9, 1e9])
def test_the_papers_example_is_recovered_in_any_unit(seed, scale):
    model = OnlineMixture(seed=seed).update(EXAMPLE.rvs(1_000_000, seed) * scale).model
    assert divergence(model, scale=scale) < 0.001
    assert model.truncations == 0


def test_a_lognormal_mixture_is_recovered_with_its_zeros():
    truth = Mixture("lognormal", [0.6, 0.3, 0.1], [-7, -4, 0], [0.5, 1, 0.3], zeros=0.2)
    model = OnlineMixture(3, family="lognormal").update(truth.rvs(200_000, 1)).model
    for name in ("weights", "means", "sigmas", "zeros"):
        np.testing.assert_allclose(getattr(model, name), getattr(truth, name), atol=0.03)
    fresh = truth.rvs(200_000, 2)
    expected = truth.logpdf(fresh[fresh > 0]).mean() - np.log(0.8)
    assert model.log_likelihood == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("size", range(1, 8))
def test_cross_validation_finds_the_number_of_components(size):
    truth = Mixture("gaussian", np.ones(size) / size, 5.0 * np.arange(size), np.ones(size))
    model = OnlineMixture().update(truth.rvs(200_000, size)).model
    assert len(model.weights) == size
    assert divergence(model, truth) < 0.002


def test_selection_by_er_gives_a_mixture_with_the_right_mean():
    model = OnlineMixture(selection="er").update(EXAMPLE.rvs(100_000, 1)).model
    assert model.mean() == pytest.approx(EXAMPLE.mean(), abs=0.2)


def test_averaging_parameters_is_biased_on_short_segments():
    x = EXAMPLE.rvs(300_000, 1)
    statistics, parameters = (
        divergence(OnlineMixture(3, segment=20, averaging=averaging).update(x).model)
        for averaging in ("statistics", "parameters")
    )
    assert 3 * statistics < parameters < 0.05


PASTS = {
    "a shift": lambda rng: EXAMPLE.rvs(200_000, rng) + 10,
    "another shape of equal likelihood": lambda rng: rng.normal(7.9, 7.2, 200_000),
    "another unit": lambda rng: EXAMPLE.rvs(100_000, rng) * 1e-9,
    "a run of zeros": lambda rng: np.zeros(100_000),
    "a constant": lambda rng: np.full(100_000, 7.0),
    "large steady rates": lambda rng: rng.normal(1e9, 1, 100_000),
    "a run of huge values": lambda rng: np.full(3000, 1e100),
}


@pytest.mark.parametrize("components", [None, 3])
@pytest.mark.parametrize("past", PASTS)
def test_the_model_gets_over_its_past_unprompted(past, components):
    rng = np.random.default_rng(1)
    mixture = OnlineMixture(components).update(EXAMPLE.rvs(60_000, rng)).update(PASTS[past](rng))
    assert divergence(mixture.update(EXAMPLE.rvs(175_000, rng)).model) < 0.002


@pytest.mark.parametrize("wild", [1e300, -1e300, 1e12, 3000])
def test_one_wild_value_does_no_harm(wild):
    mixture = OnlineMixture().update(EXAMPLE.rvs(100_000, 1)).update([wild])
    assert divergence(mixture.update(EXAMPLE.rvs(1000, 2)).model) < 0.002


def test_leaving_the_bounds_is_counted_and_restarts_from_recent_samples():
    mixture = OnlineMixture(3).update(EXAMPLE.rvs(100_000, 1))
    assert mixture.model.truncations == 0
    model = mixture.update(EXAMPLE.rvs(5000, 2) + 1e9).model
    assert model.truncations == 1
    assert model.mean() - 1e9 == pytest.approx(EXAMPLE.mean(), abs=1)


def test_a_link_that_switches_between_idle_and_busy_stops_truncating():
    rng = np.random.default_rng(1)
    x = rng.normal(1e9, 1e7, 400_000) * (np.arange(400_000) // 2000 % 2)
    model = OnlineMixture().update(x).model
    assert model.truncations <= 2
    assert model.cdf([-1e5, 1e5, 9e8, 1.1e9]) == pytest.approx([0, 0.5, 0.5, 1], abs=0.05)


def test_large_rates_keep_their_small_variance():
    model = OnlineMixture().update(np.random.default_rng(1).normal(1e9, 0.01, 100_000)).model
    assert model.sigmas == pytest.approx([0.01], rel=0.03)


@pytest.mark.parametrize(("family", "value"), [("gaussian", 0), ("gaussian", 5), ("lognormal", 5)])
def test_a_constant_stream_is_one_narrow_component(family, value):
    model = OnlineMixture(family=family).update(np.full(60_000, value)).model
    assert len(model.weights) == 1
    assert model.ppf([0.001, 0.999]) == pytest.approx([value, value])


@pytest.mark.parametrize("family", ["gaussian", "lognormal"])
def test_a_heavy_tail_is_not_clipped(family):
    model = OnlineMixture(family=family).update(np.random.default_rng(1).pareto(1.5, 500_000)).model
    assert model.ppf(0.99) == pytest.approx(100 ** (1 / 1.5) - 1, rel=0.25)
    assert 0.0007 < model.sf(1000 ** (1 / 1.5) - 1) < 0.003
    assert model.mean() == pytest.approx(2, rel=0.15)


def test_components_do_not_collapse_onto_whole_numbers():
    model = OnlineMixture().update(np.random.default_rng(1).poisson(20, 200_000)).model
    assert model.sigmas.min() > 2


def test_forgetting_moves_the_model_within_a_few_hundred_samples():
    mixture = OnlineMixture().update(EXAMPLE.rvs(100_000, 1) + 30)
    mixture.forget()
    assert mixture.model.mean() == pytest.approx(EXAMPLE.mean() + 30, abs=0.3)
    assert divergence(mixture.update(EXAMPLE.rvs(500, 2)).model) < 0.1


def test_shuffled_bellcore_gaps_are_fitted_near_the_best_known_likelihood(trace):
    gaps = np.random.default_rng(1).permutation(trace("bellcore-gaps.txt.gz"))
    model = OnlineMixture(5, family="lognormal").update(gaps).model
    assert model.logpdf(gaps[::4]).mean() > 4.995


@pytest.mark.parametrize(
    "options",
    [
        {"components": 0},
        {"components": 2.5},
        {"family": "normal"},
        {"memory": 10},
        {"segment": 1},
        {"averaging": "both"},
        {"selection": "bic"},
    ],
)
def test_bad_settings_are_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        OnlineMixture(**options)
