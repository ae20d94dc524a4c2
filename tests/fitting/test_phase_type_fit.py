import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from benchmarks.harness import SYNTHETIC
from streamfit.errors import InputError
from streamfit.fitting.hyper_erlang.fit import fit_hyper_erlang
from streamfit.fitting.phase_type.assemble import assemble
from streamfit.fitting.phase_type.body import Body
from streamfit.fitting.phase_type.canonical import Canonical
from streamfit.fitting.phase_type.fit import fit_phase_summary, fit_phase_type
from streamfit.fitting.phase_type.settings import PhaseTypeSettings
from streamfit.fitting.phase_type.tail import Tail, recursion
from streamfit.fitting.phase_type.target import Target
from streamfit.fitting.summary import Summary
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.models.phase_type import PhaseType

PARETO = stats.lomax(1.5, scale=2)
LOGNORMAL = np.random.default_rng(1).lognormal(size=5000)


def worst_factor(model, sf, times):
    return np.exp(np.abs(np.log(model.sf(times) / sf(times))).max())


def test_hyper_erlang_converts_to_the_same_distribution_in_canonical_form():
    erlang = HyperErlang([0.2, 0.5, 0.3], [2, 3, 1], [0.01, 40.0, 1.0])
    target = replace(Target.of(Summary.of([1.0]), None), unit=1.0)
    model = assemble(Canonical.from_hyper_erlang(erlang, 7), Tail(), target)
    times = np.geomspace(1e-3, 2e3, 30)
    assert model.pdf(times) == pytest.approx(erlang.pdf(times), rel=1e-10, abs=0)


