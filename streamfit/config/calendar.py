"""The [[calendar]] entries: named stretches of time that are special for some streams."""

import fnmatch
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from typing import Any, Literal

from streamfit.config.schema import build, refuse_unknown
from streamfit.errors import InputError
from streamfit.forecast.calendar import DAY
from streamfit.forecast.periods import SHORTEST_TURNS, Period, Repeat
from streamfit.ingest.labels import Labels

_KEYS = ("name", "kind", "from", "until", "repeat", "match", "labels")


@dataclass(frozen=True)
class _Table:
    """An entry's keys, but for its times."""

    name: str
    kind: Literal["holiday"]
    repeat: Repeat | None = None
    match: str = "*"
    labels: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class CalendarEntry:
    name: str
    period: Period
    match: str
    labels: Labels

    def is_for(self, stream: str, labels: Labels) -> bool:
        return fnmatch.fnmatchcase(stream, self.match) and set(self.labels) <= set(labels)


def calendar_entry(table: dict[str, Any], path: str) -> CalendarEntry:
    for key in table:
        refuse_unknown(key, _KEYS, f"{path}.")
    keys = build(_Table, {k: v for k, v in table.items() if k not in ("from", "until")}, path)
    if "from" not in table:
        raise InputError(f"the key '{path}.from' is missing")
    start, _ = _moment(table["from"], f"{path}.from")
    end, is_date = _moment(table.get("until", table["from"]), f"{path}.until")
    if (start.tzinfo is None) != (end.tzinfo is None):
        raise InputError(f"{path}: give an offset from UTC with both from and until, or neither")
    length = (end - start).total_seconds() + DAY * is_date
    if length <= 0:
        raise InputError(f"{path} needs an until that is later than its from")
    if keys.repeat and length >= SHORTEST_TURNS[keys.repeat]:
        raise InputError(f"{path} is too long to repeat {keys.repeat}")
    if "" in keys.labels.values():
        raise InputError(f"{path}.labels has an empty value, which no stream has")
    offset = None if (ahead := start.utcoffset()) is None else ahead.total_seconds()
    period = Period(start.replace(tzinfo=UTC).timestamp(), length, offset, keys.repeat)
    return CalendarEntry(keys.name, period, keys.match, tuple(keys.labels.items()))


def _moment(value: object, path: str) -> tuple[datetime, bool]:
    """From TOML's own dates and times, or from text. Also says whether it is a date alone."""
    text = value.isoformat() if isinstance(value, date) else value
    try:
        if isinstance(text, str):
            return datetime.fromisoformat(text), len(text) <= len("2026-12-24")
    except ValueError:
        pass
    raise InputError(f"{path} must be a date or a time, such as 2026-12-24 or 2026-12-24T12:00:00")
