"""The daily fit: from a stream's history to what is usual, in the past and in the coming days.

The history is first brought to the present's terms, by dividing out the trend, large steps and the
days of the month that stand out. The cycle is fitted to what is then left of the ordinary days.
"""

from typing import NamedTuple

import numpy as np

from streamfit.forecast.calendar import BIN, BINS_A_DAY, BINS_A_WEEK, HOUR, places_in_week
from streamfit.forecast.cycle import Cycle, find_cycle
from streamfit.forecast.edges import bends, wander
from streamfit.forecast.expectation import in_slack_units
from streamfit.forecast.records import Records
from streamfit.forecast.residual import (
    OBSERVATION,
    TERMS,
    TIME_CONSTANTS,
    first_belief,
    fit_variances,
    follow,
)
from streamfit.forecast.robust import median, running_median, spread
from streamfit.forecast.scale import (
    IDLE,
    NO_KNEE,
    all_shifted,
    all_stabilised,
    find_knee,
    times_factor,
)
from streamfit.forecast.trend import step_factors
from streamfit.forecast.tuning import Tuning
from streamfit.types import Bools, Floats, Ints

_WILD = 7.0
"""No cycle reaches this far, which is a hundred times the mean level."""
_CLIP = 2.0
"""In standard deviations, the most that a bin counts for in the centre."""
_STEP = 4.0
"""A step by a smaller factor is left to the residual."""
_BUSY = 1.0
_QUIETEST = 0.25
"""A holiday may be as quiet as this share of the usual week's lowest level."""


class Timeline(NamedTuple):
    """What the calendar and the trend say of each bin: those of the history, and then some more."""

    local: Ints
    """Their numbers on the local clock."""
    holidays: Bools
    factors: Floats
    """The level on that day over the level now."""


