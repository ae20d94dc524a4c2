"""Triplings put into a real trace whose feed drops out every day."""

from collections.abc import Iterator

import numpy as np

from benchmarks.scoreboard.series import DAY, HOUR, MINUTE, WEEK, Series

_TRIALS = 40
_HISTORY = 2 * WEEK
_SHORTEST_DROPOUT, _LONGEST_DROPOUT = 3 * MINUTE, 20 * MINUTE


def triplings(trace: Series, last_ordinary_day: int) -> Iterator[Series]:
    """Each trial is two weeks of the trace, and then a labelled hour of three times its level.

    Once a day the values are zero for some minutes. That never happens in the labelled hour or
    the one before, where a page for the dropout would pass for one for the tripling.
    """
    clock = trace.times - trace.times[0]
    starts = np.linspace(_HISTORY, last_ordinary_day * DAY - HOUR, _TRIALS) // MINUTE * MINUTE
    for trial, start in enumerate(starts[starts + HOUR <= clock[-1]]):
        rows = (start - _HISTORY <= clock) & (clock < start + HOUR)
        since, rng = clock[rows] - start, np.random.default_rng(trial)
        values = trace.values[rows] * np.where(since >= 0, 3, 1)
        for day in range(-_HISTORY, 0, DAY):
            length = rng.uniform(_SHORTEST_DROPOUT, _LONGEST_DROPOUT)
            begins = day + rng.uniform(0, DAY - HOUR - length)
            values[(begins <= since) & (since < begins + length)] = 0
        yield Series(f"trial{trial}", trace.times[rows], values, (since >= 0).astype(int))
