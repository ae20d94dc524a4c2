"""Samples that wait to be modelled.

Every model gives the same result however its samples are batched, and a call has a fixed cost.
So a stream's samples wait here until there are many, or until someone asks about the stream.
"""

import dataclasses
from collections.abc import Iterator
from itertools import pairwise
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
    "received": 0.0,
}
COLUMNS = ("values", *_OPTIONAL)
_COLUMNS_OF = attrgetter(*COLUMNS)


class Backlog:
    """One stream's waiting samples."""

    __slots__ = ("_pieces", "_times", "count", "since")

    def __init__(self, since: float) -> None:
        self.since = since
        self.count = 0
        self._pieces: list[Samples] = []
        self._times: list[float] = []

    def __len__(self) -> int:
        return len(self._pieces)

    def add(self, samples: Samples, now: float) -> None:
        self._times.append(now)
        self._pieces.append(samples)
        self.count += len(samples.values)

    def joined(self) -> Samples:
        """As one, with the times of receipt if any sample has no time of its own."""
        samples = join(self._pieces)
        if samples.kind != "time" and (samples.at is None or np.isnan(samples.at).any()):
            counts = [len(piece.values) for piece in self._pieces]
            samples.received = np.array(self._times, np.float64).repeat(counts)
        return samples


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
    values, at, flows, ends, sizes, took, remainders, received = _COLUMNS_OF(samples)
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
        received=None if received is None else received.copy(),
    )


def in_slices(samples: Samples, size: int) -> Iterator[Samples]:
    for start in range(0, max(len(samples.values), 1), size):
        yield part_of(samples, start, start + size)


def deliveries(samples: Samples) -> Iterator[Samples]:
    """The runs of samples that were received at one time."""
    cuts = [] if samples.received is None else np.flatnonzero(np.diff(samples.received)) + 1
    for start, end in pairwise([0, *cuts, len(samples.values)]):
        yield part_of(samples, start, end)


def part_of(samples: Samples, start: int, end: int) -> Samples:
    columns = zip(COLUMNS, _COLUMNS_OF(samples), strict=True)
    cut = {name: column[start:end] for name, column in columns if column is not None}
    return dataclasses.replace(samples, **cut)


def stamp(samples: Samples, now: float) -> None:
    """Give the arrival time to the samples that have no `at`."""
    if samples.at is None:
        samples.at = np.full(len(samples.values), now)
    else:
        samples.at = np.where(np.isnan(samples.at), now, samples.at)
