"""Units of time, and time zones."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from typing import Literal, TypeAlias, TypeVar
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from streamfit.errors import InputError
from streamfit.types import Floats

Unit: TypeAlias = Literal["ns", "us", "ms", "s", "m", "h", "d"]
DateOrder: TypeAlias = Literal["dmy", "mdy", "ymd"]
V = TypeVar("V", float, Floats)

SECOND = 10**9
NANOSECONDS: dict[Unit, int] = {
    "ns": 1,
    "us": 10**3,
    "ms": 10**6,
    "s": SECOND,
    "m": 60 * SECOND,
    "h": 3600 * SECOND,
    "d": 86400 * SECOND,
}


def to_seconds(values: V, unit: Unit | None) -> V:
    """Values in seconds. It divides where it can, so that 9 ms is the float nearest to 0.009."""
    if unit is None:
        return values
    length = NANOSECONDS[unit]
    return values / (SECOND // length) if length < SECOND else values * (length // SECOND)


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
