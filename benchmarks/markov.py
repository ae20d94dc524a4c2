"""MAP and TMAP fits: speed beside hmmlearn, likelihood, recovery, and the cost of a refit."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks.harness import load_trace, print_table, timed
from streamfit.fitting.markov.fit import fit_map, fit_tmap, refit_map
from streamfit.fitting.markov.settings import MarkovSettings
from streamfit.models.tmap import TMAP
from streamfit.types import Floats

Row = list[object]

ITERATIONS = 30
WINDOW = 10_000
TRANSITIONS = np.array([[0.63, 0.2, 0.1], [0.1, 0.6, 0.18], [0.2, 0.1, 0.54]])
"""With INITIAL, about 8.8 gaps a flow, as in the TMAP paper's data."""
INITIAL = np.array([0.5, 0.3, 0.2])


def known_tmap(orders: tuple[int, ...], ratio: float) -> TMAP:
    return TMAP(INITIAL, np.array(orders), orders / ratio ** np.arange(3.0), TRANSITIONS)


def iteration_rows(gaps: Floats) -> Iterator[Row]:
    """Whole calls divided by their iterations, from a start fitted beforehand unless said."""
    start = fit_map(gaps[:WINDOW], (1, 2, 3))
    fit = partial(fit_map, gaps, (1, 2, 3), max_iter=ITERATIONS, tol=0)
    seconds = {
        "streamfit, every core": timed(partial(fit, start=start))[0],
        "streamfit, one thread": timed(partial(fit, start=start, threads=1))[0],
        "streamfit, every core, choosing its start": timed(fit)[0],
    }
    try:
        from hmmlearn.hmm import GaussianHMM
    except ImportError:
        print("skipped: hmmlearn is not installed", file=sys.stderr)
    else:
        logs = np.log(gaps)[:, None]
        for method in ("scaling", "log"):
            peer = GaussianHMM(3, n_iter=5, tol=-np.inf, implementation=method, random_state=0)
            peer.fit(logs[:WINDOW]).set_params(init_params="")
            elapsed, _ = timed(partial(peer.fit, logs), repeat=2)
            seconds[f"hmmlearn, {method}"] = elapsed / peer.monitor_.iter * ITERATIONS
    ours = seconds["streamfit, every core"]
    for name, elapsed in seconds.items():
        yield [name, f"{elapsed / ITERATIONS / len(gaps) * 1e9:.1f}", f"{elapsed / ours:.1f}"]


def bellcore_rows(gaps: Floats) -> Iterator[Row]:
    for orders in ((1, 2, 3), (1, 1, 2, 2, 4), None):
        seconds, model = timed(lambda orders=orders: fit_map(gaps, orders), repeat=1)
        name = orders or f"searched: {tuple(model.orders.tolist())}"
        yield [name, f"{model.log_likelihood(gaps):.5f}", f"{seconds:.2f}"]


def paper_job() -> Row:
    """Run in a process of its own, so that the peak memory is this job's."""
    truth = known_tmap((1, 2, 3), 8)
    fit_tmap(*truth.rvs(100, rng=0), (1, 2, 3))
    gaps, lengths = truth.rvs(1_000_000, rng=1)
    seconds, _ = timed(lambda: fit_tmap(gaps, lengths, (1, 2, 3), max_iter=ITERATIONS, tol=0), 1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return [f"{len(gaps):,}", f"{seconds:.2f}", peak >> (20 if sys.platform == "darwin" else 10)]


def recovery_rows() -> Iterator[Row]:
    for orders in ((1, 2, 3), (3, 1, 2), (1, 1, 1), (2, 2, 2)):
        for ratio in (10, 4):
            truth = known_tmap(orders, ratio)
            flows = truth.rvs(50_000, rng=1)
            seconds, model = timed(lambda flows=flows: fit_tmap(*flows), repeat=1)
            rank = np.argsort(model.orders / model.rates)
            found, errors = tuple(model.orders[rank].tolist()), ["", ""]
            if found == orders:
                errors = [
                    f"{np.abs(model.rates[rank] / truth.rates - 1).max():.1%}",
                    f"{np.abs(model.transitions[np.ix_(rank, rank)] - TRANSITIONS).max():.3f}",
                ]
            yield [orders, ratio, found, *errors, f"{seconds:.2f}"]


def refit_rows(gaps: Floats) -> Iterator[Row]:
    settings, windows = MarkovSettings(), np.split(gaps[: 21 * WINDOW], 21)
    first = refit_map(windows[0], settings, start=None, effort="full")
    for effort in ("warm", "quick", "full"):
        model, likelihoods, began = first, [], time.process_time()
        for window in windows[1:]:
            model = refit_map(window, settings, start=model, effort=effort)
            likelihoods.append(model.report.log_likelihood)
        milliseconds = (time.process_time() - began) / len(likelihoods) * 1e3
        yield [effort, f"{milliseconds:.1f}", f"{np.mean(likelihoods):.4f}"]


def main() -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        print_table(
            "TMAP: 1e6 flows, orders (1, 2, 3), 30 iterations",
            ["Gaps", "Seconds", "Peak MB"],
            [pool.submit(paper_job).result()],
        )
    fit_map([1.0, 2.0])
    print_table(
        "TMAP: recovery from 50,000 flows, orders not given",
        ["Orders", "Ratio of means", "Found", "Rate error", "Transition error", "Seconds"],
        recovery_rows(),
    )
    gaps = load_trace("bellcore-gaps.txt.gz")
    if gaps is None:
        return
    print_table(
        "MAP: one iteration with 3 branches on Bellcore",
        ["Fitter", "ns a gap", "Times ours"],
        iteration_rows(gaps),
    )
    print_table("MAP: Bellcore", ["Orders", "Log-likelihood", "Seconds"], bellcore_rows(gaps))
    print_table(
        "MAP: refits of 20 successive Bellcore windows of 10,000 gaps",
        ["Effort", "CPU ms", "Mean log-likelihood"],
        refit_rows(gaps),
    )


if __name__ == "__main__":
    main()
