"""What every parser returns: arrays per stream, and a count of what was refused."""

import math
from dataclasses import dataclass, field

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
