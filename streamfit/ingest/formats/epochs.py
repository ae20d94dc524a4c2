"""Tells a time that is missing, or in the wrong unit, from a clock that counts from its start."""

import numpy as np

from streamfit.ingest.formats.times import EPOCH_RANGE, UNREADABLE
from streamfit.ingest.formats.units import NANOSECONDS, SECOND, Unit
from streamfit.types import Ints

_RECENT = (1_262_304_000, 2_208_988_800)
"""2010 to 2040, in seconds."""


class EpochCheck:
    """Watches the times of one source that lie before 1980.

    Such a time is refused if it is 0, which agents send for none, or if the same number is a
    recent date in seconds or milliseconds. Any other shows that the source's clock does not count
    from 1970, and then all are taken.
    """

    def __init__(self) -> None:
        self._counts_from_start = False

    def checked(self, times: Ints, unit: Unit | None, warnings: list[str]) -> Ints:
        """The times, with UNREADABLE for those that are refused."""
        early = (times < EPOCH_RANGE[0] * SECOND) & (times != UNREADABLE)
        if self._counts_from_start or not early.any():
            return times
        numbers = times / NANOSECONDS[unit or "s"]
        refused = times == 0
        for scale in (1, 1000):
            refused |= (numbers >= _RECENT[0] * scale) & (numbers < _RECENT[1] * scale)
        if not (early & ~refused).any():
            return np.where(early, UNREADABLE, times)
        self._counts_from_start = True
        warnings.append("some times lie before 1980; if they are dates, check their unit")
        return times
