"""Lengths of time, and where a moment lies in the local week."""

import functools
from datetime import datetime

import numpy as np

from streamfit.jit import helper
from streamfit.types import Floats, Ints
from streamfit.zones import find_zone

MINUTE, HOUR, DAY = 60.0, 3600.0, 86_400.0
WEEK = 7 * DAY
CELL = 5 * MINUTE
"""The filter and the tests of drift step by this much, however often a stream reports."""
BIN = 15 * MINUTE
"""The history and the cycle have this resolution."""
BINS_A_DAY, BINS_A_WEEK = 96, 672
LATEST = 2.5e11
"""Times are held between zero and this, which is within the years that have a date."""

_MONDAY = 4 * BINS_A_DAY
"""The bin at which the epoch's first Monday began."""


@helper
def number_of(time: float, length: float) -> float:
    """`time // length`, which in a kernel takes ten times as long."""
    return float(np.floor(time / length))


def time_scale_of(season: float | None) -> float:
    """How much faster than the clock a stream's time runs, to make its season a day or a week."""
    return 1.0 if season is None else (WEEK if season >= WEEK else DAY) / season


def local_bins(first_bin: int, count: int, zone: str, time_scale: float) -> Ints:
    """The numbers that successive bins have on the zone's own clock."""
    bins = np.arange(first_bin, first_bin + count)
    if zone != "UTC":
        days = np.clip(bins * (BIN / time_scale), 0, LATEST) / DAY
        whole = days.astype(np.int64)
        table = np.array([_offsets(zone, day) for day in range(whole[0], whole[-1] + 1)])
        offsets = table[whole - whole[0], ((days - whole) * 24).astype(np.int64)]
        bins += np.rint(offsets * (time_scale / BIN)).astype(np.int64)
    return bins


def places_in_week(local: Ints) -> Ints:
    """For bins of the local clock, the bin of the week, counted from Monday at midnight."""
    return (local - _MONDAY) % BINS_A_WEEK


@functools.lru_cache(maxsize=1024)
def _offsets(zone: str, day: int) -> Floats:
    """Local time less UTC, in each hour of a day since the epoch."""
    hours = (datetime.fromtimestamp(day * DAY + h * HOUR, find_zone(zone)) for h in range(24))
    return np.array([offset.total_seconds() if (offset := t.utcoffset()) else 0 for t in hours])
