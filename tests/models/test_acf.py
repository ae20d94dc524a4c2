import numpy as np
import pytest

from streamfit.errors import InputError
from streamfit.models.acf import ARSum

ENTRY = {"coefficients": [0.5, 0.9], "variances": [2.0, 1.0], "noise": 1.0, "hurst": 0.6}


def test_noise_counts_at_lag_zero_only():
    model = ARSum.from_document(ENTRY)
    np.testing.assert_allclose(model.covariance([0, 1, -2]), [4, 1.9, 1.31])
    assert model.correlation(1) == pytest.approx(1.9 / 4)
    assert model.to_document() == ENTRY


@pytest.mark.parametrize("noise", [0.0, 3.0])
def test_a_model_without_terms_is_uncorrelated(noise):
    model = ARSum.from_document({"coefficients": [], "variances": [], "noise": noise})
    assert model.correlation([0, 1, 5]).tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    "fault",
    [
        {"coefficients": [0.5, 1.0]},
        {"coefficients": [0.5]},
        {"variances": [1, -1]},
        {"noise": "loud"},
        {"noise": float("nan")},
        {"hurst": 2},
    ],
)
def test_a_faulty_entry_is_refused(fault):
    with pytest.raises(InputError):
        ARSum.from_document(ENTRY | fault)
