"""Web logs that are written as tables or as JSON, known by the names of their fields."""

import re
from dataclasses import replace

from streamfit.ingest.files.table import Roles, Table
from streamfit.ingest.formats.units import Unit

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
