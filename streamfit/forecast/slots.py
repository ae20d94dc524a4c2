"""Samples to points: a stream's level minute by minute, or sample by sample if they are rarer."""

from typing import Any

import numpy as np

from streamfit.forecast.calendar import DAY, HOUR, LATEST, MINUTE, WEEK, number_of
from streamfit.forecast.records import Records, fields, load_arrays, save_arrays
from streamfit.jit import helper, kernel
from streamfit.types import Floats, Kind, State

POINT = fields(
    "time span level since sample at "
    "value usual baseline band edge noise scale floor holiday cell mature unsettled"
)
"""The `level` from `time` on, for `span` seconds. `since` samples came before it, and it was known
at the count `sample` and the time `at`. The forecaster and the tests of drift fill in the rest."""

_SLOT = fields(
    "start width count total since seen last interval singles closed "
    "doubted late_since day arrivals usual_arrivals excused_from excused_until"
)
"""
start, width        the open slot; `start` is NaN before the first sample
count, total        its samples, and the sum of their values
since, seen         the stream's samples before it, and so far
last                the time of the latest sample
interval            the usual time from one filled slot to the next
singles             how many slots in a row have held one sample
closed              the end of the latest slot that was given out
doubted             after a leap that no second sample has borne out: the time before it, else NaN
late_since          the first time in an unbroken run of samples from long ago, else NaN
day, arrivals       when the count of a day's arrivals began, and that count
usual_arrivals      the arrivals in a busy day, from which the width follows
excused_from, excused_until    a time in which we were not listening
"""

LARGEST = 1e290
"""Values are clipped here, so that their sums over a day stay finite."""
_WIDTHS = (MINUTE, 5 * MINUTE, 15 * MINUTE, HOUR, 4 * HOUR)
_ARRIVALS_A_SLOT = 4
_LEAP = 10 * MINUTE
_MOST_SILENT_POINTS = 256
"""Four weeks of silence make 221."""
_ROOM = 4096


class Slots:
    """Averages samples by slot. The points do not depend on how the samples were batched.

    The level of arrivals is their count over the sum of their gaps, so it does not matter in what
    bundles they were delivered. A gap that spans empty slots makes them zero. Other empty slots are
    a hole in the data. A sample that is a little late counts in the open slot.
    """

    def __init__(self, kind: Kind, latest: float = LATEST) -> None:
        self._latest = latest
        self._arrivals = kind in ("gap", "time")
        self._slot: Records = np.zeros(1, _SLOT)
        for name in ("start", "doubted", "late_since"):
            self._slot[name] = np.nan
        self._slot["width"] = MINUTE

    @property
    def last_time(self) -> float:
        return float(self._slot[0]["last"])

    @property
    def open_level(self) -> float | None:
        """The level of the slot that is still filling."""
        count, total = (float(self._slot[0][name]) for name in ("count", "total"))
        level = _level(count, total, self._arrivals)
        return None if level != level else level

    @property
    def seen(self) -> int:
        return int(self._slot[0]["seen"])

    @property
    def is_marked_missing(self) -> bool:
        """Whether the silence since the latest sample is to be taken as a hole."""
        return bool(self._slot[0]["excused_until"] == np.inf)

    def mark_missing(self, since: float, until: float) -> None:
        """A silence that lies mostly between these times was ours, and is a hole."""
        self._slot["excused_from"], self._slot["excused_until"] = since, until

    def push(self, values: Floats, at: Floats) -> Records:
        """The points that these samples complete."""
        parts, done = [], 0
        while done < values.size:
            room = np.empty(_MOST_SILENT_POINTS + min(values.size, _ROOM), POINT)
            done, made = _fill(self._slot, values, at, done, self._arrivals, self._latest, room)
            parts.append(room[:made])
        if len(parts) == 1:
            return parts[0]
        # As plain numbers, since numpy copies records field by field.
        return np.concatenate([np.empty(0), *(part.view(float) for part in parts)]).view(POINT)

    def state(self) -> State:
        return save_arrays({"slot": self._slot})

    def load_state(self, state: State) -> None:
        load_arrays({"slot": self._slot}, state)


@helper
def _level(count: float, total: float, arrivals: bool) -> float:
    above, below = (count, total) if arrivals else (total, count)
    return float(min(max(above / below, -LARGEST), LARGEST)) if below > 0 else np.nan


@helper
def _close(slot: Any, span: float, at: float, arrivals: bool, out: Records, made: int) -> int:
    """Give out the open slot as a point, unless it has no level. Returns the count of points."""
    level = _level(slot.count, slot.total, arrivals)
    if level == level:
        point = out[made]
        point.time, point.span, point.level = slot.start, span, level
        point.since, point.sample, point.at = slot.since, slot.seen, at
        slot.singles = slot.singles + 1 if slot.count == 1 else 0
        slot.closed, slot.since = slot.start + slot.width, slot.since + slot.count
        made += 1
    slot.count = slot.total = 0.0
    return made


