"""What every parser returns: arrays per stream, and a count of what was refused."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from streamfit.ingest.labels import Labels
from streamfit.types import Bools, Floats, Ints, Kind

OPTIONAL_COLUMNS = {
    "at": math.nan,
    "flows": 0,
    "ends": False,
    "sizes": 0.0,
    "took": math.nan,
    "remainders": 0.0,
    "received": 0.0,
}
"""The optional arrays of `Samples`, and what stands in each for a record that had none."""
COLUMNS = ("values", *OPTIONAL_COLUMNS)
_COLUMNS_OF = attrgetter(*COLUMNS)


@dataclass(slots=True)
class Samples:
    """One stream's values of one kind, in order of arrival.

    The optional arrays have one entry per value, and are None where no record had the field.
    """

    stream: str
    kind: Kind
    values: Floats | Ints
    """float64, or int64 epoch nanoseconds for the kind `time`."""
    records: int
    """How many lines or rows the values came from."""
    at: Floats | None = None
    """Epoch seconds; NaN where a record had none."""
    flows: Ints | None = None
    """A hash of the flow's id, the same in every process; 0 where a record had none."""
    ends: Bools | None = None
    """True on the last value of a record that ends its flow."""
    sizes: Floats | None = None
    """Bytes that the arrival carried; 0 where a record had none."""
    received: Floats | None = None
    """When the engine was given each, in epoch seconds. It serves where there is no other time."""
    labels: Labels | None = None
    """From `clean_labels`: those that all the records share. None if the source has no labels."""
    took: Floats | None = None
    """Seconds of service that the arrival needed; NaN where a record had none."""
    remainders: Floats | None = None
    """What a whole number above 2^53 lost in becoming a float, which a counter cannot spare."""


def join(pieces: list[Samples]) -> Samples:
    """Successive samples of one stream, as one."""
    first = pieces[0]
    if len(pieces) == 1:
        return first
    values: Any = np.concatenate([piece.values for piece in pieces])
    joined = Samples(first.stream, first.kind, values, sum(piece.records for piece in pieces))
    for name, absent in OPTIONAL_COLUMNS.items():
        columns = list(map(attrgetter(name), pieces))
        if [column for column in columns if column is not None]:
            filled = [
                np.full(len(piece.values), absent) if column is None else column
                for piece, column in zip(pieces, columns, strict=True)
            ]
            setattr(joined, name, np.concatenate(filled))
    return joined


def deliveries(samples: Samples) -> Iterator[Samples]:
    """The runs of samples that were received at one time."""
    cuts: Any = [] if samples.received is None else np.flatnonzero(np.diff(samples.received)) + 1
    for start, end in pairwise([0, *cuts, len(samples.values)]):
        yield part_of(samples, start, end)


def part_of(samples: Samples, start: int, end: int) -> Samples:
    columns = zip(COLUMNS, _COLUMNS_OF(samples), strict=True)
    cut = {name: column[start:end] for name, column in columns if column is not None}
    return dataclasses.replace(samples, **cut)


@dataclass(slots=True)
class Rejection:
    """The records refused for one reason."""

    count: int
    first_line: int
    """Counted from 1, within the bytes or the file that was parsed."""
    example: str
    """The start of that line, or what was wrong with it. Untrusted text."""


@dataclass(slots=True)
class Batch:
    """The result of parsing some bytes."""

    samples: list[Samples] = field(default_factory=list)
    """One entry per stream and kind, in order of first appearance."""
    rejected: dict[str, Rejection] = field(default_factory=dict)
    """By reason."""
    warnings: list[str] = field(default_factory=list)
    """What the user should know about records that were taken. A decoder says each once."""

    def reject(self, reason: str, line: int, example: str, count: int = 1) -> None:
        """Count refused records, and keep the first as the example."""
        self.rejected.setdefault(reason, Rejection(0, line, example)).count += count
