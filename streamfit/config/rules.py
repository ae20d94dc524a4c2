"""Which settings a stream gets, by its name."""

import dataclasses
import fnmatch
import logging
from collections.abc import Collection
from typing import Any

from streamfit.config.calendar import CalendarEntry, calendar_entry
from streamfit.config.file import list_of_tables
from streamfit.config.schema import build, merge, refuse_unknown
from streamfit.config.streams import StreamSettings
from streamfit.errors import InputError

log = logging.getLogger(__name__)

STREAM_TABLES = ("defaults", "streams", "calendar")


class StreamRules:
    """[defaults], and the [[streams]] entries that override it by name."""

    def __init__(
        self,
        defaults: dict[str, Any],
        entries: list[dict[str, Any]],
        calendar: tuple[CalendarEntry, ...] = (),
    ) -> None:
        self._defaults, self._calendar = defaults, calendar
        self._settings: dict[tuple[int, ...], StreamSettings] = {
            (): self._built(defaults, "defaults")
        }
        self._entries: list[tuple[str, dict[str, Any]]] = []
        for number, entry in enumerate(entries, 1):
            table = dict(entry)
            pattern = table.pop("match", None)
            if not isinstance(pattern, str):
                raise InputError(f'streams[{number}] needs a pattern, such as match = "web.*"')
            build(StreamSettings, merge(self._defaults, table), f"streams[{number}]")
            self._entries.append((pattern, table))

    def __len__(self) -> int:
        return len(self._entries)

    def __call__(self, name: str) -> StreamSettings:
        """The settings of a stream: every entry that matches it applies, in order."""
        patterns = enumerate(pattern for pattern, _ in self._entries)
        return self._merged(tuple(i for i, glob in patterns if fnmatch.fnmatchcase(name, glob)))

    def _built(self, table: dict[str, Any], path: str) -> StreamSettings:
        return dataclasses.replace(build(StreamSettings, table, path), calendar=self._calendar)

    def _merged(self, matches: tuple[int, ...]) -> StreamSettings:
        if matches not in self._settings:
            table = self._defaults
            for index in matches:
                table = merge(table, self._entries[index][1])
            try:
                settings = self._built(table, f"streams[{matches[-1] + 1}]")
            except InputError as error:  # entries that are each valid can still clash
                log.error("%s, after the entries before it, so it alone applies", error)
                settings = self._merged(matches[-1:])
            self._settings[matches] = settings
        return self._settings[matches]


def stream_rules(
    file: dict[str, Any], overrides: dict[str, Any], other_tables: Collection[str]
) -> StreamRules:
    """The rules in a file, which may hold the `other_tables` too. `overrides` beat all of them."""
    for key in file:
        refuse_unknown(key, [*other_tables, *STREAM_TABLES])
    defaults = file.get("defaults", {})
    if not isinstance(defaults, dict):
        raise InputError("defaults must be a table: start it with [defaults]")
    tables = (defaults, *list_of_tables(file, "streams"))
    defaults, *entries = (merge(_spelled_out(table), overrides) for table in tables)
    dated = enumerate(list_of_tables(file, "calendar"), 1)
    calendar = tuple(calendar_entry(table, f"calendar[{number}]") for number, table in dated)
    return StreamRules(defaults, entries, calendar)


def _spelled_out(table: dict[str, Any]) -> dict[str, Any]:
    """A copy of the table, with the short keys `season` and `zone` moved to where they belong."""
    short = {key: table[key] for key in ("season", "zone") if key in table}
    rest = {key: value for key, value in table.items() if key not in short}
    return merge(rest, {"drift": short}) if short else rest
