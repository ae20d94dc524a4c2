"""What the tests of the level share: their state, their findings, and how a drift begins and ends.

A residual is a stabilised level less the cycle, so a doubling adds about 0.7 to it.
"""

from typing import Any, NamedTuple

import numpy as np

from streamfit.forecast.calendar import HOUR, WEEK
from streamfit.forecast.records import Records, fields
from streamfit.forecast.scale import level_of
from streamfit.jit import helper
from streamfit.types import Floats

SPIKE, DRIFT, OUTAGE, MOVE = range(4)
"""A MOVE is a drift's later course, which is no news."""
FINDING = fields("kind since sample started at level expected low high home at_home")
"""One of those kinds; the counts and the times at which it began and was found; the level, and
what was expected of it; the residual that a drift has left, and the level that it would give."""

NOW = fields(
    "time holiday born pause periods period_start period_points period_odd "
    "cells judged_from cell_time cell_since cell_baseline unrest roughness "
    "drifting outage home home_until reached moved changed_at ended_at unsettled raised_at "
    "silent silent_start silent_end silent_since silent_home missing "
    "local spike spike_start spike_since spike_home spike_level spike_expected odd_at"
)
"""
time                    the end of the latest point
holiday                 1 if that was on a holiday, of which the record learns nothing
born                    the start of the record
pause                   the longest of the latest holes, fading
periods, period_*       how many periods the record has had, and the open one
cells, judged_from      cells so far, and the first that a window may hold
cell_*                  how the open cell began
unrest                  the median size of late of the hour's window
roughness               the mean step of late from one cell to the next
drifting, outage        1 while that lasts
home, home_until        the residual before the latest drift, and how long it is remembered
reached                 the residual at which that drift was reported, or came back
changed_at, ended_at    when that was, and when it returned home
moved                   how far from home the latest finding put the level; NaN once it is usual
unsettled               when the level last drifted, or swamped the samples' shape
raised_at               when anything was last found
silent, silent_*        seconds of traffic lost to the present silence, and its ends
missing                 seconds of traffic that the latest point lacked
local                   a short running mean of the residual
spike, spike_*          the size of a spike that is not over yet or else 0, and how it began
odd_at                  when something last looked like a spike
"""

CELLS = 72
CELL_FIELDS = fields("time since residual baseline usual edge")

WINDOWS = (3, 6, 12, 24, 60)
"""In cells: from 15 minutes to 5 hours. They are the first features."""
HOUR_WINDOW = 2
JUMP, SILENCE, LEVEL, LONG_LEVEL, LONG_RESIDUAL = range(5, 10)
FEATURES = 10

_FURTHER = 0.6
"""A drift that goes on is news again after this much more, nearly a doubling."""
_RELAPSE = 2 * HOUR
"""A drift that comes back this soon after its end, or within twice its length, is the same one."""


class Watch(NamedTuple):
    now: Records
    cells: Records
    """A ring of the latest cells."""
    extremes: Floats
    """By feature, the largest value in the open period, and the largest of its negative."""
    limits: Floats
    """In the same shape."""


class Terms(NamedTuple):
    """What the settings and the forecaster's fit ask of the tests."""

    knee: float
    least: float
    """The smallest change of the residual that is worth an event."""
    calm: float
    """The `unrest` up to which the limits hold as they are."""
    surge: float
    """A level that is a change if it holds for most of an hour."""
    pinned: bool
    has_trend: bool
    mature: bool
    changes: bool
    """Whether to report changes."""
    outages: bool


@helper
def note(watch: Watch, feature: int, value: float) -> None:
    if watch.now[0].holiday:
        return
    watch.extremes[feature, 0] = max(watch.extremes[feature, 0], value)
    watch.extremes[feature, 1] = max(watch.extremes[feature, 1], -value)


@helper
def cell_back(watch: Watch, back: int) -> Any:
    """The latest cell for 1, and so on, as far as there are any."""
    return watch.cells[max(int(watch.now[0].cells) - min(back, CELLS), 0) % CELLS]


@helper
def mean_level(watch: Watch, count: int, knee: float) -> float:
    """Of the latest cells."""
    level = 0.0
    for back in range(1, count + 1):
        cell = cell_back(watch, back)
        level += level_of(cell.usual + cell.residual, knee) / count
    return level


@helper
def mean_levels(watch: Watch, count: int, baseline: float, knee: float) -> tuple[float, float]:
    """The latest cells' mean level, and the stabilised one that this baseline would give them."""
    expected = 0.0
    for back in range(1, count + 1):
        expected += level_of(cell_back(watch, back).usual + baseline, 1.0) / count
    return mean_level(watch, count, knee), float(np.arcsinh(expected))


@helper
def is_away(now: Any) -> bool:
    """Whether the latest drift is remembered, and has not returned."""
    return bool(now.time < now.home_until and now.ended_at < now.changed_at)


@helper
def beyond(value: float, slack: float) -> float:
    return max(value - slack, 0.0) + min(value + slack, 0.0)


@helper
def write(
    found: Any,
    kind: int,
    point: Any,
    began: tuple[float, float],
    levels: tuple[float, float],
    knee: float,
) -> None:
    """`began` is a count and a time, and `levels` the level and the stabilised expectation."""
    found.kind, found.sample, found.at = kind, point.sample, point.at
    found.since, found.started = began
    found.level, expected = levels
    found.expected = max(level_of(expected, knee), point.floor)
    found.low = max(level_of(expected - point.band, knee), point.floor)
    found.high = max(level_of(expected + point.band, knee), point.floor)


@helper
def leave(now: Any, time: float, home: float, reached: float) -> bool:
    """Begin to drift, or drift on. Returns whether that is news."""
    relapse = max(_RELAPSE, 2 * (now.ended_at - now.changed_at))
    ongoing = time < now.home_until and (now.drifting != 0 or time - now.ended_at < relapse)
    same_way = ongoing and (reached - now.home) * (now.reached - now.home) > 0
    further = abs(reached - now.home) > abs(now.reached - now.home) + _FURTHER
    news = not same_way or (further and time - now.changed_at > HOUR)
    if news or now.ended_at > now.changed_at:
        now.reached, now.changed_at = reached, time
    if not ongoing:
        now.home = home
    if not ongoing or now.moved != now.moved:
        now.moved = 0.0
    now.drifting, now.ended_at, now.home_until = 1.0, -np.inf, time + WEEK
    now.judged_from, now.spike, now.raised_at = now.cells, 0.0, time
    return bool(news)
