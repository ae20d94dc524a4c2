"""Outages: a level of zero for longer than the stream's noise and its habits explain."""

from typing import Any

import numpy as np

from streamfit.drift.clock.watch import OUTAGE, SILENCE, Terms, Watch, cell_back, leave, note, write
from streamfit.forecast.calendar import MINUTE, WEEK
from streamfit.forecast.records import Records
from streamfit.forecast.scale import level_of
from streamfit.jit import helper

SHORTEST, LONGEST = 2 * MINUTE, 490.0
"""The silence that makes an outage of a smooth stream, and of a noisy one."""
_BUSY = 0.2
"""In knees. Where less than this is expected, a silence counts for less than its length."""
_HEALTHY_ZERO = 0.1
"""Where less than this is expected, as of an error ratio, no silence begins."""
_SHARP = 0.5
"""At an edge of this size, as when an idle night ends, zero may still be right."""
_ZERO = 0.01
"""As a share of the expected level."""


@helper
def longest_silence(watch: Watch, terms: Terms, span: float) -> float:
    """The seconds of traffic that a stream with points of this span may lose without an outage."""
    seen = 0.0 if terms.mature else 2 * watch.extremes[SILENCE, 0]
    return float(max(watch.limits[SILENCE, 0], 1.5 * span, seen))


@helper
def weight_of(expected: float) -> float:
    """What a second of silence counts for, where so many knees are expected."""
    return min(max(expected / _BUSY, 0.0), 1.0)


@helper
def look_for_outage(watch: Watch, terms: Terms, point: Any, out: Records, made: int) -> int:
    """Returns the count of findings.

    A silence seldom begins on the minute, so what the points on either side lack counts too.
    """
    now = watch.now[0]
    # The baseline may still be raised by a spike.
    earlier = cell_back(watch, 12).baseline
    raised = earlier + 0.5 * np.tanh(max(point.usual + earlier, 0.0))
    home = now.silent_home if now.silent > 0 else min(point.baseline, raised)
    slack = point.edge * (2 if point.edge > _SHARP else 1)
    expected = level_of(point.usual + home - slack, 1.0)
    share = point.level / terms.knee / expected if expected > _HEALTHY_ZERO else 1.0
    weight = weight_of(expected) * point.span
    before, now.missing = now.missing, weight * min(max(1 - share, 0.0), 1.0)
    limit = longest_silence(watch, terms, point.span)
    if abs(share) < _ZERO or (point.level == 0 and now.silent > 0):
        if now.silent == 0:
            now.silent, now.silent_home = before + 1e-9, home
            now.silent_since, now.silent_start = point.since, point.time
        now.silent, now.silent_end = now.silent + weight, now.time
        lost, now.home_until = now.silent, now.time + WEEK if now.outage else now.home_until
    else:
        lost, now.silent = now.silent + now.missing if now.silent > 0 else 0.0, 0.0
        note(watch, SILENCE, lost)
    if lost <= limit or now.outage or not terms.outages:
        return made
    now.outage = 1.0
    if not leave(now, now.time, home, -point.usual):
        return made
    began = now.silent_since, now.silent_start
    write(out[made], OUTAGE, point, began, (0.0, point.usual + home), terms.knee)
    return made + 1
