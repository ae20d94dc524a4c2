"""A cumulative counter as a rate stream."""

import numpy as np

from streamfit.ingest.batch import Samples
from streamfit.ingest.settings import CounterSettings
from streamfit.types import Floats, State

_PLAUSIBLE = 10
"""A fall is a wrap if that implies at most this many times the rate of the interval before."""


class CounterRate:
    """Turns readings into the increase per second, or per reading where they have no time.

    A counter that falls has wrapped or been reset. After a reset the increase is unknown, and so
    it is when time does not advance: those intervals give no value.
    """

    def __init__(self, settings: CounterSettings) -> None:
        self._moduli = (2.0**32, 2.0**64) if settings.bits is None else (2.0**settings.bits,)
        self._reading = self._at = self._rate = np.nan
        self._resets = self._stalls = 0

    def push(self, samples: Samples) -> Samples:
        """The rates of the intervals that these readings end."""
        size = samples.values.size
        readings = np.concatenate(([self._reading], samples.values))
        at = np.full(size + 1, np.nan)
        at[0], at[1:] = self._at, np.nan if samples.at is None else samples.at
        timed = ~np.isnan(at)
        # An interval with a time at one end only is NaN, since it has neither unit.
        spans = np.where(timed[1:] | timed[:-1], np.diff(at), 1.0)
        self._stalls += int(np.count_nonzero(spans <= 0))
        spans[spans <= 0] = np.nan
        with np.errstate(over="ignore"):
            rates = np.concatenate(([self._rate], np.diff(readings) / spans))
        self._reading, self._at, self._rate = readings[-1], at[-1], rates[-1]
        falls = np.flatnonzero(rates[1:] < 0)
        if falls.size:
            before = np.where(rates[falls] >= 0, rates[falls], np.nan)
            wrapped = self._wrapped(readings[falls], readings[falls + 1], spans[falls], before)
            self._resets += int(np.count_nonzero(np.isnan(wrapped)))
            rates[falls + 1] = wrapped
        known = np.isfinite(rates[1:])
        times = None if samples.at is None else samples.at[known]
        return Samples(samples.stream, "rate", rates[1:][known], samples.records, at=times)

    def _wrapped(self, old: Floats, new: Floats, spans: Floats, before: Floats) -> Floats:
        """The rate across each fall if it is a wrap, and NaN if it is a reset.

        Without a rate before it, a wrap must go less than half way round.
        """
        modulus = np.where(old < self._moduli[0], self._moduli[0], self._moduli[-1])
        with np.errstate(over="ignore"):
            increase = modulus - old + new
            most = np.where(np.isnan(before), modulus / 2, _PLAUSIBLE * before * spans)
            wraps = (old <= modulus) & (new >= 0) & (increase <= most)
            return np.where(wraps, increase / spans, np.nan)

    def warnings(self) -> list[str]:
        notes = []
        if self._resets:
            notes.append(f"The counter was reset, which gives no rate (resets: {self._resets:,}).")
        if self._stalls:
            notes.append(f"Readings no later than the one before gave no rate: {self._stalls:,}.")
        return notes

    def state(self) -> State:
        last = np.array([self._reading, self._at, self._rate])
        return {"last": last, "resets": self._resets, "stalls": self._stalls}

    def load_state(self, state: State) -> None:
        self._reading, self._at, self._rate = state["last"].tolist()
        self._resets, self._stalls = state["resets"], state["stalls"]
