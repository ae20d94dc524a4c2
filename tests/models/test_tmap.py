import json
import math

import numpy as np
import pytest
from scipy.linalg import expm

from streamfit.errors import InputError
from streamfit.models.tmap import TMAP

TRANSITIONS = [[0.6, 0.2, 0.1], [0.1, 0.5, 0.2], [0.2, 0.0, 0.5]]
MODEL = TMAP([0.5, 0.3, 0.2], [1, 2, 3], [10.0, 2.0, 0.7], TRANSITIONS)


@pytest.fixture(scope="module")
def flows():
    return MODEL.rvs(200_000, rng=1)


def test_likelihood_equals_equation_8_with_matrix_exponentials():
    gaps, lengths = MODEL.rvs(30, rng=2)
    alpha, d0, d1 = MODEL.matrices()
    total = 0.0
    for flow in np.split(gaps, np.cumsum(lengths)[:-1]):
        vector = alpha
        for gap in flow[:-1]:
            vector = vector @ expm(d0 * gap) @ d1
        total += math.log(vector @ expm(d0 * flow[-1]) @ -(d0 + d1).sum(axis=1))
    assert MODEL.log_likelihood(gaps, lengths) == pytest.approx(total / len(gaps), abs=1e-12)


def test_quantities_equal_equations_1_to_7_on_the_matrices():
    alpha, d0, d1 = MODEL.matrices()
    power = np.linalg.matrix_power
    sojourn = np.linalg.inv(-d0)
    embedded = sojourn @ d1
    visits = alpha @ np.linalg.inv(np.eye(6) - embedded)

    def moment(index, order):
        reached = alpha @ power(embedded, index)
        return math.factorial(order) * (reached @ power(sojourn, order)).sum() / reached.sum()

    joint = (alpha @ sojourn @ power(embedded, 2) @ sojourn).sum() / MODEL.length_sf(2)
    variances = [moment(index, 2) - moment(index, 1) ** 2 for index in (0, 2)]
    correlation = (joint - moment(0, 1) * moment(2, 1)) / math.sqrt(math.prod(variances))
    assert MODEL.mean_length() == pytest.approx(visits.sum())
    assert MODEL.gap(3).moment(2) == pytest.approx(moment(3, 2))
    assert MODEL.mean_duration() == pytest.approx((visits @ sojourn).sum())
    assert MODEL.mean() == pytest.approx((visits @ sojourn).sum() / visits.sum())
    assert MODEL.joint_moment(2) == pytest.approx(joint)
    assert MODEL.correlation([0, 2]) == pytest.approx([1.0, correlation])


def test_sampled_flows_have_the_models_lengths_and_gaps(flows):
    gaps, lengths = flows
    assert len(lengths) == 200_000 and lengths.sum() == len(gaps)
    shares = np.bincount(lengths)[:6] / len(lengths)
    assert shares == pytest.approx(MODEL.length_pmf(np.arange(6)), abs=0.003)
    assert np.mean(lengths > 10) == pytest.approx(MODEL.length_sf(10), abs=0.003)
    assert gaps.mean() == pytest.approx(MODEL.mean(), rel=0.01)
    firsts = (np.cumsum(lengths) - lengths)[lengths > 2]
    assert np.mean(gaps[firsts] * gaps[firsts + 2]) == pytest.approx(
        MODEL.joint_moment(2), rel=0.04
    )


def test_gap_that_hardly_a_flow_reaches_does_not_underflow():
    assert MODEL.gap(100_000).mean() == pytest.approx(MODEL.gap(200).mean())


def test_gap_that_no_flow_reaches_is_an_input_error():
    with pytest.raises(InputError, match="no flow"):
        TMAP([1.0], [1], [1.0], [[0.0]]).gap(1)


def test_no_flows_are_two_empty_arrays():
    assert [len(part) for part in MODEL.rvs(0)] == [0, 0]


def test_document_round_trip_changes_nothing():
    document = json.loads(json.dumps(MODEL.to_document(), allow_nan=False))
    assert TMAP.from_document(document).to_document() == document


@pytest.mark.parametrize("transitions", [[[0.5, 0.1], [0.0, 1.0]], [[0.9, 0.2], [0.1, 0.1]]])
def test_rows_that_never_end_or_exceed_one_are_refused(transitions):
    with pytest.raises(InputError):
        TMAP([0.5, 0.5], [1, 1], [1.0, 2.0], transitions)
