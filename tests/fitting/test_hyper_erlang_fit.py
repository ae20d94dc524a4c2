import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from hypothesis import strategies as st
from scipy import stats

from benchmarks.hyper_erlang import BEST_KNOWN
from streamfit.errors import FitError, InputError
from streamfit.fitting.hyper_erlang import structures
from streamfit.fitting.hyper_erlang.em import improve
from streamfit.fitting.hyper_erlang.fit import fit_hyper_erlang, fit_summary
from streamfit.fitting.hyper_erlang.nodes import Nodes
from streamfit.fitting.hyper_erlang.settings import HyperErlangSettings
from streamfit.fitting.summary import Summary
from streamfit.models.hyper_erlang import HyperErlang

TRUTH = HyperErlang([0.2, 0.5, 0.3], [1, 3, 6], [0.05, 30.0, 3.0])
X = TRUTH.rvs(50_000, rng=0)
X.flags.writeable = False


def likelihood(model, x):
    return model.logpdf(x).mean()


def assert_finite(model):
    json.dumps(model.to_document(), allow_nan=False)
    assert model.report.moment_errors[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("search", ["auto", "exhaustive", "progressive", "body_tail", "local"])
def test_a_known_model_is_recovered(search):
    model = fit_hyper_erlang(X, search=search)
    assert model.orders.tolist() == [1, 3, 6]
    np.testing.assert_allclose(model.weights, TRUTH.weights, rtol=0.03)
    np.testing.assert_allclose(model.rates, TRUTH.rates, rtol=0.03)


def test_the_fit_is_a_fixed_point_of_em_on_the_raw_samples():
    model = fit_hyper_erlang(X, orders=(1, 2, 2))
    shares = model.weights * stats.gamma.pdf(X[:, None], model.orders, scale=1 / model.rates)
    shares /= shares.sum(axis=1, keepdims=True)
    np.testing.assert_allclose(shares.mean(axis=0), model.weights, rtol=1e-4)
    np.testing.assert_allclose(model.orders * shares.sum(axis=0) / (X @ shares), model.rates, 1e-4)


@pytest.mark.parametrize("free_orders", [False, True])
def test_the_likelihood_never_falls(free_orders):
    nodes = Nodes.of(Summary.of(X), 0.3, 200)
    start = [(0.1, 4, 1.0), (0.2, 1, 1.0), (1.0, 2, 1.0), (9.0, 3, 1.0)]
    fits = [
        improve(nodes, [start], 0.0, max_cycles=n, free_orders=free_orders)[0] for n in range(25)
    ]
    assert np.diff([fit.score for fit in fits]).min() > -1e-11
    assert {sum(fit.orders) for fit in fits} == {10}


@pytest.mark.parametrize("phases", [1, 2, 10, 60, 400])
def test_the_reported_likelihood_is_that_of_the_raw_samples(phases):
    x = np.random.default_rng(1).uniform(0.5, 1.5, 5000)
    model = fit_hyper_erlang(x, phases)
    assert model.phases == phases
    assert model.report.log_likelihood == pytest.approx(likelihood(model, x), abs=2e-5)


def test_fifty_states_do_at_least_as_well_as_the_true_fifty():
    truth = HyperErlang([0.1, 0.4, 0.3, 0.2], [2, 25, 14, 9], [8.0, 25.0, 7.0, 1.5])
    x = truth.rvs(30_000, rng=2)
    assert likelihood(fit_hyper_erlang(x, 50), x) >= likelihood(truth, x)


@pytest.mark.parametrize(("name", "phases"), [key for key in BEST_KNOWN if "100,000" not in key[0]])
def test_public_traces_reach_the_best_known_likelihood(trace, name, phases):
    x = trace("bellcore-gaps.txt.gz" if name == "Bellcore" else f"benchmark/{name}.txt")
    assert likelihood(fit_hyper_erlang(x, phases), x) > BEST_KNOWN[name, phases] - 1e-4


def test_a_handful_of_tiny_values_get_a_branch_where_that_is_most_likely(trace):
    x = trace("benchmark/weibull-0.5.txt")[2000:]
    model = fit_hyper_erlang(x)
    assert (model.orders / model.rates).min() < np.sort(x)[5]


def test_structures_are_as_many_as_the_paper_counts():
    counts = [len(set(structures.partitions(n, n))) for n in (5, 6, 7, 8, 9, 10, 20)]
    assert counts == [7, 11, 15, 22, 30, 42, 627]
    assert len(list(structures.partitions(50, 2))) == 26
    assert sum(tail == 5 for _, tail in structures.body_and_tail(15)) == 14


@pytest.mark.parametrize("phases", [1, 2, 3, 12, 200])
def test_every_proposed_structure_has_the_states_asked_for(phases):
    proposed = structures.special(phases, 0.5) + structures.special(phases, 2.0)
    proposed += [body + (1,) * tail for body, tail in structures.body_and_tail(phases)]
    assert {sum(orders) for orders in proposed} == {phases}


def test_special_structures_follow_the_scv():
    generator = np.random.default_rng(3)
    assert fit_hyper_erlang(generator.weibull(5, 5000), 30, search="special").orders.size <= 3
    assert fit_hyper_erlang(generator.weibull(0.5, 5000), 10, search="special").orders.size >= 8


def test_fixed_orders_come_back_in_their_sequence_and_find_their_scales():
    model = fit_hyper_erlang(X, orders=np.array([6, 1, 3]))
    assert model.orders.tolist() == [6, 1, 3]
    np.testing.assert_allclose(model.rates, [3.0, 0.05, 30.0], rtol=0.03)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_change_of_unit_only_scales_the_rates(unit):
    x = np.random.default_rng(4).lognormal(0, 1.5, 5000)
    plain, scaled = fit_hyper_erlang(x), fit_hyper_erlang(x * unit)
    np.testing.assert_array_equal(scaled.orders, plain.orders)
    np.testing.assert_allclose(scaled.weights, plain.weights, rtol=1e-9)
    np.testing.assert_allclose(scaled.rates * unit, plain.rates, rtol=1e-9)


def test_weights_count_as_repeats_at_any_scale():
    values, counts = np.unique(np.ceil(X * 50), return_counts=True)
    repeated = fit_hyper_erlang(values.repeat(counts), 6)
    for weights, window in ((counts, X.size), (counts * 1e-12, values.size)):
        weighted = fit_hyper_erlang(values, 6, weights=weights)
        np.testing.assert_allclose(weighted.rates, repeated.rates, rtol=1e-3)
        assert weighted.report.window == window


def test_a_warm_start_keeps_its_orders_and_follows_the_samples():
    start = fit_hyper_erlang(X, orders=(1, 2, 2, 2))
    model = fit_hyper_erlang(X * 1.2, start=start)
    assert model.orders.tolist() == [1, 2, 2, 2]
    assert likelihood(model, X * 1.2) == pytest.approx(likelihood(start, X) - np.log(1.2), abs=1e-4)


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (X, np.random.default_rng(5).gamma(10, 1e-6, 20_000)),
        (np.append(X, 1e300), X),
        (X, np.append(X, 1e300)),
    ],
    ids=["new shape", "a wild value leaves", "a wild value arrives"],
)
def test_a_warm_refit_searches_again_when_its_start_no_longer_suits(before, after):
    summary, start = Summary.of(after), fit_hyper_erlang(before)
    model = fit_summary(summary, HyperErlangSettings(), start=start, effort="warm")
    assert_finite(model)
    assert likelihood(model, after) > likelihood(fit_hyper_erlang(after), after) - 0.005


