"""The online mixture beside scikit-learn, and the accuracy and cost of the online estimators."""

import pickle
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from benchmarks.drift_streams import fractional_noise
from benchmarks.harness import load_trace, print_table, timed
from streamfit.fitting.acf.online import OnlineAutocovariance
from streamfit.fitting.acf.whole import fit_acf
from streamfit.fitting.mixture.online import OnlineMixture
from streamfit.fitting.mixture.settings import MixtureSettings
from streamfit.fitting.mixture.whole import fit_mixture
from streamfit.models.mixture import Mixture
from streamfit.types import Floats

EXAMPLE = Mixture("gaussian", np.array([0.4, 0.3, 0.3]), np.array([1, 10, 15]), np.array([8, 5, 2]))
"""Example 5.1 of Liu, Almhana, Choulakian and McGorman."""

Row = tuple[object, ...]
Estimator = OnlineMixture | OnlineAutocovariance


def divergence(model: Mixture, scale: float = 1.0) -> float:
    """KL from the example to a model of `scale` times it."""
    x = np.linspace(-50, 60, 2001)
    surprise = EXAMPLE.logpdf(x) - model.logpdf(x * scale) - np.log(scale)
    return float(np.trapezoid(EXAMPLE.pdf(x) * surprise, x))


def beside_scikit_learn(gaps: Floats) -> None:
    try:
        from sklearn.mixture import GaussianMixture
    except ImportError:
        print("skipped: scikit-learn is not installed\n")
        return
    fits = {
        "scikit-learn, 5": lambda x: GaussianMixture(5, random_state=0).fit(x[:, None]),
        "online, 5": lambda x: OnlineMixture(5).update(x).model,
        "online, size chosen": lambda x: OnlineMixture().update(x).model,
        "whole file, 5": lambda x: fit_mixture(x, MixtureSettings(5)),
    }
    shuffles = [np.random.default_rng(seed).permutation(np.log(gaps)) for seed in range(5)]
    rows, peer_seconds = [], 0.0
    for name, fit in fits.items():
        fit(shuffles[0][:2000])
        times, scores = [], []
        for x in shuffles:
            seconds, model = timed(partial(fit, x), 3 if peer_seconds else 1)
            times.append(seconds)
            scores.append(model.logpdf(x).mean() if peer_seconds else model.score(x[:, None]))
        seconds = float(np.median(times))
        peer_seconds = peer_seconds or seconds
        speed = f"{seconds / len(gaps) * 1e9:.0f}", f"{peer_seconds / seconds:.0f}x"
        rows.append((name, *speed, f"{min(scores):.4f} to {max(scores):.4f}"))
    header = "Fit, components", "ns a sample", "Speed", "Log-likelihood a sample"
    print_table("Logs of Bellcore, 5 shuffles", header, rows)


def example_rows() -> Iterator[Row]:
    for scale in (1, 1e-9, 1e9):
        streams = (EXAMPLE.rvs(1_000_000, seed) * scale for seed in range(20))
        models = [OnlineMixture(seed=seed).update(x).model for seed, x in enumerate(streams)]
        errors = [divergence(model, scale) for model in models]
        right = sum(len(model.weights) == 3 for model in models)
        yield f"{scale:g}", f"{np.median(errors):.5f}", f"{max(errors):.5f}", f"{right} of 20"


def recovery_rows() -> Iterator[Row]:
    pasts = {
        "mean 10 higher": lambda rng, n: EXAMPLE.rvs(n, rng) + 10,
        "another shape, the same likelihood": lambda rng, n: rng.normal(7.9, 7.2, n),
        "rates near 1e9": lambda rng, n: rng.normal(1e9, 1, n),
        "zeros": lambda rng, n: np.zeros(n),
        "the same, then 1e300": lambda rng, n: np.append(EXAMPLE.rvs(n, rng), 1e300),
    }
    for name, past in pasts.items():
        waits = []
        for seed in range(10):
            rng, wait = np.random.default_rng(seed), 0
            mixture = OnlineMixture(seed=seed).update(past(rng, 200_000 + 13_000 * seed))
            while divergence(mixture.model) > 0.005 and wait < 1_000_000:
                mixture.update(EXAMPLE.rvs(5000, rng))
                wait += 5000
            waits.append(wait)
        yield name, f"{np.median(waits):,.0f}", f"{max(waits):,}"


