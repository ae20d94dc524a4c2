"""The demo's slow streams, which have weeks of history with a cycle and a few incidents."""

import itertools
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from streamfit.types import Floats

_MINUTE, _HOUR, _DAY = 60.0, 3600.0, 86_400.0
HISTORY = 21 * _DAY


class _Incident(NamedTuple):
    start: float
    """On the demo's clock, where 0 is the moment of starting."""
    length: float
    factor: float


SURGE = _Incident(-25 * _MINUTE, _HOUR, 2.4)
"""It is under way when the demo starts."""
_OUTAGE = _Incident(-3.6 * _DAY, 50 * _MINUTE, 0.05)
_SPIKES = (_Incident(-0.3 * _DAY, 2 * _MINUTE, 2.6), _Incident(-1.8 * _DAY, _MINUTE, 3.0))


def _usual(epoch: float, times: Floats, peak_hour: float, weekend: float) -> Floats:
    """A cycle about 1, by this machine's time of day."""
    local = epoch + time.localtime(epoch).tm_gmtoff + times
    angle = 2 * np.pi * (local / _DAY - peak_hour / 24)
    day = 0.5 + 0.5 * np.cos(angle) - 0.08 * (np.cos(2 * angle) - 1)
    weekday = ((local - (peak_hour - 12) * _HOUR) // _DAY + 3) % 7  # it changes in the trough
    return np.asarray(0.45 + 1.1 * day * np.where(weekday >= 5, weekend, 1.0))


def _minutes(rng: Generator, incidents: tuple[_Incident, ...]) -> Iterator[tuple[Floats, Floats]]:
    """Hour by hour: the minutes' starts, and a factor for slow noise and the incidents."""
    wander = 0.0
    for hour in itertools.count():
        times = -HISTORY + hour * _HOUR + _MINUTE * np.arange(60)
        last, wander = wander, 0.8 * wander + rng.normal(0, 0.025)
        factors = np.exp(np.linspace(last, wander, 60, endpoint=False))
        for start, length, factor in incidents:
            factors[(start <= times) & (times < start + length)] *= factor
        yield times, factors


def prompts(rng: Generator, epoch: float) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Times, gaps and service times of requests that take seconds, about two a second."""
    last = -HISTORY
    for minutes, factors in _minutes(rng, (_OUTAGE, SURGE)):
        counts = rng.poisson(2 * _MINUTE * _usual(epoch, minutes, 14, 0.55) * factors)
        times = np.sort(minutes.repeat(counts) + _MINUTE * rng.random(counts.sum()))
        yield times, np.diff(times, prepend=last), rng.lognormal(np.log(2.5), 0.45, times.size)
        last = times[-1]


def video(rng: Generator, epoch: float) -> Iterator[tuple[Floats, Floats]]:
    """Gigabits a second, read each minute: busy in the evening, and more so at weekends."""
    for minutes, factors in _minutes(rng, _SPIKES):
        yield minutes, 38 * _usual(epoch, minutes, 21, 1.3) * factors * rng.lognormal(0, 0.03, 60)


def searches(rng: Generator, epoch: float) -> Iterator[tuple[Floats, Floats]]:
    """Response times in seconds, of one search in ten seconds. They are slower at busy hours."""
    for minutes, factors in _minutes(rng, (_Incident(-9 * _HOUR, 2 * _HOUR, 1.9),)):
        medians = (0.06 + 0.04 * _usual(epoch, minutes, 13, 1.0)) * factors
        times = minutes[0] + 10.0 * np.arange(360)
        yield times, rng.lognormal(np.log(medians.repeat(6)), 0.3)
