"""Columns of numbers that are not negative, as short text in a document."""

import base64
import math

import numpy as np

from streamfit.errors import InputError
from streamfit.types import Document, Floats

_ZERO, _UNKNOWN = 0, 65535
_STEPS = _UNKNOWN - 2


def pack(column: Floats) -> Document:
    """Two bytes a value: its step on a ladder of equal ratios from `low` to `high`."""
    column = np.minimum(column, np.finfo(float).max)
    is_positive = column > 0
    positive = column[is_positive]
    low, high = (float(positive.min()), float(positive.max())) if positive.size else (1.0, 1.0)
    scale = _STEPS / (math.log(high) - math.log(low) or 1.0)
    codes = np.full(len(column), _ZERO, "<u2")
    codes[is_positive] = np.minimum((np.log(positive) - math.log(low)) * scale + 1.5, _STEPS + 1)
    codes[np.isnan(column)] = _UNKNOWN
    whole = bool(low.is_integer() and (positive == np.rint(positive)).all())
    text = base64.b64encode(codes.tobytes()).decode()
    return {"low": low, "high": high, "whole": whole, "codes": text}


def unpack(entry: Document) -> Floats:
    low, high = float(entry["low"]), float(entry["high"])
    if not 0 < low <= high < math.inf:
        raise InputError("low and high must be positive and finite, and in that order")
    codes = np.frombuffer(base64.b64decode(entry["codes"], validate=True), "<u2")
    steps = np.clip(codes - 1.0, 0, _STEPS) / _STEPS
    column = np.clip(low ** (1 - steps) * high**steps, low, high)
    column[codes == _ZERO], column[codes == _UNKNOWN] = 0.0, np.nan
    return np.asarray(np.rint(column) if entry.get("whole") else column)
