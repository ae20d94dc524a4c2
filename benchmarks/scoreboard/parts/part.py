"""What a part of the scoreboard consists of."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from benchmarks.scoreboard.series import Origins, Run, Series

Row: TypeAlias = dict[str, float | str]
"""By the columns' keys. NaN is a figure that these series cannot give."""


class Column(NamedTuple):
    key: str
    title: str
    format: str = ""


@dataclass(frozen=True)
class Part:
    name: str
    title: str
    columns: Sequence[Column]
    score: Callable[[Sequence[Run]], Row]
    """The row of any runs together, be they a set's, one series' or a total's."""
    origins: Callable[[Series], Origins] = lambda series: {}
    """The forecasts that `score` needs."""
    unit: Callable[[Series], str] = lambda series: series.name
    """Names the least that can be scored alone."""
    totals: Mapping[str, Callable[[Series], bool]] = field(default_factory=dict)
    """Rows across the sets, and which series each takes."""
