import numpy as np
import pytest

import streamfit as sf

X = np.random.default_rng(4).lognormal(0, 1, 600)
FITS = {
    "hyper_erlang": lambda x: sf.fit_hyper_erlang(x, 2).mean(),
    "map": lambda x: sf.fit_map(x, (1, 2)).mean(),
    "tmap": lambda x: sf.fit_tmap(x, [6] * 100, (1, 2)).mean(),
    "acf": lambda x: sf.fit_acf(x).variance,
    "phase_type": lambda x: sf.fit_phase_type(x, 2, discrete=0.1).mean(),
    "mixture": lambda x: sf.OnlineMixture(2).update(x).model.mean(),
}
MODELS = [
    sf.HyperErlang([1], [1], [1]),
    sf.PhaseType([1], [[-1]]),
    sf.Mixture("gaussian", [1], [0], [1]),
    sf.MAP([1], [1], [1], [[1]]),
    sf.TMAP([1], [1], [1], [[0.5]]),
]


@pytest.mark.parametrize("name", FITS)
def test_time_spans_are_fitted_in_seconds_not_in_ticks(name):
    assert FITS[name]((X * 1e9).astype("m8[ns]")) == pytest.approx(FITS[name](X), rel=1e-3)


@pytest.mark.parametrize("name", FITS)
@pytest.mark.parametrize(
    "x", [np.ma.masked_greater(X, 2), X + 1j, X.astype("M8[s]"), np.full(600, "NaT", "m8[s]")]
)
def test_arrays_that_a_cast_would_misread_are_refused(name, x):
    with pytest.raises(sf.InputError):
        FITS[name](x)


@pytest.mark.parametrize("model", MODELS)
def test_a_number_of_draws_may_be_a_whole_float_but_not_negative(model):
    np.testing.assert_equal(model.rvs(1e2, rng=1), model.rvs(100, rng=1))
    for size in (-1, 2.5, np.nan):
        with pytest.raises(sf.InputError):
            model.rvs(size)


@pytest.mark.filterwarnings("error")
def test_moments_that_diverge_or_overflow_are_infinite():
    assert sf.HyperErlang([1], [1], [1]).moment(-1.5) == np.inf
    assert sf.HyperErlang([1], [3], [1]).moment(-1) == pytest.approx(0.5)
    assert sf.PhaseType([1, 0], [[-1, 1], [0, -1]]).moment(500) == np.inf


def test_a_map_takes_zeros_as_the_hyper_erlang_does():
    gaps = X * (np.arange(X.size) % 2)
    report = sf.fit_map(gaps, (1, 1, 1)).report
    assert report.cdf_distance < 0.06
    assert not report.warnings
