"""Hyper-Erlang fits: likelihood and time, beside BuTools.

python -m benchmarks.hyper_erlang [--all-gaps | --no-peers]
"""

import argparse
from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.harness import SYNTHETIC, load_trace, print_table, timed
from streamfit.fitting.hyper_erlang.fit import fit_hyper_erlang, fit_summary
from streamfit.fitting.hyper_erlang.settings import HyperErlangSettings
from streamfit.fitting.summary import Summary
from streamfit.types import Floats

BELLCORE, BELLCORE_START = "Bellcore", "Bellcore, first 100,000"

BEST_KNOWN = {
    (name, phases): likelihood
    for name, likelihoods in {
        "weibull-0.5": (-1.12695, -1.11929, -1.11873),
        "weibull-5": (-0.16489, 0.03842, 0.10999),
        "uniform": (-0.31023, -0.17896, -0.17528),
        "pareto-ii": (-2.02969, -2.00115, -1.99342),
        "shifted-exp": (-1.31480, -1.30396, -1.29560),
        "matrix-exp": (-0.91777, -0.87147, -0.85325),
        BELLCORE: (4.91508, 4.93243, 4.95608),
    }.items()
    for phases, likelihood in zip((5, 10, 20), likelihoods, strict=True)
} | {(BELLCORE_START, 10): 5.14584}
"""Log-likelihoods per sample from a separate exhaustive search with several starts a structure."""

Rows = Iterator[list[object]]


def load_traces() -> dict[str, Floats]:
    traces = {name: load_trace(f"benchmark/{name}.txt") for name in SYNTHETIC}
    if (gaps := load_trace("bellcore-gaps.txt.gz")) is not None:
        traces |= {BELLCORE_START: gaps[:100_000], BELLCORE: gaps}
    return {name: x for name, x in traces.items() if x is not None}


def milliseconds(seconds: float) -> str:
    return f"{seconds * 1e3:,.1f} ms"


def likelihoods(traces: dict[str, Floats]) -> Rows:
    for name, x in traces.items():
        for phases in (5, 10, 20, 50):
            seconds, model = timed(partial(fit_hyper_erlang, x, phases))
            ours, best = model.logpdf(x).mean(), BEST_KNOWN.get((name, phases))
            lead = "" if best is None else f"{round(ours - best, 5) + 0:+.5f}"
            yield [name, phases, f"{ours:.5f}", lead, milliseconds(seconds)]


def strategies(traces: dict[str, Floats]) -> Rows:
    for search in ("auto", "exhaustive", "progressive", "special", "body_tail", "local"):
        row: list[object] = [search]
        for x in traces.values():
            seconds, model = timed(partial(fit_hyper_erlang, x, 20, search=search), repeat=1)
            row.append(f"{model.report.log_likelihood:.5f} in {milliseconds(seconds)}")
        yield row


def refits(traces: dict[str, Floats]) -> Rows:
    settings = HyperErlangSettings()
    for name, x in traces.items():
        start = fit_hyper_erlang(x[: x.size * 4 // 5])
        row: list[object] = [name]
        for effort, earlier in (("warm", start), ("quick", None), ("full", None)):
            refit = partial(fit_summary, Summary.of(x[x.size // 5 :]), settings, start=earlier)
            seconds, model = timed(partial(refit, effort=effort))
            row.append(f"{model.report.log_likelihood:.5f} in {milliseconds(seconds)}")
        yield row


def moment_matching() -> Rows:
    for seed in range(3):
        x = 2 / np.random.default_rng(seed).gamma(1.5, size=1_000_000)
        free = fit_hyper_erlang(x).logpdf(x).mean()
        for strategy in ("adjust", "grow", "auto"):
            fit = partial(fit_hyper_erlang, x, match_moments=True, moment_strategy=strategy)
            seconds, model = timed(fit, repeat=2)
            error = max(abs(model.moment(k) / (x**k).mean() - 1) for k in (1, 2, 3))
            cost = free - model.logpdf(x).mean()
            yield [seed, strategy, f"{error:.0e}", f"{cost:.5f}", milliseconds(seconds)]


def beside_butools(traces: dict[str, Floats]) -> Rows:
    try:
        from line_solver.lib.thirdparty.butools.fitting import PHFromTrace
    except ImportError as error:
        print(f"skipped: BuTools cannot be imported ({error}); install streamfit[bench]")
        return
    for name, x in traces.items():
        seconds, model = timed(partial(fit_hyper_erlang, x, 10), repeat=5)
        theirs, (_, _, likelihood) = timed(partial(PHFromTrace, x, 10), repeat=1)
        ours = [f"{model.logpdf(x).mean():.5f}", milliseconds(seconds)]
        yield [name, *ours, f"{likelihood:.5f}", f"{theirs:.1f} s", f"{theirs / seconds:,.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description="Benchmark hyper-Erlang fitting.")
    peers = parser.add_mutually_exclusive_group()
    peers.add_argument("--all-gaps", action="store_true", help="BuTools on all of Bellcore too")
    peers.add_argument("--no-peers", action="store_true", help="leave BuTools out")
    arguments = parser.parse_args()
    traces = load_traces()
    header = ["Trace", "States", "Log-likelihood", "Over the best known", "Time"]
    print_table("Hyper-Erlang: default search", header, likelihoods(traces))
    some = {name: traces[name] for name in ("pareto-ii", "matrix-exp", BELLCORE) if name in traces}
    print_table("Hyper-Erlang: strategies at 20 states", ["Search", *some], strategies(some))
    header = ["Trace", "Warm", "Quick", "Full"]
    print_table("Hyper-Erlang: refits of a window at 10 states", header, refits(traces))
    header = ["Seed", "Strategy", "Largest moment error", "Likelihood given up", "Time"]
    print_table("Hyper-Erlang: moments of 1e6 Pareto-II samples", header, moment_matching())
    if not arguments.no_peers:
        chosen = {name: x for name, x in traces.items() if arguments.all_gaps or name != BELLCORE}
        header = ["Trace", "streamfit", "Time", "BuTools", "Time", "Times faster"]
        print_table("Hyper-Erlang: 10 states, beside BuTools", header, beside_butools(chosen))


if __name__ == "__main__":
    main()
