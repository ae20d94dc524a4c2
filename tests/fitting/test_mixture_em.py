import numpy as np
import pytest
from scipy import stats

from streamfit.fitting.mixture import histogram
from streamfit.fitting.mixture.em import Frame, Step, converge, em_step, workspace
from support.mixtures import EXAMPLE

FRAME = Frame(8.0, 8.0, 1e-13, 0.0, False)
START = np.array([[0.45, 0.35, 0.2], [2, 8, 11.5], [6, 3.5, 1.2]])
X = EXAMPLE.rvs(1000, rng=1)
SAMPLES = np.array([np.ones_like(X), X, np.zeros_like(X)])


def step(size, average_parameters=False, bins=SAMPLES):
    parameters, length = START.copy(), bins.shape[1]
    rule = Step(size, 1e6, np.inf, average_parameters)
    return parameters, em_step(parameters, bins, length, FRAME, rule, workspace(3, length))


def statistics(parameters):
    weights, means, sigmas = parameters
    return np.array([weights, weights * means, weights * (means**2 + sigmas**2)])


def test_a_full_step_is_the_textbook_step():
    joint = START[0] * stats.norm.pdf(X[:, None], START[1], START[2])
    shares = joint / joint.sum(axis=1, keepdims=True)
    parameters, score = step(1.0)
    expected = np.array([X**0, X, X**2]) @ shares / len(X)
    np.testing.assert_allclose(statistics(parameters), expected, rtol=1e-6)
    assert score == pytest.approx(np.log(joint.sum(axis=1)).mean(), abs=1e-6)


def test_a_partial_step_averages_statistics_or_parameters():
    full = step(1.0)[0]
    expected = 0.7 * statistics(START) + 0.3 * statistics(full)
    np.testing.assert_allclose(statistics(step(0.3)[0]), expected)
    np.testing.assert_allclose(step(0.3, average_parameters=True)[0], 0.7 * START + 0.3 * full)


def test_accelerated_em_never_loses_likelihood():
    parameters, work = START.copy(), workspace(3, len(X))
    scores = [converge(parameters, SAMPLES, FRAME, 1, 0.0, work) for _ in range(40)]
    assert np.diff(scores).min() > -1e-7
    assert scores[-1] > EXAMPLE.logpdf(X).mean()


def test_bins_keep_the_moments_and_bound_the_likelihood_closely():
    first = histogram.empty_histogram(np.sort(X[:100]), 128)
    histogram.deposit(X[:500], 0, first)
    second = histogram.empty_histogram(np.sort(X[400:600]), 128)
    histogram.carry_over(first, second)
    histogram.deposit(X[500:], 500, second)
    bins = histogram.whole(second)
    frame = histogram.frame_of(bins, np.sort(X), False)
    assert (bins[0].sum(), frame.centre, frame.spread) == pytest.approx((1000, X.mean(), X.std()))
    assert 0 < step(0.0)[1] - step(0.0, bins=bins)[1] < 0.01
    assert all(450 < half[0].sum() < 550 for half in histogram.halves(second))
