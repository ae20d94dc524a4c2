"""One stream's samples, copied end to end. A parser's own arrays would pin a whole batch."""

import struct
from operator import attrgetter
from typing import Any

import numpy as np

from streamfit.ingest.batch import OPTIONAL_COLUMNS, Samples
from streamfit.types import Kind

_OPTIONAL_COLUMNS_OF = attrgetter(*OPTIONAL_COLUMNS)
_TYPES = {name: np.asarray(absent).dtype for name, absent in OPTIONAL_COLUMNS.items()}
_FLOAT, _INT = np.dtype(np.float64), np.dtype(np.int64)
_pack_time = struct.Struct("d").pack


class SampleBuffer:
    __slots__ = ("_columns", "_receipts", "_type", "_values")

    def __init__(self, kind: Kind) -> None:
        self._type: np.dtype[Any] = _INT if kind == "time" else _FLOAT
        self._values = bytearray()
        self._receipts = bytearray()
        """When each sample came. Timestamps need none, since they are their own clock."""
        self._columns: dict[str, bytearray] = {}

    def __len__(self) -> int:
        return len(self._values) // 8

    def add(self, samples: Samples, now: float) -> None:
        for name, column in zip(OPTIONAL_COLUMNS, _OPTIONAL_COLUMNS_OF(samples)):  # noqa: B905  strict is slow
            if column is not None:
                self._column(name).extend(np.asarray(column, _TYPES[name]).tobytes())
        self._values += np.asarray(samples.values, self._type).tobytes()
        if self._type is _FLOAT:
            self._receipts += _pack_time(now) * len(samples.values)

    def columns(self, start: int, end: int) -> dict[str, Any]:
        """A copy of these samples, with their times of receipt if any has no time of its own."""
        columns = {
            name: _copy(self._column(name), _TYPES[name], start, end) for name in self._columns
        }
        at, given = columns.get("at"), columns.get("received")
        if self._type is _FLOAT and (at is None or np.count_nonzero(np.isnan(at))):
            noted = _copy(self._receipts, _FLOAT, start, end)
            columns["received"] = noted if given is None else np.where(given, given, noted)
        columns["values"] = _copy(self._values, self._type, start, end)
        return columns

    def drop_oldest(self, count: int) -> None:
        if count == len(self):
            self._columns.clear()
        for name, column in self._columns.items():
            del column[: count * _TYPES[name].itemsize]
        del self._values[: count * 8], self._receipts[: count * 8]

    def _column(self, name: str) -> bytearray:
        """Filled up for the samples that did not have it."""
        held = self._columns.setdefault(name, bytearray())
        if missing := len(self._values) // 8 - len(held) // _TYPES[name].itemsize:
            held += np.full(missing, OPTIONAL_COLUMNS[name]).tobytes()
        return held


def _copy(data: bytearray, dtype: np.dtype[Any], start: int, end: int) -> Any:
    return np.frombuffer(data[start * dtype.itemsize : end * dtype.itemsize], dtype)
