"""What a document keeps of a stream's future: the level to expect, and how far to trust it."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamfit.errors import InputError
from streamfit.models.arguments import reading
from streamfit.models.packing import pack, unpack
from streamfit.types import Document, Floats

_DAY = 86_400.0
LEADS = np.r_[0:3600:300, 3600:_DAY:900, _DAY : 7 * _DAY + 1 : 1800].astype(float)
"""The ends of the path's steps, in seconds from now."""
HORIZONS = np.array([60, 300, 1800, 10_800, _DAY, 7 * _DAY], float)
"""The intervals for which plans are made and scored."""
RATIOS = np.exp(0.05 * np.sinh((np.arange(64) - 26) / 7))
"""What came over what was planned for: from 0.36 to 140, and closest together near 1."""


@dataclass(frozen=True, eq=False)
class Prospect:
    """A plan is for the expected level, or for the `present` one where that is higher."""

    at: float
    """The epoch time from which it looks ahead."""
    present: float
    path: Floats
    """The level to expect between each two of LEADS."""
    record: Floats
    """For each of HORIZONS, the share of the traffic that came at each of RATIOS to its plan."""
    scored: Floats
    """For each of HORIZONS, how many intervals the record has seen."""
    stretch: float
    """The samples over which one ratio is taken. What varies faster than that is a burst."""
    tempo: float
    """LEADS and HORIZONS are divided by this, in a stream whose season was set."""
    peaks: Floats
    """The highest quarter hour of each whole day, oldest first; NaN for a day with a hole."""

    def to_document(self) -> Document:
        """The entry under `prospect`."""
        columns = {"path": self.path, "record": self.record.ravel(), "peaks": self.peaks}
        packed = {name: pack(column) for name, column in columns.items()}
        return {**vars(self), "scored": self.scored.round(2).tolist(), **packed}

    @classmethod
    def from_document(cls, entry: Document) -> Self:
        """The inverse of `to_document`."""
        with reading("prospect"):
            at, present, stretch, tempo = (
                float(entry[key]) for key in ("at", "present", "stretch", "tempo")
            )
            path, record, peaks = (unpack(entry[key]) for key in ("path", "record", "peaks"))
            scored = np.array(entry["scored"], float)
            sizes = LEADS.size - 1, HORIZONS.size * RATIOS.size, HORIZONS.shape
            if (path.size, record.size, scored.shape) != sizes or peaks.size > 400:
                raise InputError("its path, record, scored or peaks has the wrong length")
            numbers = np.r_[at, present, stretch, path, record, scored]
            if not (np.all((numbers >= 0) & (numbers < math.inf)) and 1e-9 < tempo < 1e9):
                raise InputError("its numbers must be finite, and not negative")
            record = record.reshape(HORIZONS.size, -1)
            return cls(at, present, path, record, scored, stretch, tempo, peaks)
