"""Notices a column of values that holds several series, which no one model describes."""

import itertools
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from streamfit.ingest.files.cells import CellType, words
from streamfit.ingest.files.layout import is_unit
from streamfit.ingest.files.table import Table
from streamfit.types import Floats, Ints, Kind

_Cells: TypeAlias = Sequence[str]

_NAMES_OF_METRICS = {
    *("metric", "metric name", "measurement", "measure name", "field", "series", "variable"),
    *("kpi", "counter name"),
}
_FEWEST_ROWS = 6


def series_columns(
    table: Table,
    types: Sequence[CellType],
    free: Sequence[int],
    kind: Kind,
    column: int,
    values: Floats,
    times: Ints | None,
) -> list[int]:
    """Those of the `free` columns that tell several series apart in the sample.

    Requests of several methods or routes are one population, so it takes more than a column of
    labels: a name such as `metric`, or rates that share their times or take turns.
    """
    rows = np.flatnonzero(np.isfinite(values)).tolist()
    columns = {i: [table.sample[i][row] for row in rows] for i in free}
    keys = {i: cells for i, cells in columns.items() if 1 < len(set(cells)) <= len(rows) / 2}
    if len(rows) < _FEWEST_ROWS:
        return []
    named = [i for i in keys if types[i] == "text" and _names_a_metric(table.names[i])]
    # A unit can also be a service or a department.
    units = [i for i in keys if words(table.names[i])[-1:] in (["unit"], ["units"])]
    named += [i for i in units if any(is_unit(cell) for cell in set(keys[i]) if cell)]
    values = values[rows]
    texts = [i for i in keys if types[i] == "text"]
    # A name that says nothing of what is measured leaves that to another column. One series of
    # rates can lie apart too, by day and by night, so there the column must be a name or an id.
    if words(table.names[column])[-1:] in (["value"], ["val"]):
        ids = [i for i in keys if table.names[i].casefold().endswith(("name", "key", "id"))]
        named += [i for i in (ids if kind == "rate" else texts) if _lie_apart(keys[i], values)]
    if kind != "rate":
        return named[:1]
    clock = None if times is None else times[rows]
    if clock is not None and len(set(clock.tolist())) < 0.75 * len(rows):
        order = sorted(keys, key=lambda i: (i not in named, types[i] != "text", "" in keys[i]))
        order = [i for i in order if types[i] == "text" or all(map(str.isdigit, keys[i]))]
        return _making_times_unique(clock, {i: keys[i] for i in order}) or named[:1]
    return named[:1] or [i for i in texts if _take_turns(keys[i], values, clock)][:1]


def _names_a_metric(name: str) -> bool:
    last = name.rpartition(".")[2]
    return last == "__name__" or " ".join(words(last)) in _NAMES_OF_METRICS


def _making_times_unique(clock: Ints, keys: dict[int, _Cells]) -> list[int]:
    """A few columns that, with the time, tell every row from the others."""
    chosen: list[int] = []

    def distinct(columns: list[int]) -> int:
        return len(set(zip(clock.tolist(), *(keys[i] for i in columns), strict=True)))

    while keys and len(chosen) < 4:
        chosen.append(max(keys, key=lambda i: distinct([*chosen, i])))
        if distinct(chosen) >= 0.98 * clock.size:
            series = len(set(zip(*(keys[i] for i in chosen), strict=True)))
            # Any column of many values makes rows unique, but it makes more series than times hold.
            most = int(np.unique(clock, return_counts=True)[1].max())
            return chosen if series <= 2 * most else []
    return []


def _take_turns(cells: _Cells, values: Floats, clock: Ints | None) -> bool:
    """Whether the labels come round in a fixed order, each with a clock or a range of its own."""
    count = len(set(cells))
    if len(cells) < 3 * count or list(cells[count:]) != list(cells[:-count]):
        return False
    if clock is not None:
        steps = np.abs(np.diff(clock))
        if steps.max() > 1.5 * steps.min():
            rounds = np.abs(clock[count:] - clock[:-count])
            return bool(np.median(rounds) < 1.1 * rounds.min())
    # Seven or twelve labels are the days of the week, or the months, of one series.
    return count not in (7, 12) and _lie_apart(cells, values, 1)


def _lie_apart(cells: _Cells, values: Floats, factor: float = 3) -> bool:
    """Whether all the values of one label are this many times those of the next."""
    labels = np.array(cells)
    groups = [group for label in set(cells) if (group := values[labels == label]).size > 2]
    ranges = sorted((group.min(), group.max()) for group in groups)
    return any(factor * low[1] < high[0] for low, high in itertools.pairwise(ranges))


def template(table: Table, columns: Sequence[int]) -> str:
    """The flag that makes a stream of each series."""
    return "--stream '" + ".".join(f"{{{table.names[i] or i + 1}}}" for i in columns) + "'"