def autocorrelation_rows(gaps: Floats) -> Iterator[Row]:
    for name, x in (("gaps", gaps), ("logs", np.log(gaps))):
        sums = np.fft.irfft(np.abs(np.fft.rfft(x - x.mean(), 2 * len(x))) ** 2)
        seconds, model = timed(partial(fit_acf, x))
        errors = model.correlation(np.arange(1, 1001)) - sums[1:1001] / sums[0]
        rmse = np.sqrt(np.mean(errors**2))
        yield name, f"{rmse:.4f}", len(model.variances), f"{model.hurst:.2f}", f"{seconds:.3f}"


def hurst_rows() -> Iterator[Row]:
    from scipy.signal import lfilter

    series = {
        f"fractional noise, H = {hurst}": partial(fractional_noise, hurst=hurst)
        for hurst in (0.5, 0.7, 0.9)
    }
    for a in (0.5, 0.9, 0.99):
        series[f"AR(1) {a}"] = lambda rng, n, a=a: lfilter([1], [1, -a], rng.normal(size=n))
    for name, draw in series.items():
        cells = []
        for length in (1000, 100_000, 1_000_000):
            found = [fit_acf(draw(np.random.default_rng(seed), length)).hurst for seed in range(10)]
            cells.append(f"{np.mean(found):.2f} ± {np.std(found):.2f}")
        yield name, *cells


def feed(make: Callable[[], Estimator], points: Floats) -> Estimator:
    estimator = make()
    for start in range(0, len(points), 4096):
        estimator.absorb(points[start : start + 4096])
    return estimator


def cost_row(name: str, make: Callable[[], Estimator], points: Floats) -> Row:
    first, _ = timed(lambda: feed(make, points[:100_000]), 5)
    total, estimator = timed(lambda: feed(make, points), 5)
    reading, _ = timed(lambda: estimator.model, 50)
    saved = pickle.dumps(estimator)
    tracemalloc.start()
    copies = [pickle.loads(saved) for _ in range(100)]
    size = tracemalloc.get_traced_memory()[0] / len(copies)
    tracemalloc.stop()
    later = (total - first) / (len(points) - 100_000)
    figures = first * 1e4, later * 1e9, reading * 1e6, size / 1024
    return name, *(f"{figure:.0f}" for figure in figures)


def cost_rows(gaps: Floats | None) -> Iterator[Row]:
    example, lognormal = EXAMPLE.rvs(1_000_000, 0), partial(OnlineMixture, family="lognormal")
    poisson = np.random.default_rng(0).exponential(size=1_000_000)
    yield cost_row("mixture, Example 5.1", OnlineMixture, example)
    yield cost_row("mixture, Poisson gaps", lognormal, np.log(poisson))
    if gaps is not None:
        yield cost_row("mixture, Bellcore", lognormal, np.log(gaps))
    yield cost_row("autocovariance", OnlineAutocovariance, example)


def main() -> None:
    gaps = load_trace("bellcore-gaps.txt.gz")
    if gaps is not None:
        beside_scikit_learn(gaps)
        header = "Series", "RMSE, lags 1 to 1000", "Terms", "Hurst", "Seconds"
        print_table("AR(1) sum of Bellcore", header, autocorrelation_rows(gaps))
    header = "Scale", "Median KL", "Worst KL", "3 components chosen"
    print_table("Example 5.1 after 1e6 samples, 20 seeds", header, example_rows())
    header = "Before the change", "Median", "Worst"
    print_table("Samples to KL 0.005, without a drift event, 10 seeds", header, recovery_rows())
    print_table("Hurst estimate, 10 seeds", ("Series", "1e3 samples", "1e5", "1e6"), hurst_rows())
    header = "Estimator", "ns a sample, first 1e5", "ns a sample, later", "µs to read", "KiB"
    print_table("Cost, in batches of 4,096", header, cost_rows(gaps))


if __name__ == "__main__":
    main()
