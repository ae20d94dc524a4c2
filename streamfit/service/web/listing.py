"""The list of streams: searched, sorted and paged."""

import functools
from collections.abc import Mapping
from typing import Any

from streamfit.engine.document import timestamp
from streamfit.engine.status import Status
from streamfit.errors import InputError
from streamfit.service.web.model_metrics import ModelSeries
from streamfit.types import Document

_PAGE, _LARGEST_PAGE = 100, 10_000
_DRIFT_ORDER = {None: 0, "stable": 1, "learning": 2, "drifting": 3}
_SORT_KEYS = ("stream", "kind", "samples", "updated", "rate", "mean", "scv", "drift", "warnings")


def page_of(
    statuses: list[tuple[Status, ModelSeries | None]], query: Mapping[str, str]
) -> Document:
    offset, limit = _count(query, "offset", 0), min(_count(query, "limit", _PAGE), _LARGEST_PAGE)
    search, sort = query.get("search", "").casefold(), query.get("sort", "stream")
    key = sort.removeprefix("-")
    if key not in _SORT_KEYS:
        raise InputError(f"sort must be one of {', '.join(_SORT_KEYS)}, with - to reverse it")
    rows = [_row(*entry) for entry in statuses if search in entry[0].stream.casefold()]
    rows.sort(key=lambda row: row["stream"])
    rows.sort(key=functools.partial(_rank, key), reverse=sort != key)
    shown = [row | {"updated": timestamp(row["updated"])} for row in rows[offset : offset + limit]]
    drifting = sum(row["drift"] == "drifting" for row in rows)
    return {
        "total": len(rows),
        "drifting": drifting,
        "offset": offset,
        "limit": limit,
        "streams": shown,
    }


def _row(status: Status, series: ModelSeries | None) -> Document:
    summary = series.summary if series else {}
    return {
        "stream": status.stream,
        "kind": status.kind,
        "samples": status.samples,
        "updated": status.last_seen,
        "rate": status.rate,
        "mean": summary.get("mean"),
        "scv": summary.get("scv"),
        "drift": status.drift,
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
