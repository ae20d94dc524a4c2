"""The list of streams: searched, sorted and paged."""

import asyncio
import math
import time
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Mapping
from typing import Any

from streamfit.analysis.panels import unit_of
from streamfit.engine.document import timestamp
from streamfit.engine.status import Status
from streamfit.errors import InputError
from streamfit.service.metrics.models import ModelSeries
from streamfit.types import Document

_PAGE, _LARGEST_PAGE = 100, 10_000
_MOST_LABELS = 200
_STREAMS_A_SECOND = 2500
"""Open pages have statuses read at this rate at most, however many they are."""
_DRIFT_ORDER = {None: 0, "stable": 1, "learning": 2, "drifting": 3}

Listed = tuple[Status, ModelSeries | None]

_COLUMNS: dict[str, Callable[[Status, ModelSeries | None], Any]] = {
    "stream": lambda status, _: status.stream,
    "kind": lambda status, _: status.kind,
    "samples": lambda status, _: status.samples,
    "updated": lambda status, _: status.last_seen,
    "rate": lambda status, _: status.rate,
    "mean": lambda _, series: _summary(series).get("mean"),
    "scv": lambda _, series: _summary(series).get("scv"),
    "drift": lambda status, _: status.drift,
    "warnings": lambda _, series: series.warnings if series else 0,
    "level": lambda status, _: status.present.level if status.present else None,
    "p99": lambda _, series: _summary(series).get("p99"),
}
"""What the list can be sorted by."""


class SharedStatuses:
    """One reading of a large fleet serves every open page, and each search in it, for a while."""

    def __init__(
        self,
        read: Callable[[], Awaitable[list[Listed]]],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self._read, self._clock = read, clock
        self._entries: list[Listed] = []
        self._stale_at = -math.inf
        self._reading: asyncio.Future[None] | None = None

    async def recent(self) -> list[Listed]:
        if self._clock() >= self._stale_at:
            if self._reading is None or self._reading.done():
                self._reading = asyncio.ensure_future(self._renew())
            await asyncio.shield(self._reading)  # a page that gives up must not end it for others
        return self._entries

    async def _renew(self) -> None:
        self._entries = await self._read()
        self._stale_at = self._clock() + len(self._entries) / _STREAMS_A_SECOND


def page_of(
    statuses: list[Listed],
    query: Mapping[str, str],
    labels: Iterable[str] = (),
) -> Document:
    """`labels` are those that a stream must have, each as NAME=VALUE."""
    offset, limit = _count(query, "offset", 0), min(_count(query, "limit", _PAGE), _LARGEST_PAGE)
    search, sort = query.get("search", "").casefold(), query.get("sort", "stream")
    key = sort.removeprefix("-")
    if key not in _COLUMNS:
        raise InputError(f"sort must be one of {', '.join(_COLUMNS)}, with - to reverse it")
    wanted = {_label(text) for text in labels}
    found = [entry for entry in statuses if _matches(entry[0], search, wanted)]
    found.sort(key=lambda entry: entry[0].stream)
    found.sort(key=lambda entry: _rank(key, _COLUMNS[key](*entry)), reverse=sort != key)
    return {
        "total": len(found),
        "drifting": sum(status.drift == "drifting" for status, _ in found),
        "offset": offset,
        "limit": limit,
        "labels": _commonest(status for status, _ in found),
        "streams": [_row(*entry) for entry in found[offset : offset + limit]],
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


def _summary(series: ModelSeries | None) -> Document:
    return series.summary if series else {}


def _row(status: Status, series: ModelSeries | None) -> Document:
    labels = dict(status.labels)
    return {key: read(status, series) for key, read in _COLUMNS.items()} | {
        "updated": timestamp(status.last_seen),
        "labels": labels,
        "unit": unit_of(status.stream, status.kind, labels),
        "drift_events": status.drift_events,
    }


def _rank(key: str, value: Any) -> Any:
    return _DRIFT_ORDER[value] if key == "drift" else (value is not None, value or 0)


def _count(query: Mapping[str, str], key: str, default: int) -> int:
    text = query.get(key, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError(f"{key} must be a whole number")
    return int(text)
