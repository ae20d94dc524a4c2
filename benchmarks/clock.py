"""Changes put into real traffic, with default settings: `python -m benchmarks.clock`."""

import copy
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.clock_traces import Counts, web_sites
from benchmarks.harness import print_table
from streamfit.drift.detector import DriftDetector
from streamfit.drift.settings import DriftSettings
from streamfit.forecast.calendar import DAY, HOUR, MINUTE
from streamfit.types import Floats, Kind

_INTERVALS = {"arrivals": 0, "1 s": 1, "10 s": 10, "1 min": 60, "5 min": 300}
_BETWEEN_TRIALS = 587 * MINUTE
_BEFORE = 125 * MINUTE


def _after_a_spike(factor: float) -> Callable[[Floats], Floats]:
    return lambda t: np.where(t >= 0, factor, np.where(abs(t + 7050) <= 150, 50, 1))


CHANGES: dict[str, tuple[Callable[[Floats], Floats], float]] = {
    "3x, 1 h": (lambda t: np.where(t >= 0, 3, 1), HOUR),
    "2x, 2 h": (lambda t: np.where(t >= 0, 2, 1), 2 * HOUR),
    "outage, 15 min": (lambda t: (t < 0) | (t >= 10 * MINUTE), 15 * MINUTE),
    "3x after a spike": (_after_a_spike(3), HOUR),
    "2x after a spike": (_after_a_spike(2), 2 * HOUR),
    "half, 2 h": (lambda t: np.where(t >= 0, 0.5, 1), 2 * HOUR),
    "ramp to 2x, 6 h": (lambda t: 1 + np.clip(t / (6 * HOUR), 0, 1), 6 * HOUR),
}
"""The factor by seconds since the change, and the time within which it must be raised."""


def _trial(
    site: Counts, detector: DriftDetector, first: int, start: float, interval: int, change: str
) -> bool:
    """Whether a copy of the detector, which stands at the step `first`, raises the change."""
    factor, deadline = CHANGES[change]
    since = np.arange(first * site.step - start, deadline + 10 * MINUTE, site.step)
    counts = site.counts[first : first + since.size] * factor(since)
    _, values, at = site.samples(counts, first, interval, np.random.default_rng(first))
    twin = DriftDetector(DriftSettings(), detector.forecaster.kind)
    twin.load_state(copy.deepcopy(detector.state()))
    # A count is stamped with the start of its interval, and is known at the end.
    known = [(event.at or 0) + interval - site.start - start for event in twin.update(values, at)]
    return any(0 <= time <= deadline for time in known)


def _web(site: Counts, interval: int) -> list[object]:
    kind: Kind = "rate" if interval else "time"
    counts = site.counts[: int((site.ordinary[-1][1] + 0.5) * DAY / site.step)]
    _, values, at = site.samples(counts, 0, interval, np.random.default_rng(0))
    detector, done, days, trials = DriftDetector(DriftSettings(), kind), 0, [], []
    starts = [
        np.arange(a * DAY + _BEFORE, b * DAY - 7 * HOUR, _BETWEEN_TRIALS) for a, b in site.ordinary
    ]
    for start in [*np.concatenate(starts), None]:
        first = counts.size if start is None else int((start - _BEFORE) // 300 * 300 / site.step)
        until = int(at.searchsorted(site.start + first * site.step))
        events = detector.update(values[done:until], at[done:until])
        days, done = days + [((event.at or 0) - site.start) / DAY for event in events], until
        if start is not None:
            trials.append(
                [_trial(site, detector, first, start, interval, name) for name in CHANGES]
            )
    weekly = [7 * sum(a <= day < b for day in days) / (b - a) for a, b in site.ordinary]
    known = [any(a <= day < a + 0.5 for day in days) for a in (12.2, 28.1)]
    return [
        ", ".join(f"{rate:.1f}" for rate in weekly),
        f"{sum(known)} of 2" if site.name == "NASA" else "",
        len(trials),
        *(f"{share:.0%}" for share in np.mean(trials, axis=0)),
    ]


def web() -> Iterator[list[object]]:
    for site in web_sites():
        for name, interval in _INTERVALS.items():
            if interval % site.step == 0:
                yield [f"{site.name}, {name}", *_web(site, interval)]


def main() -> None:
    header = ["Trace", "Events a week", "Launch and outage", "Trials", *CHANGES]
    print_table("Ordinary days, and changes that were put into them", header, web())


if __name__ == "__main__":
    main()
