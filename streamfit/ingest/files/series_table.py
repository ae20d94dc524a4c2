"""Named series with tags as one table, of which each series makes a stream."""

from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

from streamfit.ingest.files.table import Block, Roles, Table, table_of_records
from streamfit.ingest.formats.paths import as_text
from streamfit.ingest.labels import Labels, clean_labels

_SERIES = "$series"

Point: TypeAlias = tuple[Mapping[str, str], Mapping[str, Any]]
"""What its series is called and tagged, which the points share, and the point's own cells."""


def series_cells(name: str, tags: dict[str, str], labels: dict[str, Labels]) -> dict[str, str]:
    """The cells that all points of a series share. Its labels are entered in `labels`.

    Its stream is named as StatsD's and InfluxDB's are: `name,tag=value`.
    """
    stream = "_".join(f"{name}{as_text(tags)}".split())
    if tags:
        labels[stream] = clean_labels(tags)
    return {"name": name, **tags, _SERIES: stream}


def series_table(blocks: Iterator[Block[Point]], labels: dict[str, Labels], format_: str) -> Table:
    """The table of these points. Its columns are those that the first block has."""
    first = next(blocks, [])
    columns = list(dict.fromkeys(key for _, (_, cells) in first for key in cells))
    tags = list(dict.fromkeys(key for _, (about, _) in first for key in about))
    tags = [key for key in tags if key not in columns]

    def column(points: list[Point], name: str) -> list[str]:
        side = int(name in columns)
        return [as_text(point[side].get(name)) or "" for point in points]

    table = table_of_records(first, blocks, columns + tags, column, format_)
    time = "time" if "time" in columns else None
    table.roles = Roles("rate", time=time, series=_SERIES, tags=tuple(tags))
    table.labels = labels
    return table
