"""Time series inside JSON, as monitoring systems return them.

A series is known by its shape, at any depth: an object that holds points, and beside them the
name and the tags that tell it from the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from streamfit.ingest.files.cells import may_be_time
from streamfit.ingest.formats.paths import as_text, lookup

_DEEPEST = 8
_NAMES = ("metric.__name__", "tags.name", "target", "name", "label", "metric", "id")
_TAGS = ("metric", "tags", "labels", "metric.labels")
_POINTS = ("values", "datapoints", "pointlist", "points", "dps", "data")


@dataclass
class Series:
    """One series. The first of its columns is the time."""

    name: str
    tags: dict[str, str]
    columns: Sequence[str]
    points: Sequence[Sequence[Any]]
    query: str | None
    """The id of the query that gave it, where the reply tells."""


def find_series(node: Any, depth: int = 0) -> Iterator[Series]:
    """The series in a document, in order."""
    if type(node) is dict and (series := _as_series(node)):
        yield series
    elif type(node) in (dict, list) and depth < _DEEPEST:
        for child in node.values() if type(node) is dict else node:
            yield from find_series(child, depth + 1)


def _as_series(node: dict[str, Any]) -> Series | None:
    node = {key.lower(): child for key, child in node.items()}
    columns, points = _points(node)
    if not points:
        return None
    fields = lookup(node, "schema.fields.1")
    about = node | (fields if type(fields) is dict else {})
    name = next((text for path in _NAMES if type(text := lookup(about, path)) is str), "")
    tags = {
        key: tag
        for path in _TAGS
        if type(found := lookup(about, path)) is dict
        for key, tag in found.items()
        if type(tag) is str and tag and (key, tag) not in (("__name__", name), ("name", name))
    }
    # Graphite's `name` tag is the bare path, which two functions of one path share.
    if type(target := node.get("target")) is str:
        name = target.partition(";")[0] if target.startswith(f"{name};") else target
    return Series(name, tags, columns, points, as_text(node.get("id")))


def _points(node: dict[str, Any]) -> tuple[Sequence[str], Sequence[Sequence[Any]]]:
    pair = ("time", "value")
    times, values = node.get("timestamps"), node.get("values")
    if type(lookup(node, "schema.fields")) is list:  # a frame of Grafana's
        times, values = lookup(node, "data.values.0"), lookup(node, "data.values.1")
    if type(times) is type(values) is list and len(times) == len(values):  # CloudWatch
        return pair, list(zip(times, values, strict=True))
    if "metric" in node and _is_point(node.get("value")):  # an instant query of Prometheus's
        return pair, [node["value"]]
    for key in _POINTS:
        points = node.get(key)
        if key == "dps" and type(points) is dict:  # OpenTSDB
            return pair, list(points.items())
        if type(points) is not list or not points or any(type(p) is not list for p in points):
            continue
        names = node.get("columns") or node.get("labels")
        if type(names) is list and len(names) == len(points[0]) > 1:  # InfluxDB, Netdata
            if _is_time(points[0][0]) or names[0] == "time":
                return ["time", *(as_text(name) or "" for name in names[1:])], points
        elif len(points[0]) == 2:
            value_first = key == "datapoints" and _is_time(points[0][1])  # Graphite
            if value_first or _is_time(points[0][0]) or "metric" in node:
                return pair, [point[::-1] for point in points] if value_first else points
    return pair, []


def _is_point(node: Any) -> bool:
    return type(node) is list and len(node) == 2 and _is_time(node[0])


def _is_time(node: Any) -> bool:
    return type(node) is str and may_be_time(node)