def test_a_start_of_another_size_gives_way_to_the_settings():
    assert (
        fit_summary(Summary.of(X), HyperErlangSettings(4), start=TRUTH, effort="warm").phases == 4
    )


@pytest.mark.parametrize("wild", [0.0, 1e5 * X.mean(), 1e300, 1e-250])
def test_one_wild_value_leaves_the_body_fitted_and_itself_possible(wild):
    x = np.append(np.random.default_rng(6).gamma(4, size=5000), wild)
    model = fit_hyper_erlang(x)
    assert_finite(model)
    assert np.isfinite(model.logpdf(x)).all()
    assert model.ppf(0.5) == pytest.approx(np.median(x), rel=0.03)


def test_many_zeros_keep_the_mean_and_are_reported():
    x = np.where(np.arange(X.size) % 5 < 2, 0.0, X)
    model = fit_hyper_erlang(x, 11)
    assert model.mean() == pytest.approx(x.mean())
    assert model.orders.tolist() == [1, 1, 3, 6]
    assert [warning[:17] for warning in model.report.warnings] == ["Zeros make up 40%"]


def test_equal_values_give_the_sharpest_erlang_and_a_warning():
    model = fit_hyper_erlang(np.full(1000, 0.1))
    assert (model.orders.tolist(), model.mean()) == ([10], pytest.approx(0.1))
    assert "poor" in model.report.warnings[0]


def test_three_samples_give_a_model_and_a_warning():
    model = fit_hyper_erlang([1, 2, 7])
    assert_finite(model)
    assert "only 3 samples" in model.report.warnings[0]


@given(
    st.lists(st.tuples(st.floats(0, 1.7e308), st.floats(0, 1e100)), max_size=12),
    st.integers(1, 7),
    st.booleans(),
    st.booleans(),
)
@hypothesis_settings(max_examples=80)
def test_any_samples_give_a_finite_model_or_a_plain_message(pairs, phases, weighted, match):
    x, weights = [value for value, _ in pairs], [weight for _, weight in pairs]
    try:
        model = fit_hyper_erlang(
            x, phases, weights=weights if weighted else None, match_moments=match
        )
    except FitError as error:
        assert any(word in str(error) for word in ("zero", "no values", "cannot match"))
    else:
        assert_finite(model)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"phases": 0}, "phases must be"),
        ({"phases": 2.5}, "phases must be"),
        ({"phases": 1001}, "phases must be"),
        ({"orders": ()}, r"orders? must"),
        ({"orders": (1, 0)}, r"orders? must"),
        ({"orders": 3}, "orders must be a sequence"),
        ({"search": "best"}, "search must be one of"),
        ({"phases": 50, "search": "exhaustive"}, "limited to 30"),
        ({"orders": (1, 2), "match_moments": True, "moment_strategy": "grow"}, "fixed orders"),
        ({"start": {"orders": [1]}}, "start must be"),
    ],
)
def test_a_bad_option_is_named(options, message):
    with pytest.raises(InputError, match=message):
        fit_hyper_erlang(X, **options)
