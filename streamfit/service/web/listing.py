"""The list of streams: searched, sorted and paged."""

import functools
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

from streamfit.engine.document import timestamp
from streamfit.engine.panels import unit_of
from streamfit.engine.status import Status
from streamfit.errors import InputError
from streamfit.service.web.model_metrics import ModelSeries
from streamfit.types import Document

_PAGE, _LARGEST_PAGE = 100, 10_000
_MOST_LABELS = 200
_DRIFT_ORDER = {None: 0, "stable": 1, "learning": 2, "drifting": 3}
_SORT_KEYS = (
    "stream",
    "kind",
    "samples",
    "updated",
    "rate",
    "mean",
    "scv",
    "drift",
    "warnings",
    "level",
    "p99",
)


def page_of(
    statuses: list[tuple[Status, ModelSeries | None]],
    query: Mapping[str, str],
    labels: Iterable[str] = (),
) -> Document:
    """`labels` are those that a stream must have, each as NAME=VALUE."""
    offset, limit = _count(query, "offset", 0), min(_count(query, "limit", _PAGE), _LARGEST_PAGE)
    search, sort = query.get("search", "").casefold(), query.get("sort", "stream")
    key = sort.removeprefix("-")
    if key not in _SORT_KEYS:
        raise InputError(f"sort must be one of {', '.join(_SORT_KEYS)}, with - to reverse it")
    wanted = {_label(text) for text in labels}
    found = [entry for entry in statuses if _matches(entry[0], search, wanted)]
    rows = [_row(*entry) for entry in found]
    rows.sort(key=lambda row: row["stream"])
    rows.sort(key=functools.partial(_rank, key), reverse=sort != key)
    shown = rows[offset : offset + limit]
    for row in shown:
        row["updated"] = timestamp(row["updated"])
        row["unit"] = unit_of(row["stream"], row["kind"], row["labels"])
    drifting = sum(row["drift"] == "drifting" for row in rows)
    return {
        "total": len(rows),
        "drifting": drifting,
        "offset": offset,
        "limit": limit,
        "labels": _commonest(status for status, _ in found),
        "streams": shown,
    }


def _label(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise InputError("label must be like team=shop")
    return name, value


def _matches(status: Status, search: str, wanted: set[tuple[str, str]]) -> bool:
    if not wanted.issubset(status.labels):
        return False
    return search in status.stream.casefold() or any(
        search in f"{name}={value}".casefold() for name, value in status.labels
    )


def _commonest(statuses: Iterable[Status]) -> dict[str, dict[str, int]]:
    """By name and value, how many streams have each of the most common labels."""
    counts = Counter(label for status in statuses for label in status.labels)
    table: dict[str, dict[str, int]] = {}
    for (name, value), count in sorted(counts.most_common(_MOST_LABELS)):
        table.setdefault(name, {})[value] = count
    return table


def _row(status: Status, series: ModelSeries | None) -> Document:
    summary = series.summary if series else {}
    return {
        "stream": status.stream,
        "kind": status.kind,
        "labels": dict(status.labels),
        "samples": status.samples,
        "updated": status.last_seen,
        "rate": status.rate,
        "mean": summary.get("mean"),
        "p99": summary.get("quantiles", {}).get("0.99"),
        "scv": summary.get("scv"),
        "drift": status.drift,
        "level": status.present.level if status.present else None,
        "drift_events": status.drift_events,
        "warnings": series.warnings if series else 0,
    }


def _rank(key: str, row: Document) -> Any:
    return _DRIFT_ORDER[row[key]] if key == "drift" else (row[key] is not None, row[key] or 0)


def _count(query: Mapping[str, str], key: str, default: int) -> int:
    text = query.get(key, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError(f"{key} must be a whole number")
    return int(text)
