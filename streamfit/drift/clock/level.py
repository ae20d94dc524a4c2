"""Drift of the level against what the clock leads one to expect."""

import math
from dataclasses import dataclass

import numpy as np

from streamfit.drift.clock import outages
from streamfit.drift.clock.judge import MOST_FINDINGS, judge, report_growth
from streamfit.drift.clock.record import PastExtremes
from streamfit.drift.clock.watch import (
    CELL_FIELDS,
    CELLS,
    FEATURES,
    FINDING,
    LEVEL,
    NOW,
    SILENCE,
    Terms,
    Watch,
)
from streamfit.drift.settings import DriftSettings
from streamfit.forecast.calendar import CELL, DAY, HOUR, WEEK
from streamfit.forecast.forecaster import Forecaster
from streamfit.forecast.records import Records, load_arrays, save_arrays
from streamfit.forecast.scale import KNEE
from streamfit.forecast.slots import POINT
from streamfit.types import State

_WARY = 1.4
"""The limits are this much wider while a new shape of day is being learnt."""
_PLAIN_TREND = 0.1
"""In half bands a day, a trend that breaks the level's records."""
_GROWTH = 2.0
"""With a season, slow growth is an event at this many times `min_effect`."""


@dataclass
class _Fit:
    """What was last seen of the forecaster's fit."""

    knee: float = 0.0
    band: float = 0.0
    slow: bool = False
    has_cycle: bool = False
    has_trend: bool = False
    reshaped: bool = False
    anchor: float = 0.0
    """The knee, which follows the week's mean level, that growth is measured from; 0 for none."""
    grown: float = 0.0
    """The growth that was last reported."""


