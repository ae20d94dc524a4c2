import numpy as np
import pytest

from streamfit.errors import FitError
from streamfit.fitting.hyper_erlang.fit import fit_hyper_erlang, fit_summary
from streamfit.fitting.hyper_erlang.moments import adjustments, least_order, two_branches
from streamfit.fitting.hyper_erlang.settings import HyperErlangSettings
from streamfit.fitting.summary import Summary
from streamfit.models.hyper_erlang import HyperErlang

PARETO = 2 / np.random.default_rng(0).gamma(1.5, size=1_000_000)
UNIFORM = np.random.default_rng(1).uniform(0.5, 1.5, 10_000)


def moments(branches):
    means, orders, weights = map(np.array, zip(*branches, strict=True))
    return tuple(HyperErlang(weights, orders, orders / means).moment(k) for k in (1, 2, 3))


def assert_matched(model, x):
    for k in (1, 2, 3):
        assert model.moment(k) == pytest.approx((x**k).mean(), rel=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_two_branches_are_found_again_from_their_moments(seed):
    generator = np.random.default_rng(seed)
    low, high = sorted(generator.integers(1, 7, 2).tolist())
    weight, (one, other) = generator.uniform(0.05, 0.95), generator.lognormal(0, 2, 2)
    truth = [(one, low, weight), (other, high, 1 - weight)]
    found = two_branches(moments(truth), low, high)
    assert any(np.allclose(sorted(mixture), sorted(truth), rtol=1e-5) for mixture in found)


def test_the_number_of_solutions_follows_the_four_cases_of_the_paper():
    target = moments([(1.0, 4, 0.6), (2.0, 6, 0.4)])
    assert 3 < least_order(target) < 5
    solutions = [len(two_branches(target, *orders)) for orders in ((2, 3), (2, 7), (7, 7), (6, 9))]
    assert solutions == [0, 1, 1, 2]


def test_an_adjustment_moves_only_two_branches():
    branches = [(1.0, 3, 0.5), (4.0, 2, 0.3), (20.0, 1, 0.2)]
    target = moments([(1.1, 3, 0.5), (4.0, 2, 0.32), (23.0, 1, 0.18)])
    adjusted = list(adjustments(branches, target))
    assert adjusted
    for model in adjusted:
        assert moments(model) == pytest.approx(target)
        assert len(set(model) & set(branches)) == 1


@pytest.mark.parametrize("strategy", ["adjust", "grow", "auto"])
def test_a_heavy_tail_is_matched_for_little_likelihood(strategy):
    model = fit_hyper_erlang(PARETO, match_moments=True, moment_strategy=strategy)
    assert_matched(model, PARETO)
    assert model.phases == 10
    assert model.report.log_likelihood > fit_hyper_erlang(PARETO).report.log_likelihood - 0.003


def test_fixed_orders_survive_matching():
    model = fit_hyper_erlang(PARETO, orders=(1, 1, 1, 1, 2, 4), match_moments=True)
    assert model.orders.tolist() == [1, 1, 1, 1, 2, 4]
    assert_matched(model, PARETO)


def test_a_warm_refit_matches_the_new_window():
    settings = HyperErlangSettings(match_moments=True)
    start = fit_summary(Summary.of(PARETO[:100_000]), settings, effort="quick")
    later = PARETO[100_000:200_000]
    assert_matched(fit_summary(Summary.of(later), settings, start=start, effort="warm"), later)


def test_the_number_of_phases_that_the_message_names_is_enough():
    with pytest.raises(FitError, match=r"order 15 or more and a second branch \(16 phases\)"):
        fit_hyper_erlang(UNIFORM, 15, match_moments=True)
    assert_matched(fit_hyper_erlang(UNIFORM, 16, match_moments=True), UNIFORM)


@pytest.mark.parametrize(
    ("x", "options", "reason"),
    [
        (np.full(100, 3.0), {}, "hardly vary"),
        (UNIFORM, {"orders": (40,)}, "single branch"),
        (UNIFORM, {"orders": (2, 3)}, "highest order possible here is 3"),
        (np.append(UNIFORM, 1e300), {}, "orders of magnitude"),
    ],
)
def test_where_no_match_exists_the_error_says_why(x, options, reason):
    with pytest.raises(FitError, match=reason):
        fit_hyper_erlang(x, match_moments=True, **options)


def test_a_window_that_cannot_be_matched_keeps_its_fit_and_says_why():
    model = fit_summary(Summary.of(UNIFORM), HyperErlangSettings(match_moments=True))
    assert model.orders.tolist() == [10]
    assert "cannot match the first three moments" in model.report.warnings[0]
