"""Samples that wait to be modelled.

Every model gives the same result however its samples are batched, and a call has a fixed cost.
So a stream's samples wait here until there are many, or until someone asks about the stream.
"""

import dataclasses
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from streamfit.ingest.batch import Samples

_OPTIONAL = {
    "at": np.nan,
    "flows": 0,
    "ends": False,
    "sizes": 0.0,
    "took": np.nan,
    "remainders": 0.0,
}
COLUMNS = ("values", *_OPTIONAL)
_COLUMNS_OF = attrgetter(*COLUMNS)


class Backlog:
    """One stream's waiting samples."""

    __slots__ = ("_pieces", "count", "since")

    def __init__(self, since: float) -> None:
        self.since = since
        self.count = 0
        self._pieces: list[Samples] = []

    def __len__(self) -> int:
        return len(self._pieces)

    def add(self, samples: Samples) -> None:
        self._pieces.append(samples)
        self.count += len(samples.values)

    def joined(self) -> Samples:
        return join(self._pieces)


def join(pieces: list[Samples]) -> Samples:
    """Successive samples of one stream, as one."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    values: Any = np.concatenate([piece.values for piece in pieces])
    joined = Samples(first.stream, first.kind, values, sum(piece.records for piece in pieces))
    for name, absent in _OPTIONAL.items():
        columns = list(map(attrgetter(name), pieces))
        if [column for column in columns if column is not None]:
            filled = [
                np.full(len(piece.values), absent) if column is None else column
                for piece, column in zip(pieces, columns, strict=True)
            ]
            setattr(joined, name, np.concatenate(filled))
    return joined


def detached(samples: Samples) -> Samples:
    """The samples in arrays of their own. A parser's are views, which keep a whole batch alive."""
    values, at, flows, ends, sizes, took, remainders = _COLUMNS_OF(samples)
    return Samples(
        samples.stream,
        samples.kind,
        values.copy(),
        samples.records,
        None if at is None else at.copy(),
        None if flows is None else flows.copy(),
        None if ends is None else ends.copy(),
        None if sizes is None else sizes.copy(),
        took=None if took is None else took.copy(),
        remainders=None if remainders is None else remainders.copy(),
    )


def in_slices(samples: Samples, size: int) -> Iterator[Samples]:
    for start in range(0, max(len(samples.values), 1), size):
        columns = zip(COLUMNS, _COLUMNS_OF(samples), strict=True)
        cut = {name: column[start : start + size] for name, column in columns if column is not None}
        yield dataclasses.replace(samples, **cut)


def stamp(samples: Samples, now: float) -> None:
    """Give the arrival time to the samples that have no `at`."""
    if samples.at is None:
        samples.at = np.full(len(samples.values), now)
    else:
        samples.at = np.where(np.isnan(samples.at), now, samples.at)
