"""False alarms, delays and real traces, beside river's detectors: `python -m benchmarks.drift`."""

import argparse
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from benchmarks.drift_streams import DAY, SHIFTS, STEADY, ar1, daily_cycle, fractional_noise
from benchmarks.harness import load_trace, print_table, read_series, trace_path
from streamfit.drift.detector import DriftDetector
from streamfit.drift.event import DriftEvent
from streamfit.drift.settings import DriftSettings
from streamfit.types import Floats, Kind

STEADY_SAMPLES = 4_000_000
BEFORE_CHANGE = 40_000
PEER_SEEDS = 3
CLOCKED_SEEDS = 10

Peers = dict[str, tuple[Callable[[], Any], int]]


def ours(values: Floats, kind: Kind = "gap") -> list[DriftEvent]:
    return DriftDetector(DriftSettings(), kind).update(values)


def river_peers() -> Peers:
    """Each detector at its defaults, with the number of steady samples that it is given."""
    try:
        from river import drift
    except ImportError:
        print("skipped: river is not installed\n")
        return {}
    return {
        "ADWIN": (drift.ADWIN, 200_000),
        "Page-Hinkley": (drift.PageHinkley, 200_000),
        "KSWIN": (lambda: drift.KSWIN(seed=1), 5000),
    }


def peer_alarms(make: Callable[[], Any], values: Floats) -> list[int]:
    """The counts of samples at which a river detector raises an alarm."""
    detector, alarms = make(), []
    for count, value in enumerate(values.tolist(), 1):
        detector.update(value)
        if detector.drift_detected:
            alarms.append(count)
    return alarms


def false_alarms(peers: Peers, seed: int) -> Iterator[list[object]]:
    for index, (name, (kind, source)) in enumerate(STEADY.items()):
        values = source(np.random.default_rng([seed, index]), STEADY_SAMPLES)
        theirs = (len(peer_alarms(make, values[:n])) * 1e6 / n for make, n in peers.values())
        rate = len(ours(values, kind)) * 1e6 / values.size
        yield [name, f"{rate:g}", *(f"{rate:,.0f}" for rate in theirs)]


def changes(peers: Peers, seed: int, seeds: int) -> Iterator[list[object]]:
    for index, (name, shift) in enumerate(SHIFTS.items()):
        rngs = (np.random.default_rng([seed, index, run, 1]) for run in range(seeds))
        runs = [shift.draw(rng, BEFORE_CHANGE, 10_000) for rng in rngs]
        found = [ours(values) for values in runs]
        later = [[event for event in events if event.sample > BEFORE_CHANGE] for events in found]
        delays = [events[0].sample - BEFORE_CHANGE if events else np.inf for events in later]
        yield [
            name,
            f"{sum(delay <= shift.deadline for delay in delays)} in {shift.deadline:,}",
            f"{np.median(delays):,.0f}",
            sum(events[0].aspect == shift.aspect for events in later if events),
            sum(map(len, found)) - sum(map(bool, later)),
            *(_peer_changes(make, runs[:PEER_SEEDS], shift.deadline) for make, _ in peers.values()),
        ]


def _peer_changes(make: Callable[[], Any], runs: list[Floats], deadline: int) -> str:
    """Mean alarms in 2,000 samples before the change, and until the deadline after it."""
    lead = 2000
    parts = (values[BEFORE_CHANGE - lead : BEFORE_CHANGE + deadline] for values in runs)
    alarms = np.array([alarm for part in parts for alarm in peer_alarms(make, part)])
    return f"{np.sum(alarms <= lead) / len(runs):.1f} / {np.sum(alarms > lead) / len(runs):.1f}"


def slow_streams(seed: int, seeds: int) -> Iterator[list[object]]:
    """A change of level after only 300 samples."""
    factors = np.repeat([0, 1], [300, 600])
    cases: dict[str, tuple[Kind, Callable[[np.random.Generator], Floats]]] = {
        "rate 100 to 130, sd 10": ("rate", lambda rng: rng.normal(100 + 30 * factors, 10)),
        "the same to 140, AR(1) 0.7": (
            "rate",
            lambda rng: 100 + 40 * factors + 10 * ar1(rng, factors.size, 0.7),
        ),
        "exponential durations, 3x": ("duration", lambda rng: rng.exponential(3.0**factors)),
        "exponential gaps, 3x": ("gap", lambda rng: rng.exponential(3.0**factors)),
    }
    for name, (kind, source) in cases.items():
        found = (ours(source(np.random.default_rng([seed, run])), kind) for run in range(seeds))
        delays = [events[0].sample - 300 for events in found if events and events[0].sample > 300]
        yield [name, len(delays), f"{np.median(delays):.0f}"]


