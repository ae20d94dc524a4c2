"""Lengths of time as people write them in flags and configuration."""

import math
import re
from typing import Annotated, TypeAlias

from streamfit.errors import InputError

Seconds: TypeAlias = Annotated[float, "seconds"]
"""Marks a setting that may also be written with a unit, as "30s" or "7d"."""

_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_PATTERN = re.compile(rf"\s*([0-9.]+(?:e[-+]?[0-9]+)?)\s*({'|'.join(_UNITS)})?\s*")


def parse_seconds(text: str) -> float:
    """Seconds from "90", "250ms", "5m" or "7d"."""
    match = _PATTERN.fullmatch(text)
    try:
        seconds = float(match[1]) * _UNITS[match[2] or "s"] if match else math.nan
    except ValueError:
        seconds = math.nan
    if not math.isfinite(seconds):
        raise InputError(f"{text!r} is not a length of time such as 30, '250ms', '5m' or '7d'")
    return seconds


def spell(seconds: float) -> str:
    """In words, such as "1.5 hours"."""
    units = {"day": 86400, "hour": 3600, "minute": 60, "second": 1}
    name = next((name for name, unit in units.items() if seconds >= unit), "second")
    number = seconds / units[name]
    text = f"{number:,.0f}" if number >= 100 else f"{number:.3g}"
    return f"{text} {name}{'' if text == '1' else 's'}"
