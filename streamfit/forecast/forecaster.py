"""One stream on the clock: it keeps the history, and fits the model to it once a day."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamfit.forecast.calendar import (
    BIN,
    BINS_A_DAY,
    BINS_A_WEEK,
    CELL,
    DAY,
    HOUR,
    LATEST,
    WEEK,
    places_in_week,
    time_scale_of,
)
from streamfit.forecast.cycle import Cycle, find_cycle
from streamfit.forecast.expectation import (
    CHECK,
    CHECK_KINDS,
    CHECKED,
    KNEE,
    NO_KNEE,
    NOW,
    RECENT,
    Model,
    band_an_hour_ahead,
    level_of,
    predict,
    present,
    stabilised,
    take_points,
    usual_at,
)
from streamfit.forecast.history import History
from streamfit.forecast.margins import Margins
from streamfit.forecast.records import Records, load_arrays, save_arrays
from streamfit.forecast.residual import (
    MEANS,
    TERMS,
    TIME_CONSTANTS,
    UNFITTED,
    first_belief,
    fit_variances,
    follow,
)
from streamfit.forecast.robust import median, spread
from streamfit.forecast.slots import Slots
from streamfit.models.prospect import Prospect
from streamfit.types import Floats, Ints, Kind, State

_WILD = 7.0
"""No cycle reaches this far, which is a hundred times the mean level."""
_ABOUT_ZERO = 25.0
_NEW_DAYS = 5
_FEWEST_SAMPLES = 4
"""A fit waits for this many new samples, so that silences and wild times cannot keep it busy."""


class Band(NamedTuple):
    mean: float
    low: float
    high: float


class Present(NamedTuple):
    level: float
    expected: float | None
    low: float | None
    high: float | None


class Past(NamedTuple):
    """The history as a fit sees it."""

    first: int
    """The number of the first bin."""
    values: Floats
    """Stabilised levels."""
    usual: Floats
    """What the centre and the other days' cycle say of them."""


