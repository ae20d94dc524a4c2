"""Samples that wait to be modelled.

Every model gives the same result however its samples are batched, and a call has a fixed cost.
So a stream's samples wait here until there are many, or until someone asks about the stream.
"""

from operator import attrgetter
from typing import Any

import numpy as np

from streamfit.ingest.batch import OPTIONAL_COLUMNS, Samples
from streamfit.types import Kind

OPTIONAL_COLUMNS_OF = attrgetter(*OPTIONAL_COLUMNS)
_TYPES = {name: np.asarray(absent).dtype for name, absent in OPTIONAL_COLUMNS.items()}


class Backlog:
    """One stream's waiting samples, copied end to end. A parser's arrays pin a whole batch."""

    __slots__ = ("_columns", "_counts", "_records", "_times", "_type", "_values", "count", "since")

    def __init__(self, kind: Kind, since: float) -> None:
        self.since = since
        self.count = self._records = 0
        self._type: np.dtype[Any] = np.dtype(np.int64 if kind == "time" else np.float64)
        self._values = bytearray()
        self._columns: dict[str, bytearray] = {}
        self._times: list[float] = []
        self._counts: list[int] = []

    def __len__(self) -> int:
        return len(self._counts)

    def add(self, samples: Samples, now: float) -> None:
        for name, column in zip(OPTIONAL_COLUMNS, OPTIONAL_COLUMNS_OF(samples)):  # noqa: B905  strict is slow
            if column is not None:
                self._column(name).extend(np.asarray(column, _TYPES[name]).tobytes())
        self._values += np.asarray(samples.values, self._type).tobytes()
        count = len(samples.values)
        self._times.append(now)
        self._counts.append(count)
        self.count += count
        self._records += samples.records

    def _column(self, name: str) -> bytearray:
        """Filled up for the samples that did not have it."""
        held = self._columns.setdefault(name, bytearray())
        if missing := self.count - len(held) // _TYPES[name].itemsize:
            held += np.full(missing, OPTIONAL_COLUMNS[name]).tobytes()
        return held

    def columns(self, timed: bool = True) -> dict[str, Any]:
        """Views, so no more can be added while they live.

        If `timed`, they have the times of receipt where any sample has no time of its own.
        """
        columns = {key: np.frombuffer(self._column(key), _TYPES[key]) for key in self._columns}
        at, known = columns.get("at"), columns.get("received")
        if timed and self._type.kind == "f" and (at is None or np.count_nonzero(np.isnan(at))):
            noted = np.array(self._times, np.float64).repeat(self._counts)
            columns["received"] = noted if known is None else np.where(known, known, noted)
        return {"values": np.frombuffer(self._values, self._type), **columns}

    def joined(self, name: str, kind: Kind) -> Samples:
        return Samples(name, kind, records=self._records, **self.columns())


def stamp(samples: Samples, now: float) -> None:
    """Give the arrival time to the samples that have no `at`."""
    if samples.at is None:
        samples.at = np.full(len(samples.values), now)
    else:
        samples.at = np.where(np.isnan(samples.at), now, samples.at)