@helper
def _cross_silence(slot: Any, time: float, out: Records, made: int) -> int:
    """Close the open slot of arrivals, and the empty ones up to `time`, in ever longer spans."""
    slot.total += max(slot.start + slot.width - slot.last, 0.0)
    made = _close(slot, slot.width, time, True, out, made)
    if not 0 <= time - slot.day < DAY:
        daily = slot.arrivals * DAY / abs(time - slot.day)
        slot.usual_arrivals, slot.day, slot.arrivals = (
            max(daily, 0.8 * slot.usual_arrivals),
            time,
            0,
        )
        for width in _WIDTHS:
            slot.width = width
            if slot.usual_arrivals * width / DAY >= _ARRIVALS_A_SLOT:
                break
    end = max(number_of(time, slot.width) * slot.width, slot.closed)
    first = slot.start = max(slot.closed, end - 4 * WEEK)
    while slot.start < end:
        span = slot.width * max((slot.start - first) // (16 * MINUTE + 8 * slot.width), 1.0)
        span = min(span, DAY, end - slot.start)
        slot.total = span
        made = _close(slot, span, time, True, out, made)
        slot.start += span
    slot.start, slot.total = end, max(time - end, 0.0)
    return made


@helper
def _note_interval(slot: Any, step: float) -> None:
    """Follow the median step between filled slots. A step near the usual one is taken as it is."""
    if slot.interval == 0 or 0.8 * slot.interval <= step <= 1.25 * slot.interval:
        slot.interval = step
    else:
        slot.interval *= 1.1 if step > slot.interval else 0.8


@helper
def _span(slot: Any) -> float:
    return float(min(max(np.rint(slot.interval / MINUTE) * MINUTE, slot.width), DAY))


@helper
def _take(slot: Any, value: float, time: float, arrivals: bool, out: Records, made: int) -> int:
    """Take a sample that may lie outside the open slot. Returns the count of points."""
    start = number_of(time, slot.width) * slot.width
    if slot.start != slot.start:
        slot.start, slot.last, slot.day = start, time, time
    elif abs(time - slot.doubted) < abs(time - slot.last):  # the leap was one wild time
        slot.since, slot.count, slot.total = slot.seen - 1, 0.0, 0.0
        slot.start, slot.last = max(start, slot.closed), slot.doubted
    slot.doubted = np.nan
    if time < slot.start - max(HOUR, 4 * slot.interval):
        if not slot.late_since <= time:
            slot.late_since = time
        if time - slot.late_since < _LEAP:
            slot.since += 1
            return made
        # Only old samples have come for a while: a replay, or a clock that was set right.
        slot.since, slot.count, slot.total = slot.seen - 1, 0.0, 0.0
        slot.start = slot.closed = slot.last = start
    slot.late_since = np.nan
    if time >= slot.start + slot.width:
        silence = time - slot.last
        excused = min(time, slot.excused_until) - max(slot.last, slot.excused_from)
        if arrivals and value >= silence / 2 and excused < silence / 2:
            made, value, slot.interval = _cross_silence(slot, time, out, made), 0.0, 0.0
        else:
            slot.excused_until = min(slot.excused_until, time)
            if silence > max(_LEAP, 4 * slot.interval):
                slot.doubted = slot.last
                value = 0.0 if arrivals and value >= silence / 2 else value
            _note_interval(slot, start - slot.start)
            made = _close(slot, _span(slot), time, arrivals, out, made)
            slot.start = start
    slot.count += 1
    slot.total += value
    slot.arrivals += 1
    slot.last = max(slot.last, time)
    # A stream that reports once a slot need not wait for its next report to be judged.
    if not arrivals and slot.singles >= 8 and slot.doubted != slot.doubted:
        if slot.start >= slot.closed:
            made = _close(slot, _span(slot), time, False, out, made)
        else:
            slot.singles, slot.start = 0, slot.closed
    return made


@kernel(allocates=False)
def _fill(
    slots: Records,
    values: Floats,
    at: Floats,
    done: int,
    arrivals: bool,
    latest: float,
    out: Records,
) -> tuple[int, int]:
    """Take values from `done` on, while `out` has room. Returns `done`, and the points made."""
    slot, made = slots[0], 0
    while done < values.size and made + _MOST_SILENT_POINTS < out.size:
        slot.seen += 1
        value, time = (
            min(max(values[done], -LARGEST), LARGEST),
            min(max(at[done], 0.0), latest),
        )
        made = _take(slot, value, time, arrivals, out, made)
        done += 1
        if slot.count == 0 or slot.doubted == slot.doubted or slot.late_since == slot.late_since:
            continue
        # Most samples of a busy stream only add to the open slot.
        first, total, last = done, slot.total, slot.last
        early, end = slot.start - HOUR, slot.start + slot.width
        while done < values.size and early <= at[done] < end:
            total += min(max(values[done], -LARGEST), LARGEST)
            last = max(last, at[done])
            done += 1
        slot.total, slot.last = total, last
        slot.count += done - first
        slot.seen += done - first
        slot.arrivals += done - first
    return done, made