def seasonal_false_alarms(seed: int) -> Iterator[list[object]]:
    at, rng = np.arange(0, 200 * DAY, 300), np.random.default_rng(seed)
    noises = {
        "independent": rng.standard_normal(at.size),
        "AR(1) 0.95": ar1(rng, at.size, 0.95),
        "H = 0.8": fractional_noise(rng, at.size),
    }
    for name, noise in noises.items():
        detector = DriftDetector(DriftSettings(), "rate")
        events = detector.update(daily_cycle(at) * np.exp(0.1 * noise), at)
        yield [name, sum((event.at or 0) > 2 * DAY for event in events)]


def on_the_clock(values: Floats, kind: Kind, cycle: bool, mean: float) -> list[DriftEvent]:
    """The events from the third day on, at a sample a second, perhaps under the daily cycle."""
    if kind == "rate":
        at = np.arange(values.size, dtype=float)
        values = values * daily_cycle(at) if cycle else values
    else:
        at = np.cumsum(values / mean)
        if cycle:
            grid = np.arange(0, at[-1] + 2 * DAY, 10.0)
            at = np.interp(at, np.cumsum(daily_cycle(grid) / 100), grid)
        values = np.diff(at, prepend=0)
    events = DriftDetector(DriftSettings(), kind).update(values, at)
    return [event for event in events if (event.at or 0) > 2 * DAY]


def clocked_false_alarms(seed: int) -> Iterator[list[object]]:
    for index, (name, (kind, source)) in enumerate(STEADY.items()):
        values = source(np.random.default_rng([seed, index]), STEADY_SAMPLES // 2)
        counts = (len(on_the_clock(values, kind, cycle, values.mean())) for cycle in (False, True))
        yield [name, *counts]


def clocked_changes(seed: int, seeds: int) -> Iterator[list[object]]:
    for index, (name, shift) in enumerate(SHIFTS.items()):
        found = np.zeros((2, 2), int)
        for run in range(seeds):
            before = int(DAY * (5 + run / seeds))
            values = shift.draw(np.random.default_rng([seed, index, run, 2]), before, 60_000)
            for cycle in (False, True):
                events = on_the_clock(values, "gap", cycle, values[:before].mean())
                delays = [event.sample - before for event in events if event.sample > before]
                found[int(cycle)] += bool(delays) and delays[0] <= shift.deadline, bool(delays)
        yield [name, *(f"{in_time}, {at_all}" for in_time, at_all in found)]


def unlabelled() -> Iterator[list[object]]:
    azure = trace_path("azure-llm-requests.csv")
    traces = {
        "Bellcore": load_trace("bellcore-gaps.txt.gz"),
        "Azure": np.diff(read_series(azure)[0]) if azure else None,
    }
    for name, gaps in traces.items():
        if gaps is not None:
            yield [name, f"{gaps.size:,}", "; ".join(event.describe() for event in ours(gaps))]


def costs(peers: Peers) -> Iterator[list[object]]:
    values = np.random.default_rng(0).exponential(size=STEADY_SAMPLES)
    ours(values[:10_000])
    for size in (100_000, STEADY_SAMPLES):
        detector, start = DriftDetector(DriftSettings(), "gap"), time.process_time()
        for first in range(0, size, 4096):
            detector.update(values[first : min(first + 4096, size)])
        yield ["streamfit", f"{size:,}", f"{(time.process_time() - start) / size * 1e9:,.0f}"]
    for name, (make, size) in peers.items():
        start = time.process_time()
        peer_alarms(make, values[:size])
        yield [name, f"{size:,}", f"{(time.process_time() - start) / size * 1e9:,.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--seeds", type=int, default=100, help="runs of each change")
    parser.add_argument("--no-peers", action="store_true")
    options = parser.parse_args()
    peers = {} if options.no_peers else river_peers()
    print_table(
        "False alarms per 1e6 steady samples",
        ["Stream", "streamfit", *peers],
        false_alarms(peers, options.seed),
    )
    print_table(
        f"Changes, of {options.seeds} runs (river: alarms a run, before / after)",
        ["Change", "Found", "Median delay", "Right aspect", "Other events", *peers],
        changes(peers, options.seed, options.seeds),
    )
    print_table(
        f"A change after 300 samples, of {options.seeds} runs",
        ["Change", "Found", "Median delay"],
        slow_streams(options.seed, options.seeds),
    )
    print_table(
        "A steady daily cycle for 200 days, sampled every 5 minutes",
        ["10% noise", "False alarms"],
        seasonal_false_alarms(options.seed),
    )
    sides = ["No cycle", "Under a daily cycle"]
    title = "On the clock: false alarms in 21 days"
    print_table(title, ["Stream", *sides], clocked_false_alarms(options.seed))
    title = f"On the clock: of {CLOCKED_SEEDS} changes on day 6, those found in time, and at all"
    print_table(title, ["Change", *sides], clocked_changes(options.seed, CLOCKED_SEEDS))
    print_table("Bursty traces", ["Trace", "Gaps", "Events"], unlabelled())
    print_table("Cost", ["Detector", "Samples", "ns a sample"], costs(peers))


if __name__ == "__main__":
    main()