class LevelWatch:
    """Finds spikes, changes and outages in the points that a forecaster has filled in."""

    def __init__(self, settings: DriftSettings, forecaster: Forecaster) -> None:
        self._settings, self._forecaster = settings, forecaster
        extremes = np.full((FEATURES, 2), -np.inf)
        self._watch = Watch(
            np.zeros(1, NOW), np.zeros(CELLS, CELL_FIELDS), extremes, extremes.copy()
        )
        self._now = self._watch.now[0]
        self._now["raised_at"] = self._now["odd_at"] = self._now["unsettled"] = -np.inf
        self._record, self._fit = PastExtremes(), _Fit()
        self.judges_level = bool(settings.season) or not settings.pinned
        """A pinned baseline without a season is the first samples', and the clock has no say."""
        self._set_terms()

    @property
    def is_mature(self) -> bool:
        return self._terms.mature

    @property
    def is_drifting(self) -> bool:
        return bool(self._now["drifting"])

    @property
    def held_baseline(self) -> float:
        """While the stream drifts, the residual that it left; otherwise NaN."""
        return float(self._now["home"]) if self.is_drifting else math.nan

    def _set_terms(self) -> None:
        settings, fit = self._settings, self._fit
        strictness = settings.sensitivity**-0.5 * (_WARY if fit.reshaped else 1)
        self._watch.limits[:LEVEL], calm, surge = self._record.limits(
            strictness, fit.has_cycle, fit.slow, fit.band
        )
        now, weekly = self._now, (settings.season or 0) >= WEEK
        age = now["time" if now["period_points"] == 0 else "period_start"] - now["born"]
        mature = bool(now["periods"] >= 2 and (not weekly or age >= 2 * WEEK - HOUR))
        # Samples alone cannot show that arrivals have stopped, so the clock tells it early.
        early = self._forecaster.kind in ("gap", "time") and not settings.season
        self._terms = Terms(
            knee=fit.knee,
            least=math.log1p(settings.min_effect),
            calm=calm,
            surge=surge,
            pinned=settings.pinned,
            has_trend=fit.has_trend,
            mature=mature,
            changes=mature and self.judges_level,
            outages=(mature and self.judges_level)
            or (early and self._forecaster.days * DAY >= HOUR),
        )

    def update(self, points: Records) -> list[np.void]:
        """What these points show. They must share the forecaster's present fit."""
        model, found = self._forecaster.now, []
        out: Records = np.empty(MOST_FINDINGS * points.size, FINDING)
        if (model["knee"], model["band"]) != (self._fit.knee, self._fit.band):
            self._follow_fit(points[0])
            if growth := self._growth():
                report_growth(self._watch, self._fit.knee, points[0], growth, out)
                found.append(out[0].copy())
        while points.size:
            taken, made, period_ended = judge(
                self._watch, self._terms, points, np.empty(CELLS), out
            )
            found += list(out[:made].copy()) if made else ()
            points = points[taken:]
            if period_ended:
                self._end_period()
        return found

    def _follow_fit(self, point: np.void) -> None:
        fit, forecaster = self._fit, self._forecaster
        fit.knee, fit.band = float(forecaster.now["knee"]), float(forecaster.now["band"])
        if forecaster.days <= fit.has_cycle:  # as early in a replay, there is nothing to go by
            self._record, self._now["periods"], self._now["period_points"] = PastExtremes(), 0, 0
            self._watch.extremes[:] = self._watch.limits[:] = -np.inf
        if forecaster.has_cycle and not fit.has_cycle:
            self._watch.extremes[:SILENCE] = -np.inf
            self._record.outdate_residuals()
        fit.reshaped = forecaster.reshaped
        fit.has_trend = abs(forecaster.growth or 0) * KNEE > _PLAIN_TREND * fit.band * fit.knee
        fit.slow, fit.has_cycle = bool(point["span"] > CELL), forecaster.has_cycle
        self._set_terms()

    def _end_period(self) -> None:
        self._record.add(self._watch.extremes)
        self._watch.extremes[:] = -np.inf
        self._watch.limits[LEVEL:] = self._record.highest()
        self._now["periods"] += 1
        self._now["period_points"] = self._now["period_odd"] = 0
        self._set_terms()

    def _growth(self) -> float:
        """With a season, the logarithm of a creep that has become an event; otherwise 0."""
        fit, settings = self._fit, self._settings
        settling = self._now["time"] < self._now["home_until"] and not settings.pinned
        if not settings.season or not self.is_mature or settling:
            fit.anchor = 0.0
            return 0.0
        fit.anchor = fit.anchor or fit.knee
        growth = math.log(fit.knee) - math.log(fit.anchor)
        least = max(math.log1p(_GROWTH * settings.min_effect), fit.band)
        # A ramp that goes on is the same change, until it has doubled or halved again.
        least = math.log(2) if growth * fit.grown > 0 else least
        if abs(growth) < least or (
            settings.pinned and self._now["time"] - self._now["raised_at"] < WEEK
        ):
            return 0.0
        if self.is_drifting:
            return 0.0
        fit.grown = growth
        return growth

    def warm_up(self) -> None:
        """Compile the kernel that only weeks of growth would reach. It spoils this watch."""
        report_growth(self._watch, 1.0, np.ones(1, POINT)[0], 1.0, np.empty(1, FINDING))

    def is_silent_too_long(self, seconds: float) -> bool:
        """Whether a silence of arrivals since the latest point would be an outage."""
        forecaster, watch = self._forecaster, self._watch
        silence = seconds * forecaster.time_scale
        if (
            silence < outages.SHORTEST
            or not self._terms.outages
            or forecaster.slots.is_marked_missing
        ):
            return False
        expected = forecaster.mean_level(forecaster.time, forecaster.time + seconds).mean
        lost = silence * outages.weight_of(expected / forecaster.now["knee"])
        return bool(lost > outages.longest_silence(watch, self._terms, forecaster.now["span"]))

    def accept(self) -> None:
        """Take the present level as normal. The way back is then a change like any other."""
        now, self._fit.anchor = self._now, 0.0
        if self.is_drifting:
            now["drifting"] = now["outage"] = now["home_until"] = now["silent"] = now["spike"] = 0
            now["judged_from"] = now["cells"]
            now["cell_baseline"] = self._watch.cells["baseline"] = self._forecaster.accept_present()

    def state(self) -> State:
        arrays = save_arrays(self._watch._asdict())
        return {"fit": vars(self._fit).copy(), "record": self._record.state(), **arrays}

    def load_state(self, state: State) -> None:
        load_arrays(self._watch._asdict(), state)
        self._record.load_state(state["record"])
        self._fit = _Fit(**state["fit"])
        self._set_terms()  # so that a new sensitivity applies at once
