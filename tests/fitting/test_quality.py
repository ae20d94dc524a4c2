import json

import numpy as np
import pytest
from scipy import stats

from streamfit.fitting.quality import assess
from streamfit.fitting.summary import Summary
from streamfit.models.hyper_erlang import HyperErlang

MODEL = HyperErlang([0.8, 0.2], [3, 1], [6.0, 0.5])


@pytest.mark.parametrize("marginal", [MODEL, stats.expon(scale=0.7)])
def test_figures_agree_with_those_from_the_raw_samples(marginal):
    x = np.random.default_rng(0).lognormal(-0.5, 0.8, 200_000)
    report = assess("test", marginal, Summary.of(x), -1.0)
    assert (report.window, report.log_likelihood) == (x.size, -1.0)
    assert report.cdf_distance == pytest.approx(stats.kstest(x, marginal.cdf).statistic, abs=1e-3)
    moments = [marginal.moment(k) / (x**k).mean() - 1 for k in (1, 2, 3)]
    assert report.moment_errors == pytest.approx(moments, abs=1e-5)
    percentiles = marginal.ppf([0.99, 0.999]) / np.quantile(x, [0.99, 0.999]) - 1
    assert (report.p99_error, report.p999_error) == pytest.approx(percentiles, abs=0.01)


def test_ties_count_in_full_towards_the_cdf_distance():
    x = np.ceil(MODEL.rvs(5000, rng=1) * 2) / 2
    distance = assess("test", MODEL, Summary.of(x), 0.0).cdf_distance
    assert distance == pytest.approx(stats.kstest(x, MODEL.cdf).statistic, abs=1e-3)


@pytest.mark.parametrize("size", [40, 300, 3000, 100_000])
def test_the_true_model_is_not_called_poor(size):
    reports = [assess("test", MODEL, Summary.of(MODEL.rvs(size, seed)), 0.0) for seed in range(10)]
    assert not any(report.warnings for report in reports)


def test_a_wrong_body_is_called_poor_by_name():
    (warning,) = assess("MAP", MODEL, Summary.of(np.linspace(1, 2, 500)), 0.0).warnings
    assert warning.startswith("The MAP fit is poor: its CDF is off by up to 0.8")


def test_a_missed_tail_is_called_poor_though_the_body_fits():
    x = MODEL.rvs(100_000, rng=2)
    x[:500] *= 100
    (warning,) = assess("test", MODEL, Summary.of(x), 0.0).warnings
    assert "99.9th percentile is 8" in warning and "too low" in warning and "CDF" not in warning


def test_moments_that_overflow_still_give_strict_json():
    wild = HyperErlang([0.5, 0.5], [1, 1], [1.0, 1e-300])
    for marginal, x in ((wild, [1.0, 2.0]), (MODEL, [1.0, 1e300]), (wild, [1.0, 1e300])):
        report = assess("test", marginal, Summary.of(x), 0.0)
        json.dumps(report.to_document(), allow_nan=False)
    assert report.moment_errors == pytest.approx((0, 1, 5), abs=1e-6)
