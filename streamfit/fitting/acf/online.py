"""The autocovariance of a stream's recent past."""

from dataclasses import asdict

import numpy as np

from streamfit.fitting.acf.ar1_sum import fit_ar1_sum
from streamfit.fitting.acf.correlator import Correlator, Correlogram
from streamfit.fitting.acf.settings import AcfSettings
from streamfit.fitting.screen import Screen
from streamfit.models.acf import ARSum
from streamfit.types import Floats, State

_FEWEST = 90


class OnlineAutocovariance:
    """A correlator that starts afresh every `memory` samples, while the last one fades out.

    Exponential forgetting would need 40 memories to get over a burst of 1e9 times the usual
    size. Here nothing outlasts two.
    """

    __slots__ = ("_correlator", "_past", "_screen", "_settings", "_stale")

    def __init__(self, settings: AcfSettings | None = None, logs: bool = False) -> None:
        """With `logs`, the points are logs of values, and zeros (minus infinity) are skipped."""
        self._settings = settings or AcfSettings()
        self._screen = Screen(self._settings.memory, logs)
        self._correlator = Correlator(self._settings.memory)
        self._past: Correlogram | None = None
        self._stale = False  # the past was forgotten, and only stands in until there is a present

    def absorb(self, points: Floats) -> None:
        """Take in the next points, a contiguous array that is left unchanged."""
        points = self._screen.keep(points)
        memory = self._settings.memory
        while len(points) >= (room := memory - self._correlator.count):
            self._correlator.add(points[:room])
            self._past, self._stale = self._correlator.read(), False
            self._correlator = Correlator(memory)
            points = points[room:]
        self._correlator.add(points)

    @property
    def model(self) -> ARSum | None:
        """The fit, or None before about a hundred samples."""
        recent = self._recent()
        return None if recent is None else fit_ar1_sum(recent, self._settings.max_lag)

    def sample(self) -> tuple[Floats, Floats]:
        """The lags and the measured correlations that `model` is fitted to."""
        recent = self._recent()
        if recent is None:
            return np.empty(0), np.empty(0)
        lags, _, correlations = recent.by_lag(self._settings.max_lag)
        return lags, correlations

    def forget(self) -> None:
        """Drop the past. The old model stands until about a hundred new samples have come."""
        self._past, self._stale = self._recent(), True
        self._correlator = Correlator(self._settings.memory)
        self._screen.forget()

    def state(self) -> State:
        """All that `load_state` needs."""
        return {
            "screen": self._screen.state(),
            "correlator": self._correlator.state(),
            "past": None if self._past is None else asdict(self._past),
            "stale": self._stale,
        }

    def load_state(self, state: State) -> None:
        """Continue from `state()`."""
        self._screen.load_state(state["screen"])
        self._correlator.load_state(state["correlator"])
        self._past = None if state["past"] is None else Correlogram(**state["past"])
        self._stale = state["stale"]

    def _recent(self) -> Correlogram | None:
        count = self._correlator.count
        if self._past is None or self._stale:
            return self._correlator.read() if count >= _FEWEST else self._past
        if count == 0:
            return self._past
        return self._correlator.read().pooled(self._past, 1 - count / self._settings.memory)
