"""Pages held against labelled incidents."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from benchmarks.scoreboard.series import MINUTE, WEEK, Floats, Ints, Series

_ONE_PAGE = 30 * MINUTE
_LONG_INCIDENT = 30 * MINUTE


@dataclass(frozen=True)
class Tally:
    """What the pages of one series, or of many, came to."""

    delays: tuple[float, ...]
    """For each incident, the seconds from its start to its first page; infinite with none."""
    lengths: tuple[float, ...]
    """The seconds that each incident lasted."""
    right_pages: int
    false_pages: int
    weeks: float

    @classmethod
    def total(cls, tallies: Iterable["Tally"]) -> "Tally":
        tallies = list(tallies)
        return cls(
            delays=tuple(delay for tally in tallies for delay in tally.delays),
            lengths=tuple(length for tally in tallies for length in tally.lengths),
            right_pages=sum(tally.right_pages for tally in tallies),
            false_pages=sum(tally.false_pages for tally in tallies),
            weeks=sum(tally.weeks for tally in tallies),
        )

    @property
    def incidents(self) -> int:
        return len(self.delays)

    @property
    def found(self) -> float:
        return _share_found(self.delays)

    @property
    def long_found(self) -> float:
        pairs = zip(self.delays, self.lengths, strict=True)
        return _share_found([delay for delay, length in pairs if length >= _LONG_INCIDENT])

    @property
    def median_minutes(self) -> float:
        """The delay of the incidents that were found."""
        delays = [delay for delay in self.delays if delay < math.inf]
        return float(np.median(delays)) / MINUTE if delays else math.nan

    @property
    def false_a_week(self) -> float:
        return self.false_pages / self.weeks if self.weeks else math.nan

    @property
    def f1(self) -> float:
        """The harmonic mean of the shares of incidents found and of pages that were right."""
        if not self.right_pages:
            return 0.0 if self.incidents else math.nan
        precision = self.right_pages / (self.right_pages + self.false_pages)
        return 2 * self.found * precision / (self.found + precision)


def match(series: Series, pages: Floats, first: int, grace: int) -> Tally:
    """Score the sorted times of pages from the row `first` on.

    An incident is a run of labels. A page finds it from within, or up to `grace` rows after.
    """
    times, interval = series.times, series.interval
    pages = pages[pages >= times[first]]
    is_right = np.zeros(pages.size, bool)
    delays, lengths = [], []
    for start, last in series.labelled_runs(first):
        finds = (times[start] <= pages) & (pages <= times[min(last + grace, times.size - 1)])
        is_right |= finds
        delays.append(float(pages[finds][0] - times[start]) if finds.any() else math.inf)
        lengths.append((last + 1 - start) * interval)
    right = np.unique(_page_numbers(pages)[is_right]).size
    weeks = float(times[-1] - times[first]) / WEEK
    return Tally(tuple(delays), tuple(lengths), right, count_pages(pages) - right, weeks)


def count_pages(pages: Floats) -> int:
    """Pages under 30 minutes apart are one."""
    return np.unique(_page_numbers(pages)).size


def _page_numbers(pages: Floats) -> Ints:
    return np.cumsum(np.diff(pages, prepend=-np.inf) >= _ONE_PAGE)


def _share_found(delays: Iterable[float]) -> float:
    found = [delay < math.inf for delay in delays]
    return sum(found) / len(found) if found else math.nan
