"""Named series with tags as one table, of which each series makes a stream."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from streamfit.ingest.files.table import Block, Roles, Table, table_of_records
from streamfit.ingest.formats.paths import as_text
from streamfit.ingest.labels import Labels, clean_labels

SERIES = "$series"

Point: TypeAlias = tuple[Mapping[str, str], Mapping[str, Any]]
"""What its series is called and tagged, which the points share, and the point's own cells."""


class SeriesNames:
    """Names each series as StatsD's and InfluxDB's are named: `name,tag=value`."""

    def __init__(self, fallback: str) -> None:
        self._fallback = fallback
        self.labels: dict[str, Labels] = {}

    def about(self, name: str, tags: dict[str, str]) -> dict[str, str]:
        """The cells that all points of the series share."""
        name = name or self._fallback
        stream = "_".join(f"{name}{as_text(tags)}".split())
        if tags:
            self.labels[stream] = clean_labels(tags)
        return {"name": name, **tags, SERIES: stream}


def series_table(blocks: Iterator[Block[Point]], names: SeriesNames, format_: str) -> Table:
    """The table of these points. Its columns are those that the first block has."""
    first = next(blocks, [])
    columns = list(dict.fromkeys(key for _, (_, cells) in first for key in cells))
    tags = list(dict.fromkeys(key for _, (about, _) in first for key in about))
    tags = [key for key in tags if key not in columns]

    def column(points: list[Point], name: str) -> list[str]:
        side = int(name in columns)
        return [as_text(point[side].get(name)) or "" for point in points]

    table = table_of_records(itertools.chain([first], blocks), columns + tags, column)
    time = "time" if "time" in columns else None
    table.roles = Roles("rate", time=time, series=SERIES, tags=tuple(tags))
    table.format, table.labels = format_, names.labels
    return table
