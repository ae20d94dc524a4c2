"""Drift of the level against what the clock leads one to expect."""

import math

import numpy as np

from streamfit.drift import excursions
from streamfit.drift.excursions import FINDING, Terms, judge
from streamfit.drift.settings import DriftSettings
from streamfit.forecast.calendar import DAY, WEEK
from streamfit.forecast.forecaster import Forecaster
from streamfit.forecast.records import Records, load_arrays, save_arrays
from streamfit.types import State

_NOTHING: Records = np.empty(0, FINDING)
_GROWTH = 2.0
"""With a season, slow growth is an event at this many times `min_effect`."""


class LevelWatch:
    """Finds spikes, changes and outages in the points that a forecaster has filled in."""

    def __init__(self, settings: DriftSettings, forecaster: Forecaster) -> None:
        self._settings, self._forecaster = settings, forecaster
        self._watch = excursions.new_watch()
        self._now = self._watch.now[0]
        self.judges_level = bool(settings.season) or not settings.pinned
        """A pinned baseline without a season is the first samples', and the clock has no say."""
        self._young = 2.0 * (WEEK / DAY if (settings.season or 0) >= WEEK else 1)
        self._anchor: float | None = None
        self._grown = 0.0

    @property
    def is_mature(self) -> bool:
        return bool(self._now["periods"] >= self._young)

    @property
    def is_drifting(self) -> bool:
        return bool(self._now["drifting"])

    @property
    def held_baseline(self) -> float:
        """While the stream drifts, the residual that it left; otherwise NaN."""
        return float(self._now["home"]) if self.is_drifting else math.nan

    def _terms(self) -> Terms:
        settings, forecaster = self._settings, self._forecaster
        return Terms(
            knee=float(forecaster.now["knee"]),
            strictness=settings.sensitivity**-0.5,
            least=math.log1p(settings.min_effect),
            pinned=settings.pinned,
            has_cycle=forecaster.cycle is not None,
            young=self._young,
            pages=self.judges_level,
            early_outages=forecaster.kind in ("gap", "time") and not settings.season,
        )

    def update(self, points: Records) -> Records:
        """What these points show. They must share the forecaster's present fit."""
        found, terms = np.empty(4 * points.size + 1, FINDING), self._terms()
        count = self._look_for_growth(points[0], terms, found) if self._settings.season else 0
        count += judge(self._watch, terms, points, found[count:])
        return found[:count] if count else _NOTHING

    def _look_for_growth(self, point: np.void, terms: Terms, found: Records) -> int:
        """Compare the week's mean level, which the knee follows, with that of the last event."""
        if not self.is_mature or (self.is_drifting and not terms.pinned):
            self._anchor = None
            return 0
        self._anchor = self._anchor or terms.knee
        growth = math.log(terms.knee) - math.log(self._anchor)
        least = max(math.log1p(_GROWTH * self._settings.min_effect), float(point["band"]))
        # A ramp that goes on is the same change, until it has doubled or halved again.
        if self.is_drifting or abs(growth) < (math.log(2) if growth * self._grown > 0 else least):
            return 0
        self._anchor, self._grown = self._anchor if terms.pinned else terms.knee, growth
        return excursions.report_growth(self._watch, terms, point, growth, found)

    def is_silent_too_long(self, seconds: float) -> bool:
        """Whether a silence of arrivals since the latest point would be an outage."""
        forecaster, span = self._forecaster, seconds * self._forecaster.tempo
        if (
            span < excursions.SHORTEST_OUTAGE
            or forecaster.slots.is_excused
            or not forecaster.now["taken"]
        ):
            return False
        expected = forecaster.mean_level(forecaster.time, forecaster.time + seconds).mean
        now = forecaster.now
        return excursions.is_outage(
            self._watch, self._terms(), span, expected, now["band"], now["span"]
        )

    def accept(self) -> None:
        """Take the present level as normal. The way back is then a change like any other."""
        self._anchor = None
        if self.is_drifting:
            excursions.accept(self._watch, self._forecaster.accept_present())

    def state(self) -> State:
        return {"growth": [self._anchor, self._grown], **save_arrays(self._watch._asdict())}

    def load_state(self, state: State) -> None:
        self._anchor, self._grown = state["growth"]
        load_arrays(self._watch._asdict(), state)
