"""A web server's log as a table: lines whose format is found, or columns that have known names."""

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
from streamfit.ingest.formats.units import Unit
from streamfit.ingest.formats.web_logs import APACHE, COMMON, are_microseconds, recognise

_REQUEST = re.compile(r'HTTP/[\d.]++"? \d{3} ')

_SERVERS: list[tuple[str, str, str, Unit | None, bool, str, str]] = [
    ("W3C", "time", "time-taken", None, True, "c-ip", "sc-bytes"),
    ("Traefik", "StartUTC", "Duration", "ns", False, "ClientHost", "DownstreamContentSize"),
    ("Envoy", "start_time", "duration", "ms", False, "x_forwarded_for", "bytes_sent"),
    ("Caddy", "ts", "duration", "s", True, "request.remote_ip", "size"),
    (
        "nginx",
        "msec time_iso8601 time_local time timestamp @timestamp",
        "request_time",
        "s",
        True,
        "remote_addr",
        "body_bytes_sent bytes_sent",
    ),
]
"""The server, its time, its request time and that field's unit, whether the time is the request's
end, its client and its bytes. Where a field has several usual names, the best is first."""
_TELLING = {"W3C": "date", "Envoy": "response_flags", "Caddy": "request.uri"}
"""Other programs log a `duration` too, in other units."""
_OF_NGINX = "msec time_iso8601 time_local remote_addr body_bytes_sent"
_THREE_DECIMALS = re.compile(r"\d+\.\d{3}")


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


def with_web_roles(table: Table) -> Table:
    """The table, with the roles of its columns if it is a web server's log."""

    def first(names: str) -> str | None:
        return next((name for name in names.split() if name in table.names), None)

    for server, times, took, unit, stamps_end, client, size in _SERVERS:
        if first(times) and first(took) and first(_TELLING.get(server, took)):
            cells = table.sample[table.names.index(took)]
            # Any table may have a `request_time`, in any unit, beside a time that marks a start.
            is_like_nginx = any(map(_THREE_DECIMALS.fullmatch, cells)) and "JSON" in table.format
            if server == "nginx" and not (is_like_nginx or first(_OF_NGINX)):
                continue
            # IIS writes whole milliseconds, and CloudFront seconds with decimals.
            unit = unit or ("s" if any("." in cell for cell in cells) else "ms")
            roles = Roles("time", time=first(times), flow=first(client), size=first(size))
            roles = replace(roles, took=took, took_unit=unit, stamps_end=stamps_end)
            return replace(table, roles=roles, format=f"{server}'s log, as {table.format}")
    return table
