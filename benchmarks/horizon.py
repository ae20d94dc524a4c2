"""Capacity one interval ahead: what the advice loses and costs on the traffic that then comes.

`python -m benchmarks.horizon` runs the three main cases; `all`, or some names, runs those.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from benchmarks.clock_traces import web_sites
from benchmarks.harness import load_trace, print_table, read_series, trace_path
from streamfit.analysis.backtest import Backtest
from streamfit.analysis.plans import Adviser, score_plans
from streamfit.capacity.question import Question
from streamfit.config.streams import StreamSettings
from streamfit.forecast.calendar import DAY
from streamfit.ingest.batch import Samples


class Case(NamedTuple):
    trace: str
    days: tuple[float, float, float]
    """Where the stream starts, where the scoring starts, and the end."""
    horizon: float = 1800.0
    latency: bool = False
    """A pool with lognormal service times, in place of one server with 50 places."""
    seed: int = 0


_BELLCORE = 0, 300 / DAY, 1
CASES = {
    "nasa": Case("NASA", (0, 2, 12)),
    "cup": Case("World Cup", (50, 52, 62)),
    "bellcore": Case("Bellcore", _BELLCORE, 60),
    "nasa-latency": Case("NASA", (0, 2, 12), latency=True),
    "cup-latency": Case("World Cup", (50, 52, 62), latency=True),
    "bellcore-latency": Case("Bellcore", _BELLCORE, 60, latency=True),
    "nasa-cold": Case("NASA", (2, 2, 12), seed=1),
    "cup-cold": Case("World Cup", (52, 52, 62), seed=1),
    "nasa-later": Case("NASA", (44, 46, 56), seed=2),
    "cup-earlier": Case("World Cup", (36, 38, 48), seed=2),
    "cup-later": Case("World Cup", (64, 66, 76), seed=2),
    "cup-5m": Case("World Cup", (55, 56, 58), 300, seed=3),
    "nasa-6h": Case("NASA", (31, 35, 58), 6 * 3600, seed=3),
    "taxi": Case("taxi-demand.csv", (0, 14, 120), 6 * 3600),
    "elb": Case("elb-requests.csv", (0, 2, 14), 3600),
}
_SERVERS = 20
"""A pool's service times are scaled so that the whole trace keeps this many busy."""


def samples_of(case: Case) -> Samples | None:
    rng, (first, _, last) = np.random.default_rng(case.seed), case.days
    if case.trace == "Bellcore":
        gaps = load_trace("bellcore-gaps.txt.gz")
        return None if gaps is None else Samples("trace", "gap", gaps, 1)
    if case.trace.endswith(".csv"):
        if not (path := trace_path(case.trace)):
            return None
        times, values = read_series(path)
        kept = times < times[0] + last * DAY
        return Samples("trace", "rate", values[kept], 1, at=times[kept])
    for site in web_sites():
        if site.name == case.trace:
            site = replace(site, share_of_arrivals=1.0 if site.name == "NASA" else 0.003)
            start, end = (int(day * DAY) // site.step for day in (first, last))
            times = site.samples(site.counts[start:end], start, 0, rng)[2]
            return Samples("trace", "time", (times * 1e9).astype(np.int64), 1)
    return None


def run(name: str) -> Iterator[list[str]]:
    case = CASES[name]
    if (samples := samples_of(case)) is None:
        return
    question = Question(0 if samples.kind == "rate" else 50, target_loss=0.01)
    if case.latency:
        gap = (
            samples.values.mean() if samples.kind == "gap" else np.diff(samples.values).mean() / 1e9
        )
        took = np.random.default_rng(case.seed).lognormal(-0.125, 0.5, len(samples.values))
        samples.took = took * gap * _SERVERS
        question = Question(target_latency=2 * float(np.quantile(samples.took, 0.99)))
    test, started = Backtest(samples, StreamSettings()), time.process_time()
    adviser = Adviser(replace(question, horizon=case.horizon))
    assert test.times is not None
    since = test.times[0] + (case.days[1] - case.days[0]) * DAY - case.horizon / 2
    rows = test.rows(
        case.horizon, [lambda s, at, to: adviser.rows(s, at, to) if at >= since else ()]
    )
    score = score_plans(test, adviser, [row for row in rows if row["type"] == "plan"])
    assert score
    cells = [
        f"{result.late if case.latency else result.loss:.2%} at {result.cost:.2f}"
        for result in score.by_rule.values()
    ]
    yield [name, str(score.intervals), *cells, f"{time.process_time() - started:.0f} s"]


def main() -> None:
    names = list(CASES) if sys.argv[1:] == ["all"] else sys.argv[1:] or list(CASES)[:3]
    print_table(
        "Sized one interval ahead for 1% lost, or late; at so many times hindsight's capacity",
        ("Case", "Intervals", "streamfit", "Last rate / 0.7", "Hindsight", "CPU"),
        (row for name in names for row in run(name)),
    )


if __name__ == "__main__":
    main()
