"""A cumulative counter as a rate stream."""

import math
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from streamfit.ingest.batch import Samples
from streamfit.ingest.settings import CounterSettings
from streamfit.types import Floats, State

Reading: TypeAlias = Sequence[float]
"""The value, its remainder, and its time or NaN."""

_PLAUSIBLE = 10
"""A rate may be this many times the one before it. Beyond that, a fall is no wrap."""
_LEAP = 100
"""A rise at more than this many times the usual rate may be a glitch."""
_LONGEST_GLITCH = 5
"""The most equal readings that are taken for one glitch."""
_AT_ONCE = 1024


class CounterRate:
    """Turns readings into the increase per second, or per reading where they have no time.

    A counter that falls has wrapped or been reset. After a reset the increase is unknown, and so
    it is when time does not advance: those intervals give no value. A glitch is a reading far off
    the counter's path, to which the next one returns. It is left out, so a reading that may be a
    glitch waits for the next.
    """

    def __init__(self, settings: CounterSettings) -> None:
        self._moduli = (2.0**32, 2.0**64) if settings.bits is None else (2.0**settings.bits,)
        self._last: Reading = (math.nan, 0.0, math.nan)
        """The latest reading that was believed."""
        self._waiting: list[Reading] = []
        self._rate = math.nan
        """Of the interval that ended there."""
        self._usual = math.nan
        """The latest rate above zero."""
        self._peak = math.nan
        """The reading before a reset, until the counter has passed it again."""
        self._resets = self._stalls = self._glitches = 0

    def push(self, samples: Samples, final: bool = False) -> Samples:
        """The rates of the intervals that these readings end. If they are `final`, none waits."""
        readings = np.empty((samples.values.size, 3))
        readings[:, 0] = samples.values
        readings[:, 1] = 0.0 if samples.remainders is None else samples.remainders
        readings[:, 2] = np.nan if samples.at is None else samples.at
        parts = []
        for start in range(0, len(readings) or 1, _AT_ONCE):
            part = readings[start : start + _AT_ONCE]
            parts.append(steady := self._steady(part))
            self._waiting += part[len(steady) :].tolist()
            parts.append(self._judge_waiting(final and start + _AT_ONCE >= len(readings)))
        rows = np.concatenate(parts)
        known = np.isfinite(rows[:, 0])
        rates, at = rows[known, 0], rows[known, 1]
        timed = samples.at is not None or not np.isnan(at).all()
        return Samples(
            samples.stream,
            "rate",
            rates,
            samples.records,
            at=at if timed else None,
        )

    def _steady(self, readings: Floats) -> Floats:
        """Rates and times of readings that never fall, all at once, but for the last few."""
        count = len(readings) - _LONGEST_GLITCH - 1
        if count <= 0 or self._waiting or math.isnan(self._usual):
            return np.empty((0, 2))
        values, remainders, at = np.concatenate(([self._last], readings)).T
        timed = ~np.isnan(at)
        spans = np.where(timed[1:] | timed[:-1], np.diff(at), 1.0)
        with np.errstate(all="ignore"):
            rates = (np.diff(values) + np.diff(remainders)) / spans
        if not ((rates >= 0) & (spans > 0)).all() or values[-1] >= self._peak:
            return np.empty((0, 2))
        rates = rates[:count]
        self._last, self._rate = readings[count - 1].tolist(), float(rates[-1])
        if (moving := rates[rates > 0]).size:
            self._usual = float(moving[-1])
        return np.column_stack((rates, at[1 : count + 1]))

    def _judge_waiting(self, final: bool) -> Floats:
        """Rates and times of the waiting readings, up to one that only later ones can judge."""
        waiting, rows, index = self._waiting, [], 0
        while index < len(waiting):
            reading = waiting[index]
            rate = _rate(self._last, reading)
            if self._is_suspect(reading, rate):
                ahead = waiting[index : index + _LONGEST_GLITCH + 1]
                length = next((i for i, other in enumerate(ahead) if other[0] != reading[0]), 0)
                if not length and len(ahead) <= _LONGEST_GLITCH and not final:
                    break
                if length and self._is_glitch(ahead[length - 1], ahead[length]):
                    self._glitches += 1
                    index += length
                    reading = waiting[index]
                    rate = _rate(self._last, reading)
                elif length == 1 and self._began_with_glitch(reading, ahead[1]):
                    self._glitches += 1
                    rate = math.nan
            rows.append((self._believe(reading, rate), reading[2]))
            index += 1
        del waiting[:index]
        return np.array(rows).reshape(-1, 2)

    def _is_suspect(self, reading: Reading, rate: float) -> bool:
        if rate < 0:
            return reading[0] == 0 or math.isnan(self._wrapped(reading))
        return rate > _LEAP * self._usual or (rate > 0 and self._starts_at_zero())

    def _is_glitch(self, odd: Reading, after: Reading) -> bool:
        """Whether the counter leaves its path for `odd`, and is on it again `after` that."""
        away, back = _increase(self._last, odd), _increase(odd, after)
        across = _rate(self._last, after)
        if not (across >= 0 and (away < 0 < back or back < 0 < away)):
            return False
        usual = across if math.isnan(self._usual) else self._usual
        if away > 0:
            return across <= _PLAUSIBLE * usual
        # After a reset, a small counter can pass its old reading at its usual pace.
        return across == 0 or _rate(odd, after) > _PLAUSIBLE * usual

    def _began_with_glitch(self, second: Reading, third: Reading) -> bool:
        """A first reading of 0 has no path to leave. Only the rate that follows can tell."""
        following = _rate(second, third)
        return self._starts_at_zero() and 0 < following * _LEAP**2 < _rate(self._last, second)

    def _starts_at_zero(self) -> bool:
        return self._last[0] == 0 and math.isnan(self._usual)

    def _believe(self, reading: Reading, rate: float) -> float:
        """Move on to this reading, and return the rate of its interval, or NaN."""
        self._stalls += _span(self._last, reading) <= 0
        if rate < 0 and math.isnan(rate := self._wrapped(reading)):
            self._resets += 1
            self._peak = self._last[0]
        elif reading[0] >= self._peak:
            self._peak = math.nan
            if rate > _PLAUSIBLE * self._usual:  # it is back from a long glitch
                self._resets, self._glitches = self._resets - 1, self._glitches + 1
                rate = math.nan
        self._last, self._rate = reading, rate
        self._usual = rate if rate > 0 else self._usual
        return rate

    def _wrapped(self, reading: Reading) -> float:
        """The rate across a fall if it is a wrap, and NaN if it is a reset.

        Without a rate before it, a wrap must go less than half way round.
        """
        old, remainder, _ = self._last
        modulus = self._moduli[0] if old < self._moduli[0] else self._moduli[-1]
        increase, span = modulus - old - remainder + reading[0], _span(self._last, reading)
        most = _PLAUSIBLE * self._rate * span if self._rate >= 0 else modulus / 2
        wraps = old <= modulus and reading[0] >= 0 and increase <= most
        return increase / span if wraps else math.nan

    def warnings(self) -> list[str]:
        notes = []
        fallen = bool(self._waiting) and self._waiting[0][0] < self._last[0]
        if resets := self._resets + fallen:
            notes.append(f"The counter was reset, which gives no rate (resets: {resets:,}).")
        if self._glitches:
            notes.append(
                "The counter left its path and came back, and those readings were left out "
                f"(glitches: {self._glitches:,})."
            )
        if self._stalls:
            notes.append(f"Readings no later than the one before gave no rate: {self._stalls:,}.")
        return notes

    def state(self) -> State:
        value, remainder, at = self._last
        return {
            "last": np.array([value, at, self._rate]),
            "path": np.array([remainder, self._usual, self._peak]),
            "waiting": np.array(self._waiting).ravel(),
            "resets": self._resets,
            "stalls": self._stalls,
            "glitches": self._glitches,
        }

    def load_state(self, state: State) -> None:
        value, at, self._rate = state["last"].tolist()
        remainder, self._usual, self._peak = 0.0, self._rate or math.nan, math.nan
        if "path" in state:
            remainder, self._usual, self._peak = state["path"].tolist()
            self._waiting = state["waiting"].reshape(-1, 3).tolist()
        self._last = value, remainder, at
        self._resets, self._stalls = state["resets"], state["stalls"]
        self._glitches = state.get("glitches", 0)


def _increase(old: Reading, new: Reading) -> float:
    return (new[0] - old[0]) + (new[1] - old[1])


def _span(old: Reading, new: Reading) -> float:
    """Seconds, or 1 without times. With a time at one end only it is NaN, having neither unit."""
    return 1.0 if math.isnan(old[2]) and math.isnan(new[2]) else new[2] - old[2]


def _rate(old: Reading, new: Reading) -> float:
    span = _span(old, new)
    return _increase(old, new) / span if span > 0 else math.nan
