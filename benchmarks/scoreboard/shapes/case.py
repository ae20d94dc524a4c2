"""A generated series with the checks that say what is right for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from benchmarks.scoreboard.series import DAY, HOUR, WEEK, Floats, Origins, Replay, Run, Series

START = 1_741_564_800
"""Where a shape's clock starts: Monday 10 March 2025, at midnight UTC."""

LATE = 2 * WEEK
"""By this time a stream should have been learnt."""


class Verdict(NamedTuple):
    right: bool
    figure: str
    """What was measured, as a phrase."""


Check: TypeAlias = Callable[[Run], Verdict]


@dataclass(frozen=True)
class Case(Series):
    checks: Sequence[Check] = ()

    @classmethod
    def of(cls, clock: Floats, values: Floats, *checks: Check) -> "Case":
        """`clock` is in seconds since `START`, like all times that are given to checks."""
        return cls("shape", START + clock, np.asarray(values, float), checks=checks)

    @property
    def origins(self) -> Origins:
        """Once it is late: every hour for the next hour, and every day for the day and the week."""
        hours = np.arange(START + LATE, self.times[-1] - HOUR, HOUR, dtype=float)
        days = np.arange(START + LATE, self.times[-1] - WEEK, DAY, dtype=float)
        return {HOUR: hours, DAY: days, WEEK: days}

    def verdicts(self, replay: Replay) -> list[Verdict]:
        return [check(Run(self, replay)) for check in self.checks]
