"""The Numenta Anomaly Benchmark's score, under its standard profile."""

import math
from collections.abc import Sequence

import numpy as np

from benchmarks.scoreboard.parts.part import Column, Part, Row
from benchmarks.scoreboard.series import Event, Run, Series, times_of

_FALSE_ALARM = 0.11


def points(series: Series, events: Sequence[Event]) -> float:
    """A window earns up to 1, the more the earlier it is detected, and -1 if it is missed.

    A detection outside all windows costs 0.11, or less if it closely follows one.
    """
    windows = series.labelled_runs()
    rows = np.unique(series.times.searchsorted(times_of(events)))
    rows = rows[rows >= min(int(0.15 * series.times.size), 750)]
    total = 0.0
    for first, last in windows:
        inside = rows[(first <= rows) & (rows <= last)]
        if inside.size:
            total += math.tanh(2.5 * (last + 1 - inside[0]) / (last + 1 - first)) / math.tanh(2.5)
        else:
            total -= 1
    for row in rows:
        if not any(first <= row <= last for first, last in windows):
            past = [(row - last) / max(last - first, 1) for first, last in windows if last < row]
            total -= _FALSE_ALARM * (math.tanh(2.5 * past[-1]) if past else 1)
    return total


def score(runs: Sequence[Run]) -> Row:
    """100 is every window at its first row and nothing else, and 0 is no detection at all."""
    windows = sum(len(series.labelled_runs()) for series, _ in runs)
    of_both = sum(points(series, [*replay.pages, *replay.spikes]) for series, replay in runs)
    of_pages = sum(points(series, replay.pages) for series, replay in runs)

    def scaled(total: float) -> float:
        return 100 * (total + windows) / (2 * windows) if windows else math.nan

    return {"windows": windows, "with_spikes": scaled(of_both), "pages_alone": scaled(of_pages)}


NAB = Part(
    "nab",
    "NAB score",
    [
        Column("windows", "Windows"),
        Column("with_spikes", "Pages and spikes", ".1f"),
        Column("pages_alone", "Pages alone", ".1f"),
    ],
    score,
)
