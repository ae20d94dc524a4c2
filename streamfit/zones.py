"""Time zones as people name them."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from streamfit.errors import InputError


def find_zone(name: str) -> tzinfo:
    """The zone for "UTC", an offset such as "+05:30", or a name such as "Europe/Berlin"."""
    if name.upper() in ("UTC", "Z", "GMT"):
        return UTC
    try:
        if offset := re.fullmatch(r"([+-])(\d\d?):?([0-5]\d)?", name):
            span = timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0))
            return timezone(-span if offset[1] == "-" else span)
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{name!r} is not a time zone such as Europe/Berlin or +05:30") from None
