"""Phase-type fits: likelihood beside the hyper-Erlang, and how far the tail is followed."""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from benchmarks.harness import SYNTHETIC, load_trace, print_table, timed
from streamfit.fitting.hyper_erlang.fit import fit_hyper_erlang
from streamfit.fitting.phase_type.fit import fit_phase_type

Row = list[object]

SAMPLES = 1_000_000
LEAST_SURVIVAL = 1e-4


def likelihood_rows() -> Iterator[Row]:
    for name in SYNTHETIC:
        x = load_trace(f"benchmark/{name}.txt")
        if x is None:
            return
        row: Row = [name]
        for phases in (5, 10, 20):
            seconds, model = timed(lambda x=x, n=phases: fit_phase_type(x, n), repeat=1)
            ours = model.logpdf(x).mean()
            gain = round(ours - fit_hyper_erlang(x, phases).logpdf(x).mean(), 9) + 0.0
            row.append(f"{ours:.5f} ({gain:+.5f}) in {seconds:.1f} s")
        yield row


def tail_rows() -> Iterator[Row]:
    """The largest factor between the model's survival and the true one."""
    pareto, times = stats.lomax(1.5, scale=2), np.geomspace(0.01, 1e9, 1000)
    cases = [("Pareto-II", pareto.rvs(SAMPLES, random_state=1), times, pareto.sf(times), None)]
    steps = np.unique(np.ceil(times))
    for decay in (0.5, 1.0, 1.5):
        x = stats.zipf(1 + decay).rvs(SAMPLES, random_state=1)
        survival = special.zeta(1 + decay, steps + 1) / special.zeta(1 + decay)
        cases.append((f"zeta, a = {decay}, discrete", x, steps, survival, 1.0))
    for name, x, points, survival, step in cases:
        row: Row = [name]
        judged = survival >= LEAST_SURVIVAL
        for phases, tail, fitted in ((6, 3, False), (8, 4, False), (10, 6, False), (10, 6, True)):
            model = fit_phase_type(x, phases, tail_phases=tail, pareto_tail=fitted, discrete=step)
            ratios = model.sf(points[judged]) / survival[judged]
            row.append(f"{max(ratios.max(), 1 / ratios.min()):.2f}")
        yield row


def main() -> None:
    fit_phase_type([1.0, 2.0, 3.0], 2)
    print_table(
        "Phase type: log-likelihood a sample (and its gain over the hyper-Erlang)",
        ["Trace", "5 states", "10 states", "20 states"],
        likelihood_rows(),
    )
    print_table(
        "Phase type: worst factor in the survival down to 1e-4, from 1e6 samples",
        ["Samples", "6 states, 3 of the tail", "8, 4", "10, 6", "10, 6, Pareto tail"],
        tail_rows(),
    )


if __name__ == "__main__":
    main()