class Fit:
    """Of whole days of levels. Its arrays have an entry for each bin of the timeline."""

    def __init__(
        self, levels: Floats, timeline: Timeline, knee: float, weekly: bool, tuning: Tuning
    ) -> None:
        """`knee` is kept if the history has nothing but zeros."""
        self.size = size = levels.size
        self.holidays, self._places = timeline.holidays, places_in_week(timeline.local)
        holidays = self.holidays[:size]
        levels = levels / timeline.factors[:size]
        days = _day_means(np.where(holidays, np.nan, levels))
        steps, is_unsure = (each.repeat(BINS_A_DAY) for each in step_factors(days, _STEP))
        levels = np.where(is_unsure, np.nan, levels / steps)
        self._factors = timeline.factors * np.append(steps, np.ones(timeline.factors.size - size))
        self.knee = find_knee(levels[~holidays]) or find_knee(levels) or knee
        self.knee = max(self.knee, NO_KNEE)
        self.values = all_stabilised(levels, self.knee)
        """Of the history alone, in the present's terms."""

        ordinary = np.where(holidays & (self.values[~holidays] > 0).any(), np.nan, self.values)
        tame = np.clip(ordinary, -_WILD, _WILD)
        self.cycle: Cycle = find_cycle(tame, self._places[:size], weekly, tuning.half_life)
        self._ordinary, week = self._centred(ordinary, tuning.centre_days)
        self.centre, self.mean_level = float(week.mean()), self.knee * float(np.sinh(week).mean())
        self._left = self._residuals(tame, self._ordinary[:size])
        is_open = self._left == self._left
        self.is_busy = bool(is_open.any() and median(self._ordinary[:size][is_open]) > _BUSY)
        """Whether it is well above its knee for most of its open hours, and so moves by ratios."""
        missed = self._left - running_median(self._left, BINS_A_DAY // 4)
        self._wander = wander(missed, self._places[:size])
        self._left[self._wander[self._places[:size]] > 0] = np.nan
        self.quietest = float(min(times_factor(week.min(), _QUIETEST), week.min() - IDLE))
        self.usual = np.where(self.holidays, self._as_holidays(week), self._ordinary)
        """In the present's terms. For the history, it is what the other days say."""

    def _residuals(self, values: Floats, usual: Floats) -> Floats:
        """NaN in the bins that say nothing of the level: those that are closed or outdated."""
        closed = (values == 0) & (usual < IDLE) & (self.cycle.length is not None)
        return np.where(
            closed | (np.arange(self.size) < self.cycle.outdated), np.nan, values - usual
        )

    def _centred(self, values: Floats, days: float) -> tuple[Floats, Floats]:
        """The cycle along the timeline and in its week, at the level of the latest days."""
        cycle = self.cycle
        left = self._residuals(values, cycle.held_out)
        both = np.concatenate([cycle.held_out, cycle.week[self._places[self.size :]], cycle.week])
        shares = np.ones(both.size)
        if cycle.length and not (values < 0).any():
            shares = np.minimum(both / (4 * IDLE), 1.0)  # closed hours stay closed
        left[shares[: self.size] < 0.5] = np.nan
        both += _centre(left, values, days) * shares
        return both[:-BINS_A_WEEK], both[-BINS_A_WEEK:]

    def _as_holidays(self, week: Floats) -> Floats:
        """A holiday is expected to be like the quietest day of the week."""
        days = week.reshape(7, BINS_A_DAY)
        totals = np.sinh(np.clip(days, -_WILD, _WILD)).sum(axis=1)
        quietest: Floats = days[totals.argmin()]
        return quietest[self._places % BINS_A_DAY]

    def coming(self, bins: slice, span: float) -> tuple[Floats, Floats, Floats]:
        """For these bins of the timeline: `usual`, `edges` and `holidays` of the model."""
        factors = self._factors[bins]
        usual = times_factor(self.usual[bins], factors)
        edges = self._wander[self._places[bins]]
        if span < BIN:  # a point can be further off than the mean of its bin
            edges = np.maximum(bends(usual), 2 * edges)
        ordinary = times_factor(self._ordinary[bins], factors)
        below_ordinary = np.maximum(in_slack_units(ordinary - usual), 1)
        return usual, in_slack_units(edges), np.where(self.holidays[bins], below_ordinary, 0.0)

    def variances(self, span: float) -> Floats:
        return fit_variances(self._left, span)

    def filtered(
        self, values: Floats, state: Records, variances: Floats, span: float
    ) -> tuple[Floats, Floats]:
        """The belief after the history's last `values`, and the terms' means after each point."""
        stride = max(round(span / BIN), 1)
        bins = np.arange(self.size - 1 - stride // 2, self.size - values.size - 1, -stride)[::-1]
        seen: Records = np.zeros(bins.size, OBSERVATION)
        seen["step"], seen["holiday"] = stride * BIN, self.holidays[bins]
        seen["usual"], seen["value"] = self.usual[bins], values[bins - self.size]
        seen["value"][bins < self.cycle.outdated] = np.nan
        seen["noise"] = variances[TERMS] / (3 if span < BIN else 1)
        seen["edge"] = self._wander[self._places[bins]]
        belief, decays = first_belief(variances), np.exp(-stride * BIN / TIME_CONSTANTS)
        return belief, follow(belief, state, variances, decays, seen)

    def expected(self, values: Floats, state: Records, variances: Floats, span: float) -> Floats:
        """The level that was expected of each bin of the history an hour before, after `values`."""
        stride = max(round(span / BIN), 1)
        means = self.filtered(values, state, variances, span)[1] @ np.exp(-HOUR / TIME_CONSTANTS)
        lag = max(round(HOUR / BIN), stride)
        residuals = np.append(np.zeros(self.size + lag), means.repeat(stride))
        expected = all_shifted(self.usual, residuals[-self.size - lag : -lag], state[0]["is_ratio"])
        levels: Floats = self.knee * np.sinh(np.clip(expected, -300, 300)) * self._factors
        return levels

    def noise_by_level(self) -> tuple[float, float]:
        """How the logarithm of the noise goes with the level, and a typical level."""
        steps, usual = self._left[2:] - self._left[:-2], self._ordinary[2 : self.size]
        known = steps == steps
        if np.count_nonzero(known) < 100:
            return 0.0, 0.0
        order = np.argsort(usual[known])
        steps, usual = steps[known][order], usual[known][order]
        third = steps.size // 3
        low, high = spread(steps[:third]), spread(steps[-third:])
        apart = usual[-third // 2] - usual[third // 2]
        slope = np.log(high / low) * apart / (apart**2 + 0.01) if low * high > 0 else 0.0
        # Long windows follow the level less than short steps do.
        return 0.4 * float(slope), float(usual[usual.size // 2])


def _day_means(levels: Floats) -> Floats:
    bins = levels.reshape(-1, BINS_A_DAY)
    counts = np.count_nonzero(bins == bins, axis=1)
    means: Floats = np.nansum(bins, axis=1) / np.where(counts > counts.max() / 2, counts, np.nan)
    return means


def _centre(residuals: Floats, values: Floats, days: float) -> float:
    """The mean of the latest days; or the last day's, if the level has plainly moved and stayed."""
    known = residuals[residuals == residuals]
    if not known.size:
        return 0.0
    week, day = known[-BINS_A_WEEK:], known[-BINS_A_DAY:]
    middle = median(week)
    away = np.abs(day - middle) > 2 * spread(week[:-BINS_A_DAY:4] - middle)
    moved = week.size > 2 * BINS_A_DAY and away.mean() > 0.9
    silent = np.count_nonzero(np.abs(values[-BINS_A_DAY:]) < IDLE) > BINS_A_DAY // 2
    latest = day if moved and not silent else known[-round(days * BINS_A_DAY) :]
    middle = median(latest)
    # Where most levels are zero, the others are the stream and no outliers.
    is_sparse = median(np.abs(values[residuals == residuals][-latest.size :])) < IDLE
    reach = _WILD if is_sparse else _CLIP * spread(latest - middle)
    return middle + float(np.clip(latest - middle, -reach, reach).mean())
