import json

import numpy as np
import pytest

from streamfit.errors import FitError, InputError
from streamfit.fitting.markov import kernels
from streamfit.fitting.markov.fit import fit_map, fit_tmap, refit_map, refit_tmap
from streamfit.fitting.markov.settings import MarkovSettings
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.models.map import MAP
from streamfit.models.tmap import TMAP

ENDING = np.array([[0.6, 0.2, 0.1], [0.1, 0.6, 0.15], [0.25, 0.1, 0.55]])
BURSTY = MAP([0.5, 0.5], [1, 3], [1.0, 30.0], [[0.9, 0.1], [0.1, 0.9]])
VISITS = TMAP([0.5, 0.3, 0.2], [1, 2, 3], [20.0, 4.0, 0.6], ENDING)


def assert_recovered(fitted, truth):
    ours, theirs = (np.argsort(model.orders / model.rates) for model in (fitted, truth))
    assert fitted.orders[ours].tolist() == truth.orders[theirs].tolist()
    assert fitted.rates[ours] == pytest.approx(truth.rates[theirs], rel=0.05)
    assert fitted.transitions[np.ix_(ours, ours)] == pytest.approx(
        truth.transitions[np.ix_(theirs, theirs)], abs=0.03
    )


@pytest.mark.parametrize("orders", [(2, 3, 1), (1, 1, 1), (2, 2, 2)])
def test_known_tmap_is_recovered_with_and_without_its_orders(orders):
    truth = TMAP([0.5, 0.3, 0.2], orders, np.divide(orders, [0.1, 0.7, 5.0]), ENDING)
    flows = truth.rvs(50_000 if len(set(orders)) > 1 else 10_000, rng=1)
    assert_recovered(fit_tmap(*flows), truth)
    assert_recovered(fit_tmap(*flows, orders=sorted(orders)), truth)


def test_branches_come_in_the_sequence_of_the_given_orders():
    fitted = fit_tmap(*VISITS.rvs(5000, rng=2), orders=(3, 1, 2))
    assert fitted.orders.tolist() == [3, 1, 2]
    assert fitted.rates == pytest.approx([0.6, 20.0, 4.0], rel=0.05)


def test_poisson_arrivals_get_no_superfluous_branch():
    assert fit_map(np.random.default_rng(3).exponential(size=30_000)).orders.tolist() == [1]


def test_search_stays_within_phases_and_branches():
    gaps = np.random.default_rng(4).lognormal(sigma=3, size=3000)
    assert fit_map(gaps, phases=3).phases <= 3
    assert len(fit_map(gaps, branches=2).orders) == 2


def test_reported_likelihoods_are_the_models_own():
    gaps, lengths = VISITS.rvs(4000, rng=5)
    tmap, endless = fit_tmap(gaps, lengths, (1, 2, 3)), fit_map(gaps, (1, 2, 3))
    assert tmap.report.log_likelihood == pytest.approx(tmap.log_likelihood(gaps, lengths), abs=1e-9)
    assert endless.report.log_likelihood == pytest.approx(endless.log_likelihood(gaps), abs=1e-9)
    assert tmap.report.window == endless.report.window == len(gaps)


def test_likelihood_never_falls_with_more_iterations():
    gaps = VISITS.rvs(500, rng=6)[0]
    start = MAP([0.5, 0.5], [1, 2], [1.0, 1.0], [[0.5, 0.5]] * 2)
    fits = [fit_map(gaps, start=start, max_iter=n, tol=0) for n in range(1, 25)]
    gains = np.diff([start.log_likelihood(gaps), *(fit.report.log_likelihood for fit in fits)])
    assert gains.min() >= 0 and gains[0] > 0


def test_threads_do_not_change_a_bit_of_one_long_sequence():
    gaps = BURSTY.rvs(150_000, rng=7)
    one, *others = (fit_map(gaps, (1, 3), threads=n).to_document() for n in (1, 2, 5))
    assert others == [one, one]


@pytest.mark.parametrize("unit", [1e-9, 1e9, 1e250])
def test_unit_scales_the_rates_and_nothing_else(unit):
    gaps = BURSTY.rvs(5000, rng=8)
    gaps.flags.writeable = False
    plain, scaled = fit_map(gaps), fit_map(gaps * unit)
    assert scaled.rates * unit == pytest.approx(plain.rates, rel=1e-5)
    assert scaled.transitions == pytest.approx(plain.transitions, abs=1e-5)


def test_regime_left_for_good_keeps_its_share_of_the_mean():
    rng = np.random.default_rng(9)
    gaps = np.append(rng.exponential(10, 3000), rng.exponential(0.1, 3000))
    assert fit_map(gaps, (1, 1)).mean() == pytest.approx(gaps.mean(), rel=1e-5)