class Forecaster:
    """Its state is a function of the points alone. Times are the stream's: see `time_scale_of`."""

    def __init__(self, kind: Kind, season: float | None = None, zone: str = "UTC") -> None:
        self.kind, self._season, self._zone, self.time_scale = (
            kind,
            season,
            zone,
            time_scale_of(season),
        )
        self.slots = Slots(kind, LATEST * self.time_scale)
        self.history = History()
        self._margins = Margins(kind)
        checks: Records = np.zeros(len(CHECK_KINDS), CHECK)
        checks["kind"], checks["due"][-4:] = CHECK_KINDS, np.arange(4) * DAY / 4
        self.model = Model(
            np.zeros(1, NOW),
            np.zeros(BINS_A_WEEK, np.float32),
            UNFITTED.copy(),
            first_belief(UNFITTED),
            np.zeros(CHECKED.size),
            checks,
            np.full((3, RECENT), np.nan),
        )
        self.now = self.model.now[0]
        self.now["knee"] = NO_KNEE
        self._found: float | None = None
        self.days = 0.0
        """How much history the latest fit had."""
        self.reshaped = False
        """Whether its cycle rests on the few days since the stream took a new shape."""
        self._fitted_at = self._fit_due = 0.0
        self._sample_at_fit = -math.inf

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
        while points.size:
            times = points["time"]
            if not self._fitted_at <= times[0] < self._fit_due:
                self._review(float(times[0]), float(points["level"][0]), float(points["sample"][0]))
            count = points.size
            if count > 1:
                beyond = (times[:1441] < self._fitted_at) | (times[:1441] >= self._fit_due)
                count = int(beyond.argmax()) or beyond.size
            terms = np.empty((count + 1, TERMS))
            history = self.history
            take_points(self.model, points[:count], history.open, history.first_open, terms)
            self._margins.take(points[:count], terms, self.model)
            yield points[:count]
            points = points[count:]

    def mean_level(self, start: float, end: float) -> Band:
        """The forecast of the mean level between two times of the clock."""
        return Band(*predict(self.model, start * self.time_scale, end * self.time_scale))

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
        time = now["time"] - max(now["span"], CELL) / 2
        residual = stabilised(present(model, time, 0.0)[0], now["knee"]) - usual_at(model, time)
        model.belief[MEANS] = 0
        model.belief[MEANS, TERMS - 1] = residual
        model.recent[2] = residual - now["offset"]
        return float(residual - now["offset"])

    def past(self) -> Past:
        """The history up to the latest point, beside what its other days say of it."""
        now, end = self.now, math.ceil(self.now["time"] / BIN)
        first = self.history.whole_days(end)
        values = _all_stabilised(self.history.levels(first, end), now["knee"])
        return Past(first, values, now["centre"] + self._cycle(values, first)[0].held_out)

    def _cycle(self, values: Floats, first: int) -> tuple[Cycle, Ints]:
        """The cycle in these bins, and the places of the week's bins that follow them."""
        places = places_in_week(first, values.size + BINS_A_WEEK, self._zone, self.time_scale)
        weekly = not self._season or self._season >= WEEK
        tame = np.clip(values, -_WILD, _WILD)
        return find_cycle(tame, places[: values.size], weekly), places[values.size :]

    def _review(self, time: float, level: float, sample: float) -> None:
        now, number = self.now, int(time // BIN)
        first = self.history.whole_days(number)
        levels = self.history.levels(first, number)
        self.days = np.count_nonzero(levels == levels) * BIN / DAY
        # A young history doubles between fits.
        wait = min(max(self.days * DAY, HOUR / 2), DAY if self.days >= 3 else DAY / 2)
        self._fitted_at, self._fit_due = number * BIN, (number + wait // BIN) * BIN
        self.history.make_room(number, int((self._fit_due + DAY) // BIN))
        if not self.days:
            now["knee"] = max(KNEE * abs(level), NO_KNEE)
            now["centre"], now["filtered"] = stabilised(level, now["knee"]), time
            self.model.week[:], self._found = 0, None
            self.model.belief[:] = first_belief(self.model.variances)
        elif sample >= self._sample_at_fit + _FEWEST_SAMPLES:
            self._sample_at_fit = sample
            self._fit(levels, first, time)
        now["band"] = band_an_hour_ahead(self.model)

    def _fit(self, levels: Floats, first: int, time: float) -> None:
        now, model = self.now, self.model
        before = usual_at(model, time)
        level = level_of(before + model.belief[MEANS].sum(), now["knee"])
        residual = model.belief[MEANS].sum() - now["offset"]

        now["knee"] = max(_knee(levels), NO_KNEE)
        values = _all_stabilised(levels, now["knee"])
        cycle, coming = self._cycle(values, first)
        self._found = cycle.length
        self.reshaped = (
            cycle.outdated > 0 and values.size - cycle.outdated <= _NEW_DAYS * BINS_A_DAY
        )
        model.week[:] = np.roll(cycle.week[coming], first + values.size)
        left = values - cycle.held_out
        left[: cycle.outdated] = np.nan
        now["centre"] = _centre(left, values)
        left -= now["centre"]
        model.variances[:] = fit_variances(left, float(now["span"]))
        now["slope"], now["typical"] = _noise_by_level(values, left)
        model.belief[:], _ = self.filtered(left[-2 * BINS_A_WEEK :])
        now["filtered"] = (first + values.size - self.stride / 2) * BIN

        now["offset"] = stabilised(level, now["knee"]) - usual_at(model, time) - residual
        now["cell_level"] = now["cell_usual"] = now["cell_span"] = 0

    @property
    def stride(self) -> int:
        """How many bins one point fills."""
        return max(round(float(self.now["span"]) / BIN), 1)

    def filtered(self, residuals: Floats) -> tuple[Floats, Floats]:
        """The belief after these bins, and the terms' means after each stride of them."""
        variances, stride = self.model.variances, self.stride
        belief = first_belief(variances)
        noise = variances[TERMS] / (3 if self.now["span"] < BIN else 1)
        decays = np.exp(-stride * BIN / TIME_CONSTANTS)
        values = residuals[::-1][stride // 2 :: stride][::-1].copy()
        return belief, follow(belief, variances, decays, values, noise)

    def copy(self) -> "Forecaster":
        twin = Forecaster(self.kind, self._season, self._zone)
        twin.load_state(self.state())
        return twin

    def state(self) -> State:
        arrays = save_arrays(self.model._asdict()) | {
            "margins": self._margins.state(),
            "reshaped": self.reshaped,
        }
        fit = [self._found, self.days, self._fitted_at, self._fit_due, self._sample_at_fit]
        return {"slots": self.slots.state(), "history": self.history.state(), "fit": fit, **arrays}

    def load_state(self, state: State) -> None:
        self.slots.load_state(state["slots"])
        self.reshaped = state["reshaped"]
        self.history.load_state(state["history"])
        self._found, self.days, self._fitted_at, self._fit_due, self._sample_at_fit = state["fit"]
        load_arrays(self.model._asdict(), state)
        if "margins" in state:
            self._margins.load_state(state["margins"])


def _all_stabilised(levels: Floats, knee: float) -> Floats:
    with np.errstate(over="ignore"):
        values: Floats = np.arcsinh(np.clip(levels / knee, -1e100, 1e100))
    return values


def _knee(levels: Floats) -> float:
    """A share of the last week's mean size, in which the largest fiftieth count for less.

    A level that swings about zero has no ratios to speak of, and stays far below its knee.
    """
    week = levels[levels == levels][-BINS_A_WEEK:]
    sizes, rank = np.abs(week), int(0.98 * (week.size - 1))
    size = float(np.minimum(sizes, np.partition(sizes, rank)[rank]).mean() or sizes.mean())
    about_zero = min(np.count_nonzero(week < 0), np.count_nonzero(week > 0)) > week.size / 10
    return size * (_ABOUT_ZERO if about_zero else KNEE)


def _centre(residuals: Floats, values: Floats) -> float:
    """The last week's median; or the last day's, if the level has plainly moved and stayed."""
    week = residuals[residuals == residuals][-BINS_A_WEEK:]
    middle, day = median(week), week[-BINS_A_DAY:]
    away = np.abs(day - middle) > 2 * spread(week[:-BINS_A_DAY:4] - middle)
    moved = week.size > 2 * BINS_A_DAY and away.mean() > 0.9
    silent = np.count_nonzero(np.abs(values[-BINS_A_DAY:]) < 0.05) > BINS_A_DAY // 2
    return median(day) if moved and not silent else middle


def _noise_by_level(values: Floats, residuals: Floats) -> tuple[float, float]:
    """How the logarithm of the noise goes with the level, and a typical level."""
    steps, usual = residuals[2:] - residuals[:-2], (values - residuals)[2:]
    known = steps == steps
    if np.count_nonzero(known) < 100:
        return 0.0, 0.0
    order = np.argsort(usual[known])
    steps, usual = steps[known][order], usual[known][order]
    third = steps.size // 3
    low, high, apart = (
        spread(steps[:third]),
        spread(steps[-third:]),
        usual[-third // 2] - usual[third // 2],
    )
    slope = np.log(high / low) * apart / (apart**2 + 0.01) if low * high > 0 else 0.0
    # Long windows follow the level less than short steps do.
    return 0.4 * float(slope), float(usual[usual.size // 2])