@pytest.mark.parametrize("distance", ["entropy", "pdf", "cdf"])
@pytest.mark.parametrize("step", [None, 1.0])
def test_gradient_equals_finite_differences_also_with_stiff_rates(distance, step):
    target = Target.of(Summary.of(np.ceil(LOGNORMAL**3 * 10)), step)
    problem = Body(target, Tail(np.array([0.01]), np.array([1e-4])), distance)
    initial, logs = np.array([0.1, 0.2, 0.3, 0.4]), np.log([1e-3, 0.1, 0.1, 3.0 if step else 1e3])
    _, *gradient = problem.evaluate(Canonical(initial, np.exp(logs)))

    def loss(shift):
        return problem.distance(Canonical(initial + shift[:4], np.exp(logs + shift[4:])))

    slopes = [(loss(h) - loss(-h)) / 2e-6 for h in 1e-6 * np.eye(8)]
    assert np.concatenate(gradient) == pytest.approx(slopes, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("name", SYNTHETIC)
def test_entropy_fit_never_loses_to_the_hyper_erlang(trace, name):
    x = trace(f"benchmark/{name}.txt")
    model = fit_phase_type(x, 5)
    gain = model.logpdf(x).mean() - fit_hyper_erlang(x, 5).logpdf(x).mean()
    assert gain > (0.002 if name in ("shifted-exp", "pareto-ii") else -1e-9)
    assert model.report.log_likelihood == pytest.approx(model.logpdf(x).mean(), abs=1e-6)


@pytest.mark.parametrize("distance", ["entropy", "pdf", "cdf"])
@pytest.mark.parametrize(
    "truth",
    [
        PhaseType([0.3, 0.7, 0.0], [[-0.2, 0.2, 0.0], [0.0, -2.0, 2.0], [0.0, 0.0, -5.0]]),
        PhaseType([0.3, 0.7, 0.0], [[0.9, 0.1, 0.0], [0.0, 0.6, 0.4], [0.0, 0.0, 0.2]], step=0.5),
    ],
)
def test_given_phase_type_is_found_again_in_canonical_form(truth, distance):
    model = fit_phase_type(truth, 3, distance=distance, discrete=truth.step)
    assert model.initial == pytest.approx(truth.initial, abs=0.02)
    assert model.matrix == pytest.approx(truth.matrix, rel=0.05)
    assert model.report.window == 0 and model.report.cdf_distance < 0.002


def test_each_distance_is_least_for_the_fit_that_minimises_it():
    truth, times = stats.lognorm(0.8, loc=0.3), np.linspace(0, 60, 30_000)
    distances = {
        "entropy": lambda model: -truth.pdf(times[1:]) @ model.logpdf(times[1:]),
        "pdf": lambda model: np.abs(model.pdf(times) - truth.pdf(times)).sum(),
        "cdf": lambda model: ((model.cdf(times) - truth.cdf(times)) ** 2).sum(),
    }
    fits = {name: fit_phase_type(truth, 4, distance=name) for name in distances}
    for name, distance in distances.items():
        assert min(fits, key=lambda other: distance(fits[other])) == name


def test_recursion_finds_the_terms_of_a_well_separated_mixture():
    values = np.geomspace(1e-4, 1e6, 200_000)
    truth = HyperErlang([0.001, 0.03, 0.969], [1, 1, 1], [1e-4, 1e-2, 1.0])
    target = Target.of(Summary.of(values, truth.pdf(values) * values), None)
    tail = recursion(target, 2, 2, (20 / target.unit, 2000 / target.unit))
    assert tail.weights == pytest.approx([0.001, 0.03], rel=0.02)
    assert tail.rates / target.unit == pytest.approx([1e-4, 1e-2], rel=0.02)


@pytest.mark.parametrize("options", [{}, {"tail_range": (10, 1500)}, {"pareto_tail": True}])
def test_tail_follows_a_million_pareto_samples_down_to_1e_4(options):
    model = fit_phase_type(PARETO.rvs(10**6, random_state=2), 8, tail_phases=4, **options)
    assert model.phases == 8
    assert worst_factor(model, PARETO.sf, np.geomspace(0.01, PARETO.isf(1e-4), 100)) < 1.5


def test_pareto_tail_carries_the_model_beyond_the_samples():
    truth = stats.pareto(1.2)
    x = truth.rvs(20_000, random_state=3)
    model = fit_phase_type(x, 12, tail_phases=7, tail_range=(5, 1e6), pareto_tail=True)
    assert worst_factor(model, truth.sf, np.geomspace(5, 1e6, 50)) < 2


@pytest.mark.parametrize("tail_phases", [4, 8])
@pytest.mark.parametrize("sampled", [True, False])
def test_discrete_form_follows_the_zeta_distribution_down_to_1e_4(sampled, tail_phases):
    truth = stats.zipf(2.0)
    source, step = (truth.rvs(10**6, random_state=4), 1) if sampled else (truth, None)
    model = fit_phase_type(source, 8, tail_phases=tail_phases, discrete=step)
    assert (model.form, model.step) == ("discrete", 1)
    steps = np.unique(np.round(np.geomspace(1, 6000, 100)))
    assert worst_factor(model, lambda n: special.zeta(2, n + 1) / special.zeta(2), steps) < 1.5


def test_discrete_form_holds_a_constant_exactly():
    model = fit_phase_type(np.full(100, 1.5), 3, discrete=0.5)
    assert model.pmf(1.5) == pytest.approx(1.0, abs=1e-5)
    assert not model.report.warnings


def test_values_under_half_a_step_are_warned_about():
    assert "as one step" in fit_phase_type(stats.poisson(2), 3).report.warnings[0]


def test_light_tail_gives_its_phases_to_the_body_and_says_so():
    model = fit_phase_type(stats.weibull_min(5), 6, tail_phases=2)
    assert model.phases == 6 and "to the body" in model.report.warnings[0]
    assert model.mean() == pytest.approx(stats.weibull_min(5).mean(), rel=0.001)


def test_object_with_only_a_cdf_is_a_distribution():
    class Exponential:
        def cdf(self, x):
            return -np.expm1(-1e9 * np.maximum(x, 0))

    assert fit_phase_type(Exponential(), 1).mean() == pytest.approx(1e-9, rel=1e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_unit_scales_the_model_and_nothing_else(unit):
    plain, scaled = (fit_phase_type(LOGNORMAL * u, 5, tail_phases=2) for u in (1, unit))
    assert scaled.sf(LOGNORMAL[:50] * unit) == pytest.approx(plain.sf(LOGNORMAL[:50]), abs=0.002)


def test_weights_count_as_repeats():
    x, repeats = LOGNORMAL[:300], np.arange(300) % 3
    weighted, repeated = fit_phase_type(x, 3, weights=repeats), fit_phase_type(x.repeat(repeats), 3)
    assert weighted.cdf(x) == pytest.approx(repeated.cdf(x), abs=1e-4)


@pytest.mark.parametrize("step", [None, 0.25])
def test_warm_refit_of_a_summary_is_as_good_as_its_start(step):
    settings = PhaseTypeSettings(5, tail_phases=1, discrete=step)
    cold = fit_phase_summary(Summary.of(LOGNORMAL), settings)
    warm = fit_phase_summary(Summary.of(LOGNORMAL), settings, start=cold)
    assert warm.report.log_likelihood > cold.report.log_likelihood - 1e-6
    assert fit_phase_summary(Summary.of(LOGNORMAL), PhaseTypeSettings(2), start=cold).phases == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "options", [{}, {"distance": "pdf"}, {"distance": "cdf", "tail_phases": 2}, {"discrete": 0.5}]
)
@pytest.mark.parametrize(
    "x",
    [
        np.append(LOGNORMAL, 0.0),
        np.floor(LOGNORMAL),
        np.append(LOGNORMAL, 1e5),
        np.append(LOGNORMAL, [1e-300, 1e14]),
        np.full(100, 2.0),
        np.array([1.0, 2.0, 4.0]),
    ],
)
def test_awkward_samples_give_a_finite_model(x, options):
    document = json.dumps(fit_phase_type(x, 3, **options).to_document(), allow_nan=False)
    assert 0 < PhaseType.from_document(json.loads(document)).mean() < np.inf


@pytest.mark.parametrize(
    ("x", "options"),
    [
        ([], {}),
        ([], {"discrete": 1}),
        ([0.0, 0.0], {}),
        ([1.0, np.nan], {"discrete": 1}),
        ([1.0, 1e300], {"discrete": 1}),
        ([1.0, 2.0], {"distance": "kl"}),
        ([1.0, 2.0], {"tail_phases": 9}),
        ([1.0, 2.0], {"pareto_tail": True}),
        ([1.0, 2.0], {"tail_phases": 2, "tail_range": (5, 1)}),
        ([2.0, 2.0], {"tail_phases": 2, "pareto_tail": True}),
        (stats.norm(), {}),
        (stats.gamma, {}),
        (stats.poisson, {}),
        (stats.gamma(-1), {}),
    ],
)
def test_mistake_gets_a_plain_error(x, options):
    with pytest.raises(InputError):
        fit_phase_type(x, **options)
