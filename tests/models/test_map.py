import json
import math

import numpy as np
import pytest
from scipy.linalg import expm

from streamfit.errors import InputError
from streamfit.models.map import MAP

TRANSITIONS = [[0.8, 0.2, 0.0], [0.1, 0.7, 0.2], [0.3, 0.1, 0.6]]
MODEL = MAP([1.0, 0.0, 0.0], [1, 2, 3], [10.0, 2.0, 0.7], TRANSITIONS)


def test_likelihood_equals_the_product_of_matrix_exponentials():
    gaps = MODEL.rvs(40, rng=1)
    vector, d0, d1 = MODEL.matrices()
    for gap in gaps:
        vector = vector @ expm(d0 * gap) @ d1
    assert MODEL.log_likelihood(gaps) == pytest.approx(math.log(vector.sum()) / 40, abs=1e-12)


def test_moments_and_correlation_equal_those_of_the_matrices():
    _, d0, d1 = MODEL.matrices()
    assert np.allclose((d0 + d1).sum(axis=1), 0)
    sojourn = np.linalg.inv(-d0)
    embedded = sojourn @ d1
    stationary = np.linalg.matrix_power(embedded, 1000)[0]
    mean, second = (stationary @ sojourn).sum(), 2 * (stationary @ sojourn @ sojourn).sum()
    assert (MODEL.mean(), MODEL.moment(2)) == pytest.approx((mean, second))
    for lag in (1, 2, 10):
        joint = (stationary @ sojourn @ np.linalg.matrix_power(embedded, lag) @ sojourn).sum()
        assert MODEL.correlation(lag) == pytest.approx((joint - mean**2) / (second - mean**2))
    assert MODEL.correlation([0]).tolist() == [1.0]


def test_samples_have_the_mean_and_correlation_and_repeat_with_the_seed():
    gaps = MODEL.rvs(300_000, rng=2)
    assert gaps.mean() == pytest.approx(MODEL.mean(), rel=0.02)
    assert np.corrcoef(gaps[:-1], gaps[1:])[0, 1] == pytest.approx(MODEL.correlation(1), abs=0.01)
    assert np.array_equal(MODEL.rvs(50, rng=3), MODEL.rvs(50, rng=3))
    assert MODEL.rvs(0).shape == (0,)


@pytest.mark.parametrize(
    ("transitions", "shares"),
    [
        ([[0, 1], [1, 0]], [0.5, 0.5]),
        ([[1, 0], [0, 1]], [0.9, 0.1]),
        ([[1 - 1e-8, 1e-8], [3e-8, 1 - 3e-8]], [0.75, 0.25]),
    ],
)
def test_periodic_reducible_and_nearly_closed_chains_have_shares(transitions, shares):
    assert MAP([0.9, 0.1], [1, 1], [1.0, 2.0], transitions).shares == pytest.approx(shares)


def test_impossible_gap_has_minus_infinity_rather_than_nan():
    assert MAP([1.0], [2], [1.0], [[1.0]]).log_likelihood([1.0, 0.0, 1.0]) == -math.inf


def test_document_round_trip_changes_nothing():
    document = json.loads(json.dumps(MODEL.to_document(), allow_nan=False))
    assert MAP.from_document(document).to_document() == document


@pytest.mark.parametrize(
    "change",
    [
        {"transitions": [[0.5, 0.2, 0.0]] * 3},
        {"transitions": [[1.0]]},
        {"transitions": [[1.5, -0.5, 0.0]] * 3},
        {"transitions": [[math.nan] * 3] * 3},
        {"transitions": "none"},
        {"rates": [1.0, 0.0, 1.0]},
        {"quality": {}},
    ],
)
def test_faulty_entry_is_an_input_error(change):
    with pytest.raises(InputError, match=r"^map: "):
        MAP.from_document(MODEL.to_document() | change)
