"""Web server logs as tables: the formats that are known, and the user's pattern."""

import itertools
import re
import statistics
from collections.abc import Iterator, Sequence

import numpy as np

from streamfit.ingest.files.cells import column_type
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.table import SAMPLE_ROWS, Cells, Roles, Table
from streamfit.ingest.formats.log_format import Found, LogFormat
from streamfit.ingest.formats.web_logs import APACHE, COMMON, recognise

_REQUEST = re.compile(r'HTTP/[\d.]++"? \d{3} ')
_LEAST_MEDIAN = 200
_MATCHES_AT_ONCE = 256
"""Too few to set off the garbage collector, which would otherwise take a fifth of the time."""


def log_table(
    head: str, rest: Iterator[str], pattern: LogFormat | None, has_unit: bool, notes: Notes
) -> Table:
    """The log's fields as columns. `has_unit` is whether the user named the unit of its times."""
    lines = head.split("\n")[:-1]
    spread = lines[:: max(len(lines) // SAMPLE_ROWS, 1)]
    log = pattern or recognise(spread)[0]
    start = list(itertools.islice(filter(None, map(log.match, lines)), SAMPLE_ROWS))
    if log is APACHE and not has_unit and not _are_microseconds(_column(log, start, "took")):
        notes.say("the last field may be the request time; if so, give its --unit")
        log = COMMON
    start += (
        []
        if log.fields.get("took") is None or any(_column(log, start, "took"))
        else [found for found in map(log.match, spread) if found]
    )
    others = dict.fromkeys(key for found in start for key in log.others(found))
    names = [*log.fields, *(key for key in list(others)[:100] if key not in log.fields)]

    def read(wanted: Sequence[int]) -> Iterator[Cells]:
        first = 1
        for text in itertools.chain([head], rest):
            lines = text.split("\n")[:-1]
            is_entry = np.ones(len(lines), np.bool_)
            columns: list[list[str]] = [[] for _ in wanted]
            for at in range(0, len(lines), _MATCHES_AT_ONCE):
                entries = list(map(log.match, lines[at : at + _MATCHES_AT_ONCE]))
                if not all(entries):
                    is_entry[at : at + len(entries)] = list(map(bool, entries))
                    entries = list(filter(None, entries))
                for column, i in zip(columns, wanted, strict=True):
                    column += _column(log, entries, names[i])
            for i in np.flatnonzero(~is_entry).tolist():
                _skip(lines[i], first + i, pattern is not None, notes)
            yield Cells(first + np.flatnonzero(is_entry), [*columns])
            first += len(lines)

    table = Table(names, [_column(log, start, name) for name in names], read, format=log.name)
    table.units = dict(log.units)
    if has_unit and (pattern is None and log.match is COMMON.match):
        table.units.clear()  # they were guessed from how the numbers look
    has = {name: name if name in names else None for name in ("time", "client", "bytes", "took")}
    if has["bytes"] and column_type(table.sample[names.index("bytes")]) != "number":
        has["bytes"] = None
    table.roles = Roles(
        kind="time" if has["time"] else "duration" if has["took"] else None,
        time=has["time"],
        flow=has["client"],
        size=has["bytes"],
        took=has["took"],
        stamps_end=log.stamps_end,
        tags=("status", "client", "user"),
    )
    return table


def _column(log: LogFormat, entries: Sequence[Found], name: str) -> list[str]:
    if getter := log.fields.get(name):
        return [text or "" for text in map(getter, entries)]
    return [log.others(found).get(name, "") for found in entries]


def _are_microseconds(cells: Sequence[str]) -> bool:
    """A port stays the same, and no server answers most requests in a few microseconds."""
    numbers = [int(cell) for cell in cells if cell]
    varies = len(set(numbers)) > min(2, len(numbers) - 1)
    return bool(numbers) and varies and statistics.median(numbers) > _LEAST_MEDIAN


def _skip(line: str, number: int, has_pattern: bool, notes: Notes) -> None:
    if line.strip() and not line.startswith("#"):
        reason = "does not match" if has_pattern else "not a log entry"
        notes.skip(reason, number, line, biased=bool(_REQUEST.search(line)))
