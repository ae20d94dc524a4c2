import numpy as np
import pytest
from scipy import stats

from streamfit.capacity import traffic
from streamfit.loading import load
from streamfit.models.bursts import Bursts
from streamfit.windows.bursts import BurstWindow
from support.documents import described, on_off_gaps, written

ACF = {"coefficients": [0.6, 0.995], "variances": [0.3, 0.2], "noise": 0.5}


def draw(document, name, size):
    pieces = traffic.values(load(document), name, size, np.random.default_rng(0))
    return np.concatenate(list(pieces))


def correlation(values, lags):
    centred = values - values.mean()
    power = np.abs(np.fft.rfft(centred, 2 * len(values))) ** 2
    return np.fft.irfft(power)[lags] / (centred @ centred)


def test_long_memory_has_the_correlation_after_the_map_and_not_before():
    skewed = {"family": "lognormal", "weights": [1], "means": [0], "sigmas": [0.8]}
    document, lags = written(mixture=skewed, acf=ACF), np.array([1, 2, 5, 50, 200])
    values = draw(document, "long_memory", 1_000_000)
    assert correlation(values, lags) == pytest.approx(
        load(document).acf.correlation(lags), abs=0.02
    )
    assert stats.kstest(values, stats.lognorm(0.8).cdf).statistic < 0.02


def test_long_memory_keeps_bellcores_mean_and_correlation(trace):
    gaps, lags = trace("bellcore-gaps.txt.gz"), np.arange(1, 1001)
    values = draw(described(gaps), "long_memory", 500_000)
    assert values.mean() == pytest.approx(gaps.mean(), rel=0.03)
    assert np.sqrt(np.mean((correlation(values, lags) - correlation(gaps, lags)) ** 2)) < 0.015


@pytest.mark.parametrize("size", [1, 16, 64, 1024])
def test_long_memory_has_the_block_means_of_bursts_that_are_far_from_gaussian(size):
    gaps = on_off_gaps(1 << 17)
    values = draw(described(gaps), "long_memory", 1 << 17)
    made, real = (series.reshape(-1, size).mean(axis=1) for series in (values, gaps))
    levels = [0.05, 0.25, 0.75, 0.95]
    assert np.quantile(made, levels) == pytest.approx(np.quantile(real, levels), rel=0.1)


@pytest.mark.parametrize("size", [40_000, 100_000, 130_000, 200_000])
def test_long_memory_keeps_the_mean_of_slowly_changing_traffic_at_any_length(size):
    gaps = on_off_gaps(100_000) * np.linspace(0.5, 1.5, 100_000)
    values = draw(described(gaps), "long_memory", size)
    assert len(values) == size
    assert values.mean() == pytest.approx(gaps.mean(), rel=0.03)


def test_long_memory_keeps_the_exact_zeros_of_an_idle_link():
    rates = on_off_gaps(50_000) * (np.arange(50_000) // 2500 % 4 == 0)
    values = draw(described(rates, "rate"), "long_memory", 1 << 17)
    assert np.mean(values == 0) == pytest.approx(0.75, abs=1e-4)
    assert values.mean() == pytest.approx(rates.mean(), rel=0.01)


def test_switching_has_the_mixture_and_the_share_of_correlation_that_the_theory_gives():
    mixture = {"family": "lognormal", "weights": [0.5, 0.5], "means": [0, 2], "sigmas": [1, 0.5]}
    document, lags = written(mixture=mixture, log_acf=ACF), np.array([1, 5, 100])
    models, values = load(document), draw(document, "switching", 1_000_000)
    kept = 0.75**2 / (0.625 + 1)
    expected = kept * models.log_acf.correlation(lags)
    assert correlation(np.log(values), lags) == pytest.approx(expected, abs=0.01)
    assert stats.kstest(values, models.mixture.cdf).statistic < 0.01


def test_the_burst_window_ignores_batching_and_restarts():
    gaps, whole, pieces = on_off_gaps(50_000), BurstWindow(20_000), BurstWindow(20_000)
    whole.update(gaps)
    for batch in np.split(gaps, np.sort(np.random.default_rng(0).integers(0, len(gaps), 300))):
        state, pieces = pieces.state(), BurstWindow(20_000)
        pieces.load_state(state)
        pieces.update(batch)
    assert pieces.bursts(gaps[-100:]).to_document() == whole.bursts(gaps[-100:]).to_document()
    assert whole.state()["sums"].nbytes <= 16_384


def test_the_burst_window_describes_only_its_latest_values():
    gaps, window = on_off_gaps(100_000), BurstWindow(100_000)
    window.update(np.full(70_016, 50.0))
    window.update(gaps)
    held, expected = window.bursts(gaps[-100:]), Bursts.from_series(gaps)
    assert held.sizes == expected.sizes[1:]
    for means, exact in zip(held.means, expected.means[1:], strict=True):
        assert means.ppf([0.1, 0.9]) == pytest.approx(exact.ppf([0.1, 0.9]), rel=0.06)
    window.clear()
    assert window.bursts(gaps) is None
    window.update(gaps[-1000:])
    assert window.bursts(gaps).to_document() == Bursts.from_series(gaps[-1000:]).to_document()
