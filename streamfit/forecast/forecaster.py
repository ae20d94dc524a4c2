"""One stream on the clock: it keeps the history, and fits the model to it once a day."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamfit.forecast import format_2
from streamfit.forecast.almanac import Almanac
from streamfit.forecast.calendar import (
    BIN,
    BINS_A_DAY,
    BINS_A_WEEK,
    CELL,
    DAY,
    HOUR,
    LATEST,
    WEEK,
    time_scale_of,
)
from streamfit.forecast.expectation import (
    AHEAD,
    BEHIND,
    CEILING_RETURNS,
    CHECKED,
    NOW,
    RECENT,
    Band,
    Model,
    band_an_hour_ahead,
    predict,
    present,
    usual_at,
)
from streamfit.forecast.far_outlook import FarOutlook
from streamfit.forecast.fit import Fit
from streamfit.forecast.history import History
from streamfit.forecast.holidays import Holidays
from streamfit.forecast.lift import lift_of, with_day
from streamfit.forecast.margins import Margins
from streamfit.forecast.minutes import fit_shares, new_minutes
from streamfit.forecast.points import new_checks, take_points
from streamfit.forecast.records import Records, load_arrays, save_arrays
from streamfit.forecast.residual import (
    FILTER,
    MEANS,
    OBSERVATION,
    TERMS,
    UNFITTED,
    first_belief,
)
from streamfit.forecast.scale import KNEE, NO_KNEE, level_of, residual_of, shifted, stabilised
from streamfit.forecast.slots import Slots
from streamfit.forecast.trend import Trend
from streamfit.forecast.tuning import TUNING, Tuning
from streamfit.models.prospect import Prospect
from streamfit.types import ARRIVALS, Floats, Kind, State

_MOSTLY_ALIKE = ("edges", "holidays", "minutes")
_NEW_DAYS = 5
_RETURNS_FORGOTTEN = 0.25
"""At each fit, until the top is taken for a ceiling."""
_FEWEST_SAMPLES = 4
"""A fit waits for this many new samples, so that silences and wild times cannot keep it busy."""


class Present(NamedTuple):
    level: float
    expected: float | None
    low: float | None
    high: float | None


class Forecaster:
    """Its state is a function of the points alone. Times are the stream's: see `time_scale_of`."""

    def __init__(
        self, kind: Kind, season: float | None = None, zone: str = "UTC", tuning: Tuning = TUNING
    ) -> None:
        self.kind, self._season, self._tuning = kind, season, tuning
        self.time_scale = time_scale_of(season)
        self.slots = Slots(kind, LATEST * self.time_scale)
        self.history, self._almanac = History(), Almanac(zone, self.time_scale)
        self._margins = Margins(kind)
        self.model = Model(
            now=np.zeros(1, NOW),
            usual=np.zeros(AHEAD, np.float32),
            edges=np.zeros(AHEAD, np.uint8),
            holidays=np.zeros(AHEAD, np.uint8),
            minutes=new_minutes(),
            variances=UNFITTED.copy(),
            belief=first_belief(UNFITTED),
            filter=np.zeros(1, FILTER),
            widening=np.zeros(CHECKED.size),
            checks=new_checks(),
            recent=np.full((3, RECENT), np.nan),
        )
        self.now = self.model.now[0]
        self.now["knee"] = NO_KNEE
        self._found: float | None = None
        self._ratios = np.empty(0)
        """The record from which the lift comes."""
        self.growth: float | None = None
        """By how much the level grows in a day of the clock, if it has a trend."""
        self.days = 0.0
        """How much history the latest fit had."""
        self.reshaped = False
        """Whether its cycle rests on the few days since the stream took a new shape."""
        self._fitted_at = self._fit_due = 0.0
        self._sample_at_fit = -math.inf
        self._holidays_now = self._holidays_at_fit = 0
        """Their checksums."""

    @property
    def cycle(self) -> float | None:
        """The length of the cycle in seconds of the clock."""
        return self._season or self._found

    @property
    def has_cycle(self) -> bool:
        """Whether the history shows one, even where a season is set."""
        return self._found is not None

    @property
    def time(self) -> float:
        """When the latest point ended, by the clock."""
        return float(self.now["time"]) / self.time_scale

    def keep_holidays(self, holidays: Holidays) -> None:
        """If they are others than at the latest fit, the next point brings a new one."""
        self._almanac.holidays, self._holidays_now = holidays, holidays.checksum

    def update(self, values: Floats, at: Floats) -> Iterator[Records]:
        """Take samples and their times, as far as the result is iterated. See `take`."""
        return self.take(
            self.slots.push(
                values, at if self.time_scale == 1 else at.clip(0, LATEST) * self.time_scale
            )
        )

    def learn(self, values: Floats, at: Floats) -> None:
        for _ in self.update(values, at):
            pass

    def take(self, points: Records) -> Iterator[Records]:
        """Learn from the points. They come back filled in, in runs that share one fit."""
        if points.size and self._holidays_now != self._holidays_at_fit:
            self._holidays_at_fit = self._holidays_now
            self._fit_due, self._sample_at_fit = self._fitted_at, -math.inf
        while points.size:
            times = points["time"]
            if not self._fitted_at <= times[0] < self._fit_due:
                self._review(float(times[0]), float(points["level"][0]), float(points["sample"][0]))
            count = points.size
            if count > 1:
                beyond = (times[:1441] < self._fitted_at) | (times[:1441] >= self._fit_due)
                count = int(beyond.argmax()) or beyond.size
            terms = np.empty((count + 1, TERMS))
            bins = self.history.open, self.history.first_open
            take_points(self.model, points[:count], *bins, terms, np.empty(1, OBSERVATION))
            self._margins.take(points[:count], terms, self.model)
            yield points[:count]
            points = points[count:]

    def mean_level(self, start: float, end: float) -> Band:
        """The forecast of the mean level between two times of the clock."""
        if end - start <= WEEK:
            return Band(*predict(self.model, start * self.time_scale, end * self.time_scale))
        outlook, far = self.far_outlook(), start + WEEK
        near = self.mean_level(start, far).mean
        starts = np.arange(far, end, DAY)
        shares = np.minimum(end - starts, DAY) / (end - start)
        mean = near * WEEK / (end - start) + outlook.levels(starts) @ shares
        return outlook.band(float(mean), start, end)

    def level_in(self, seconds: float) -> Band:
        """The forecast for one cell, or one longer point, that ends so long after the latest."""
        end = self.now["time"] + seconds * self.time_scale
        return Band(*predict(self.model, end - max(self.now["span"], CELL), end))

    def far_outlook(self) -> FarOutlook:
        return FarOutlook(self.model, self._almanac, self.time_scale)

    def present(self, held: float = math.nan, time: float | None = None) -> Present | None:
        """The level now and what was expected of it, about the baseline `held` if there is one."""
        now = self.now
        if not now["taken"]:
            level = self.slots.open_level
            return None if level is None else Present(level, None, None, None)
        when = now["time"] - max(now["span"], CELL) / 2 if time is None else time * self.time_scale
        return Present(*present(self.model, when, held))

    def prospect(self) -> Prospect | None:
        """What a capacity question about the future needs."""
        if not self.now["taken"] or self.kind == "duration":
            return None
        return self._margins.prospect(self.model, self.slots, self.history, self.time_scale)

    def accept_present(self) -> float:
        """Expect the level of the last five minutes to last. Returns it as a baseline."""
        now, model = self.now, self.model
        span, state = max(now["span"], CELL), model.filter[0]
        usual = usual_at(model, now["time"] - span, span)
        value = stabilised(present(model, now["time"], 0.0)[0], now["knee"])
        model.belief[MEANS] = state["away"] = state["lean"] = state["holiday"] = 0
        model.belief[MEANS, TERMS - 1] = residual_of(usual, value, state["is_ratio"])
        model.recent[2] = baseline = float(value - usual - now["offset"])
        return baseline

    def fit_until(self, end: int, bins_ahead: int = 0) -> tuple[Fit, Trend]:
        """A fit to the history before the bin `end`. It changes nothing."""
        first = self.history.whole_days(end)
        timeline, trend = self._almanac.timeline(first, end, end + bins_ahead)
        levels, weekly = self.history.levels(first, end), not self._season or self._season >= WEEK
        return Fit(levels, timeline, float(self.now["knee"]), weekly, self._tuning), trend

    def _review(self, time: float, level: float, sample: float) -> None:
        now, model, number = self.now, self.model, int(time // BIN)
        first = self.history.whole_days(number)
        levels = self.history.levels(first, number)
        self._almanac.add(first, levels)
        self.days = np.count_nonzero(levels == levels) * BIN / DAY
        # A young history doubles between fits.
        wait = min(max(self.days * DAY, HOUR / 2), DAY if self.days >= 3 else DAY / 2)
        self._fitted_at, self._fit_due = number * BIN, (number + wait // BIN) * BIN
        self.history.make_room(number, int((self._fit_due + DAY) // BIN))
        fewest = _FEWEST_SAMPLES if now["span"] < DAY / 2 or self.kind in ARRIVALS else 1
        if not self.days:
            now["knee"] = max(KNEE * abs(level), NO_KNEE)
            now["centre"] = model.usual[:] = stabilised(level, now["knee"])
            now["filtered"], self._found, self.growth = time, None, None
            model.edges[:] = model.holidays[:] = model.filter[:] = 0
            model.belief[:] = first_belief(model.variances)
        elif sample >= self._sample_at_fit + fewest:
            self._sample_at_fit = sample
            self._renew_records()
            self._refit(number, time)
        now["band"] = band_an_hour_ahead(model)

    def _renew_records(self) -> None:
        """Conclude from what the points have added up since the last fit."""
        now = self.now
        fit_shares(self.model.minutes)
        if self.days > 2:
            self._ratios = with_day(self._ratios, float(now["came"]), float(now["foreseen"]))
        now["lift"] = 0 if now["signed"] else lift_of(self._ratios)
        now["came"] = now["foreseen"] = 0
        if now["returns"] < CEILING_RETURNS:
            now["returns"] = max(now["returns"] - _RETURNS_FORGOTTEN, 0)
            now["top"] *= now["returns"] > 0

    def _refit(self, number: int, time: float) -> None:
        now, model, span = self.now, self.model, float(self.now["span"])
        usual = usual_at(model, time, span)
        value = shifted(usual, model.belief[MEANS].sum(), model.filter[0]["is_ratio"])
        level, residual = level_of(value, now["knee"]), value - usual - now["offset"]

        fit, trend = self.fit_until(number, AHEAD - BEHIND)
        self._found, outdated = fit.cycle.length, fit.cycle.outdated
        self.reshaped = outdated > 0 and fit.size - outdated <= _NEW_DAYS * BINS_A_DAY
        self.growth = trend.growth * fit.mean_level * self.time_scale or None
        now["knee"], now["centre"], now["quietest"] = fit.knee, fit.centre, fit.quietest
        now["slope"], now["typical"] = fit.noise_by_level()
        now["first"] = number - BEHIND
        model.usual[:], model.edges[:], model.holidays[:] = fit.coming(slice(-AHEAD, None), span)
        model.variances[:] = fit.variances(span)
        model.filter[:] = self.new_filter(fit)
        latest = fit.values[-2 * BINS_A_WEEK :]
        model.belief[:], _ = fit.filtered(latest, model.filter, model.variances, span)
        now["filtered"] = (number - max(round(span / BIN), 1) / 2) * BIN

        now["offset"] = stabilised(level, now["knee"]) - usual_at(model, time, span) - residual
        now["cell_span"] = 0

    def new_filter(self, fit: Fit) -> Records:
        state: Records = np.zeros(1, FILTER)
        state["agility"], state["staying"] = self._tuning.agility, self._tuning.staying
        state["is_ratio"] = fit.is_busy and not self.now["signed"]
        return state

    def copy(self) -> "Forecaster":
        twin = Forecaster(self.kind, self._season, self._almanac.zone, self._tuning)
        twin.keep_holidays(self._almanac.holidays)
        twin.load_state(self.state())
        return twin

    def state(self) -> State:
        return {
            "slots": self.slots.state(),
            "history": self.history.state(),
            "year": self._almanac.year.state(),
            "margins": self._margins.state(),
            "fit": [self._found, self.days, self._fitted_at, self._fit_due, self._sample_at_fit],
            "reshaped": self.reshaped,
            "growth": self.growth,
            "ratios": self._ratios.copy(),
            "holidays_at_fit": self._holidays_at_fit,
            **save_arrays(self.model._asdict(), _MOSTLY_ALIKE),
        }

    def load_state(self, state: State) -> None:
        self.slots.load_state(state["slots"])
        self.reshaped = state["reshaped"]
        self.history.load_state(state["history"])
        self._found, self.days, self._fitted_at, self._fit_due, self._sample_at_fit = state["fit"]
        if "margins" in state:
            self._margins.load_state(state["margins"])
        if "week" in state:
            format_2.load_model(self.model, state)
        else:
            load_arrays(self.model._asdict(), state, _MOSTLY_ALIKE)
            self._almanac.year.load_state(state["year"])
            self.growth, self._ratios = state["growth"], np.array(state["ratios"])
            self._holidays_at_fit = state["holidays_at_fit"]
