import json
import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from streamfit.errors import InputError
from streamfit.models.phase_type import PhaseType

CYCLIC = PhaseType([0.6, 0.4, 0.0], [[-3.0, 2.0, 0.5], [0.0, -1.0, 1.0], [4.0, 0.0, -9.0]])
STEPPED = PhaseType([1.0, 0.0], [[0.7, 0.3], [0.0, 0.7]], step=0.1)
FAILURES = stats.nbinom(2, 0.3)  # STEPPED takes two steps more than this


def test_density_and_survival_equal_the_matrix_exponential():
    times = np.array([0.0, 1e-3, 0.7, 5.0, 80.0])
    states = np.array([CYCLIC.initial @ expm(CYCLIC.matrix * time) for time in times])
    assert CYCLIC.sf(times) == pytest.approx(states.sum(axis=1), rel=1e-11, abs=0)
    assert CYCLIC.pdf(times) == pytest.approx(-(states @ CYCLIC.matrix).sum(axis=1), rel=1e-11)
    assert CYCLIC.cdf(times) + CYCLIC.sf(times) == pytest.approx(1.0)


def test_rates_20_orders_apart_keep_their_digits():
    stiff = PhaseType([1.0, 0.0], [[-1e-10, 1e-10], [0.0, -1e10]])
    times = np.array([1e5, 1e10, 1e12])
    assert stiff.sf(times) == pytest.approx(np.exp(-1e-10 * times), rel=1e-11, abs=0)


def test_tiny_lower_tail_of_an_erlang_keeps_its_digits():
    erlang = PhaseType(np.eye(20)[0], np.eye(20, k=1) - np.eye(20))
    assert erlang.cdf(0.01) == pytest.approx(stats.gamma(20).cdf(0.01), rel=1e-11, abs=0)
    levels = [1e-12, 0.3, 1 - 1e-9]
    assert erlang.ppf(levels) == pytest.approx(stats.gamma(20).ppf(levels), rel=1e-9)
    assert erlang.moment(3) == pytest.approx(20 * 21 * 22)


def test_discrete_form_equals_the_negative_binomial():
    steps = np.arange(60)
    assert STEPPED.pmf(steps * 0.1) == pytest.approx(FAILURES.pmf(steps - 2))
    assert STEPPED.sf(steps / 10) == pytest.approx(FAILURES.sf(steps - 2))
    assert STEPPED.pmf(0.25) == 0
    assert STEPPED.ppf([0.01, 0.5, 0.999]) == pytest.approx(
        (FAILURES.ppf([0.01, 0.5, 0.999]) + 2) / 10
    )
    for order in (1, 2, 3):
        assert STEPPED.moment(order) == pytest.approx(
            stats.nbinom(2, 0.3, loc=2).moment(order) / 10**order
        )


@pytest.mark.parametrize("model", [CYCLIC, STEPPED])
def test_draws_follow_the_cdf(model):
    draws = model.rvs(100_000, rng=1)
    points = model.ppf([0.1, 0.5, 0.9, 0.99])
    assert (draws[:, None] <= points).mean(axis=0) == pytest.approx(model.cdf(points), abs=0.005)
    assert model.rvs(0).shape == (0,)


@pytest.mark.parametrize("model", [CYCLIC, STEPPED])
def test_arguments_off_the_support_behave_as_in_scipy(model):
    odd = [-math.inf, -1.0, 1e300, math.inf, math.nan]
    assert model.cdf(odd) == pytest.approx([0, 0, 1, 1, math.nan], nan_ok=True)
    assert model.pdf(odd) == pytest.approx([0, 0, 0, 0, math.nan], nan_ok=True)
    assert model.ppf([0, 1, 2]) == pytest.approx([0, math.inf, math.nan], nan_ok=True)
    assert model.sf(np.ones((2, 3))).shape == (2, 3)
    assert np.ndim(model.ppf(0.5)) == 0


@pytest.mark.parametrize("model", [CYCLIC, STEPPED])
def test_document_round_trip_changes_nothing(model):
    document = json.loads(json.dumps(model.to_document(), allow_nan=False))
    assert PhaseType.from_document(document).to_document() == document


@pytest.mark.parametrize(
    "change",
    [
        {"matrix": [[-1.0, 1.0], [1.0, -1.0]]},
        {"matrix": [[-1.0, 2.0], [0.0, -1.0]]},
        {"matrix": [[-1.0, -0.5], [0.0, -1.0]]},
        {"matrix": [[-1.0]]},
        {"initial": [0.5, 0.1]},
        {"form": "discrete"},
        {"form": "discrete", "step": 1.0},
        {"form": "other"},
    ],
)
def test_faulty_entry_is_an_input_error(change):
    entry = {"form": "continuous", "initial": [1.0, 0.0], "matrix": [[-1.0, 1.0], [0.0, -1.0]]}
    with pytest.raises(InputError, match=r"^phase_type: "):
        PhaseType.from_document(entry | change)
