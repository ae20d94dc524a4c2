"""Units of time."""

from typing import Literal, TypeAlias, TypeVar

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