def awkward():
    usual = np.random.default_rng(10).exponential(size=2000)
    return {
        "one zero": np.append(usual, 0.0),
        "mostly zeros": np.floor(usual),
        "one value of 1e5 means": np.insert(usual, 700, 1e5),
        "one value of 1e300": np.insert(usual, 700, 1e300),
        "one value of 1e-300": np.insert(usual, 700, 1e-300),
        "all equal": np.full(500, 0.25),
        "three samples": np.array([1.0, 2.0, 4.0]),
        "one sample": np.array([3.0]),
    }


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("orders", [None, (1, 2, 3)])
@pytest.mark.parametrize("name", awkward())
def test_awkward_gaps_give_a_finite_model_with_their_mean(name, orders):
    gaps, settings = awkward()[name], MarkovSettings(orders)
    for model in (
        fit_map(gaps, orders),
        fit_tmap(gaps, [len(gaps)], orders),
        fit_tmap(gaps, [1] * len(gaps), orders),
        refit_map(gaps, settings, start=BURSTY, effort="warm"),
        refit_tmap(gaps, [len(gaps)], settings, start=None, effort="quick"),
    ):
        type(model).from_document(json.loads(json.dumps(model.to_document(), allow_nan=False)))
        assert model.mean() == pytest.approx(gaps.mean(), rel=0.01)


def test_one_flow_of_a_million_gaps_is_fitted():
    fitted = fit_tmap(BURSTY.rvs(1_000_000, rng=11), [1_000_000], (1, 3))
    assert fitted.rates == pytest.approx(BURSTY.rates, rel=0.01)
    assert fitted.mean_length() == pytest.approx(1e6, rel=0.01)


def test_flows_of_one_arrival_are_reported_as_a_share():
    fitted = fit_tmap([1.0, 2.0, 3.0], [0, 2, 0, 1, 0], (1,))
    assert fitted.to_document()["single_arrival_share"] == pytest.approx(0.6)
    assert fitted.mean_length() == pytest.approx(1.5)


def test_poor_fit_is_warned_about():
    gaps = np.random.default_rng(12).lognormal(sigma=2, size=5000)
    assert "MAP fit is poor" in fit_map(gaps, (4,)).report.warnings[0]


@pytest.mark.parametrize("orders", [None, (1, 2, 3)])
def test_refits_go_from_nothing_to_the_truth_and_follow_a_change(orders):
    settings, model = MarkovSettings(orders), None
    gaps, lengths = VISITS.rvs(4000, rng=13)
    for effort in ("warm", "full", "warm"):
        model = refit_tmap(gaps.astype(np.float32), lengths, settings, start=model, effort=effort)
    assert_recovered(model, VISITS)
    faster = refit_tmap(gaps / 1000, lengths, settings, start=model, effort="warm")
    assert faster.rates == pytest.approx(model.rates * 1000, rel=0.02)


def test_quick_refit_takes_the_branches_of_a_hint_that_suits_the_settings():
    gaps, hint = BURSTY.rvs(10_000, rng=14), HyperErlang([0.4, 0.6], [1, 3], [1.2, 25.0])
    quick = refit_map(gaps, MarkovSettings(), start=None, effort="quick", hint=hint)
    assert_recovered(quick, BURSTY)
    fixed = refit_map(gaps, MarkovSettings((1, 1, 2)), start=quick, effort="warm", hint=hint)
    assert fixed.orders.tolist() == [1, 1, 2]


def test_one_compilation_serves_every_size_model_and_effort():
    gaps, lengths = VISITS.rvs(100, rng=15)
    for settings in (MarkovSettings(), MarkovSettings((2,)), MarkovSettings((1,) * 9)):
        for effort in ("quick", "warm", "full"):
            refit_map(gaps[::-20].astype(np.float32), settings, start=BURSTY, effort=effort)
            refit_tmap(gaps, lengths, settings, start=VISITS, effort=effort)
    assert [len(k.signatures) for k in (kernels.transfer, kernels.join, kernels.expect)] == [1] * 3


def test_bellcore_reaches_the_published_likelihood(trace):
    assert fit_map(trace("bellcore-gaps.txt.gz"), (1, 1, 2, 2, 4)).report.log_likelihood > 5.015


@pytest.mark.parametrize(
    ("call", "error"),
    [
        (lambda: fit_map([]), FitError),
        (lambda: fit_map([0.0, 0.0]), FitError),
        (lambda: fit_map([1.0, np.nan]), InputError),
        (lambda: fit_map([1.0, -1.0]), InputError),
        (lambda: fit_map([1.0, 2.0], orders=()), InputError),
        (lambda: fit_map([1.0, 2.0], orders=3), InputError),
        (lambda: fit_map([1.0, 2.0], orders=(1, 1.5)), InputError),
        (lambda: fit_map([1.0, 2.0], threads=0), InputError),
        (lambda: fit_map([1.0, 2.0], (2, 2), start=BURSTY), InputError),
        (lambda: fit_tmap([], [0, 0]), FitError),
        (lambda: fit_tmap([1.0, 2.0], [3]), InputError),
        (lambda: fit_tmap([1.0, 2.0], [3, -1]), InputError),
        (lambda: fit_tmap([1.0, 2.0], None), InputError),
    ],
)
def test_mistake_gets_a_plain_error(call, error):
    with pytest.raises(error):
        call()
