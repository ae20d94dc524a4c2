"""Finds the format of a web log, and shows its fields as the columns of a table."""

import itertools
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamfit.ingest.files.cells import column_type
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.table import SAMPLE_ROWS, Cells, Lines, Roles, Table
from streamfit.ingest.formats.log_decoder import MATCHES_AT_ONCE
from streamfit.ingest.formats.log_format import Found, Getter, LogFormat
from streamfit.ingest.formats.web_logs import APACHE, COMMON, are_microseconds, recognise

_REQUEST = re.compile(r'HTTP/[\d.]++"? \d{3} ')


def log_table(
    head: str, rest: Iterator[str], pattern: LogFormat | None, has_unit: bool, notes: Notes
) -> Table:
    """The log's fields as columns. `has_unit` is whether the user named the unit of its times."""
    lines = head.split("\n")[:-1]
    spread = lines[:: max(len(lines) // SAMPLE_ROWS, 1)]
    log = pattern or recognise(spread)[0]
    start = list(itertools.islice(filter(None, map(log.match, lines)), SAMPLE_ROWS))
    numbers = [int(cell) for cell in _column(log, start, "took") if cell] if log is APACHE else []
    if log is APACHE and not has_unit and not are_microseconds(numbers):
        notes.say("the last field may be the request time; if so, give its --unit")
        log = COMMON
    if "took" in log.fields and not any(_column(log, start, "took")):
        start += filter(None, map(log.match, spread))
    keys = list(dict.fromkeys(key for found in start for key in log.others(found)))[:100]
    pairs = {key: _pair(log, key) for key in keys if key not in log.fields}
    log = replace(log, fields={**log.fields, **pairs})
    names = list(log.fields)

    def cut(text: str, first: int, wanted: Sequence[int]) -> Cells:
        lines = text.split("\n")[:-1]
        is_entry = np.ones(len(lines), np.bool_)
        columns: list[list[str]] = [[] for _ in wanted]
        for at in range(0, len(lines), MATCHES_AT_ONCE):
            entries = [line and log.match(line) for line in lines[at : at + MATCHES_AT_ONCE]]
            if not all(entries):
                is_entry[at : at + len(entries)] = list(map(bool, entries))
                entries = list(filter(None, entries))
            for column, i in zip(columns, wanted, strict=True):
                column += _column(log, entries, names[i])
        for i in np.flatnonzero(~is_entry).tolist():
            if (line := lines[i]).strip() and not line.startswith("#"):
                reason = "does not match" if pattern else "not a log entry"
                notes.skip(reason, first + i, line, biased=bool(_REQUEST.search(line)))
        return Cells(first + np.flatnonzero(is_entry), [*columns])

    text = Lines(itertools.chain([head], rest), cut, log)
    sample = [_column(log, start, name) for name in names]
    table = Table(names, sample, text.read, format=log.name, units=dict(log.units), lines=text)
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
    return [text or "" for text in map(log.fields[name], entries)]


def _pair(log: LogFormat, key: str) -> Getter:
    return lambda found: log.others(found).get(key)
