"""Lengths of time as people write them in flags and configuration."""

import math
import re
from typing import Annotated, TypeAlias

from streamfit.errors import InputError

Seconds: TypeAlias = Annotated[float, "seconds"]
"""Marks a setting that may also be written with a unit, as "30s" or "7d"."""

_UNITS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}
_UNITS["y"] = 365 * 86400
_NUMBER, _UNIT = r"[0-9.]+(?:e[-+]?[0-9]+)?", "|".join(_UNITS)
_PART = re.compile(rf"({_NUMBER})\s*({_UNIT})?")
_WHOLE = re.compile(rf"\s*(?:{_NUMBER}\s*|(?:{_NUMBER}\s*(?:{_UNIT})\s*)+)")


def parse_seconds(text: str) -> float:
    """Seconds from "90", "250ms", "7d" or, as Prometheus writes them, "1h30m"."""
    try:
        parts = [float(number) * _UNITS[unit or "s"] for number, unit in _PART.findall(text)]
        seconds = sum(parts) if _WHOLE.fullmatch(text) else math.nan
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
