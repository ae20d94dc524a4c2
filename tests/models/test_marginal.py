import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from streamfit.errors import InputError
from streamfit.models.bursts import Bursts
from streamfit.models.marginal import Marginal


@given(st.lists(st.floats(-1e12, 1e12) | st.sampled_from([0.0, 1.0]), min_size=1, max_size=200))
def test_any_samples_keep_their_mean_and_range_through_a_document(samples):
    marginal = Marginal.from_document(Marginal.from_samples(samples).to_document())
    assert marginal.ppf([0, 1]).tolist() == [min(samples), max(samples)]
    margin = 1e-12 * np.abs(samples).max() + 1e-300
    assert marginal.mean() == pytest.approx(np.mean(samples), abs=margin)


def test_a_heavy_tail_is_kept_in_under_a_hundred_points():
    samples = np.random.default_rng(0).pareto(1.5, 500_000)
    marginal, levels = Marginal.from_samples(samples), [0.001, 0.5, 0.99, 0.9999]
    assert len(marginal.values) < 100
    assert marginal.ppf(levels) == pytest.approx(np.quantile(samples, levels), rel=0.05)


def test_counts_mean_the_same_as_repeats_and_an_empty_bin_is_ignored():
    values, counts = np.array([3.0, 0.0, 99.0, 1.0]), np.array([200, 500, 0, 300])
    weighted, repeated = Marginal.from_samples(values, counts), np.repeat(values, counts)
    assert weighted.mean() == pytest.approx(repeated.mean(), rel=1e-6)
    assert weighted.ppf([0.2, 0.7, 0.95, 1]) == pytest.approx([0, 1, 3, 3])


@pytest.mark.parametrize(
    "entry",
    [
        {"values": [1, 2]},
        {"probabilities": [0, 1], "values": [2, 1]},
        {"probabilities": [0, 0.5], "values": [1, 2]},
        {"probabilities": [0, 1], "values": [1, float("nan")]},
        {"probabilities": [0, 1], "values": ["a", 2]},
    ],
)
def test_a_malformed_marginal_is_refused(entry):
    with pytest.raises(InputError):
        Marginal.from_document(entry)


def test_the_bursts_of_poisson_arrivals_are_gamma_distributed_in_any_unit():
    gaps, levels = np.random.default_rng(0).exponential(1e-9, 400_000), [0.01, 0.5, 0.99]
    bursts = Bursts.from_document(Bursts.from_series(gaps).to_document())
    assert bursts.sizes == (4, 16, 64, 256, 1024, 4096, 16384)
    for size, means in zip(bursts.sizes, bursts.means, strict=True):
        assert means.ppf(levels) == pytest.approx(stats.gamma.ppf(levels, size) / size, rel=0.04)


@pytest.mark.parametrize("series", [[], [1.0] * 15, [0.0] * 99, [-1.0, 5.0] * 99, [1e308] * 99])
def test_a_series_that_gives_no_ratios_has_no_bursts(series):
    assert Bursts.from_series(series) is None


@pytest.mark.parametrize(
    "change", [{"sizes": [3]}, {"sizes": [4, 16]}, {"means": [7]}, {"window": 1}]
)
def test_malformed_bursts_are_refused(change):
    with pytest.raises(InputError):
        Bursts.from_document(Bursts.from_series(np.arange(20.0)).to_document() | change)
