"""The shape of a chart's numbers, which the page and `fit --plot` both draw.

A panel has a `title` and a `note`; the axes `x` and `y`, each with a `label`, a `log` flag, a
`unit` and a `range`; the `points` along x; and `series`, each with one value or null a point.
"""

import re
from collections.abc import Mapping

import numpy as np

from streamfit.types import Document, Floats, Kind

LARGEST = 1e305
"""Leaves room for the margins of an axis."""
_UNITS = {"seconds": "s", "milliseconds": "ms", "ms": "ms", "bytes": "B"}


def unit_of(name: str, kind: Kind, labels: Mapping[str, str]) -> str:
    """The unit of a stream's values, as its label `unit` or the end of its name gives it."""
    if kind in ("gap", "time"):
        return "s"
    if unit := labels.get("unit"):
        return _UNITS.get(unit, unit)
    return _UNITS.get(re.split(r"[._]", name)[-1], "")


def value_axis(document: Document, low: float, high: float, log: bool = False) -> Document:
    """An axis of the stream's own values. Seconds are named tick by tick, as ms or µs."""
    kind: Kind = document["kind"]
    unit = unit_of(document["stream"], kind, document["labels"])
    quantity = {"time": "gap", "rate": "value"}.get(kind, kind)
    return axis(quantity if unit in ("", "s") else f"{quantity} ({unit})", low, high, log, unit)


def axis(label: str, low: float, high: float, log: bool = False, unit: str = "") -> Document:
    """The units "s" and "epoch" change how ticks are written."""
    return {"label": label, "log": log, "unit": unit, "range": [float(low), float(high)]}


def padded(low: float, high: float, share: float) -> tuple[float, float]:
    """A wider range, which is never empty."""
    low, high = (min(max(end, -LARGEST), LARGEST) for end in (low, high))
    size = max(abs(low), abs(high))
    margin = share * (high - low if high - low > 1e-12 * size else size) or 1.0
    return low - margin, high + margin


def drawable(values: Floats, log: bool = False) -> list[float | None]:
    known = np.isfinite(values) & (values > (0 if log else -np.inf))
    return list(np.where(known, values.astype(object), np.array(None)))


def curve(key: str, label: str, style: str, values: Floats, log: bool = False) -> Document:
    """A series, drawn as a "line", "dots" or "bars". A "band" also needs its `lower` edge."""
    return {"key": key, "label": label, "style": style, "values": drawable(values, log)}
