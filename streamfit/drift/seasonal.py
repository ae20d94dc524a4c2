"""The life cycle of a stream with a season, which is compared with its own earlier cycles."""

from dataclasses import asdict, dataclass, replace
from itertools import pairwise

import numpy as np

from streamfit.drift.cycles import CYCLES, SLOTS, History, Points, Slots
from streamfit.drift.event import Change, DriftEvent, Status
from streamfit.drift.residuals import (
    LONGEST,
    WINDOWS,
    Calibration,
    calibrate,
    level_change,
    log_ratio,
    smooth,
)
from streamfit.drift.scan import LARGEST
from streamfit.drift.settings import DriftSettings
from streamfit.types import Floats, State

_REVIEWS = 8
"""The limits are renewed this many times a cycle."""
_CALM = 0.6
"""A drifting stream is back once it has stayed within this share of the limits for a while."""
_RAMP_EFFECT = 2.0
"""A whole cycle has crept away at this many times `min_effect`."""


@dataclass
class _Progress:
    origin: float | None = None
    period: int = 0
    learn_until: int = 2 * _REVIEWS
    drifting: bool = False
    # The latest drift: its period, time and log ratio; by how many the points that bear it out
    # outnumber the others; and how many points in a row have looked normal.
    left_in: int = 0
    left_at: float = 0.0
    shift: float = 0.0
    agreeing: int = 0
    calm: int = 0
    quiet_periods: int = 0
    # The count at which the anchor was taken, and which way a ramp was last reported.
    anchored: int = 0
    ramp: float = 0.0


class SeasonalWatch:
    """Raises one event when a stream leaves its usual cycle, and waits for it to return.

    A lasting change is usual from its second cycle on. Growth too slow to show between cycles is
    found by comparing each with an anchor: the usual cycle as it stood after the latest event.
    """

    def __init__(self, settings: DriftSettings) -> None:
        assert settings.season
        self._settings, self._season = settings, settings.season
        self._begin(0)

    def _begin(self, count: int) -> None:
        self._slots = Slots(self._season, count)
        self._history = History(self._season)
        self._now = _Progress()
        self._calibration: Calibration | None = None
        self._anchor: Floats | None = None
        # The latest compared points: value, expected value, standard residual, starting count.
        self._tail = np.empty((4, 0))

    @property
    def status(self) -> Status:
        if self._calibration is None:
            return "learning"
        return "drifting" if self._now.drifting else "stable"

    def update(self, values: Floats, at: Floats) -> list[DriftEvent]:
        events = []
        while at.size:
            if ordered := self._slots.until_rewind(at):
                events += self._take(values[:ordered], at[:ordered])
                values, at = values[ordered:], at[ordered:]
            else:
                self._begin(self._slots.count)  # a replay, or a clock that was set right
        return events

    def accept(self) -> None:
        if self._now.drifting:
            self._begin(self._slots.count)

    def _take(self, values: Floats, at: Floats) -> list[DriftEvent]:
        points = self._slots.push(values, at)
        if points is None:
            return []
        now, events = self._now, []
        if now.origin is None:
            now.origin = float(points.times[0])
        periods = (points.times - now.origin) * (_REVIEWS / self._season) + 0.01
        periods = np.clip(periods, 0, 2.0**62).astype(np.int64)
        cuts = [0, *(np.flatnonzero(np.diff(periods)) + 1), periods.size]
        for start, stop in pairwise(cuts):
            run = points.part(slice(start, stop))
            if periods[start] > now.period:
                now.period = int(periods[start])
                events += self._review(run)
            events += self._compare(run)
        return events

    def _review(self, coming: Points) -> list[DriftEvent]:
        now, history = self._now, self._history
        history.trim()
        now.quiet_periods = 0 if now.drifting else now.quiet_periods + 1
        if now.drifting:
            lasted = 0 if self._settings.pinned else now.period - now.left_in
            if lasted >= _REVIEWS - 1 and now.agreeing > 0:
                self._accept_drift()
            if lasted > (2 * _REVIEWS if now.calm else _REVIEWS + 1):
                self._learn_anew()
            return []
        if now.period >= now.learn_until and (now.period % 2 == 0 or not self._calibration):
            self._calibration = calibrate(*history.normal_pairs()) or self._calibration
        if self._settings.pinned:
            if self._anchor is None and now.period >= CYCLES * _REVIEWS:
                self._anchor = history.usual_cycle(CYCLES)
        elif now.quiet_periods > _REVIEWS:
            if self._anchor is None:
                self._anchor, now.anchored = history.usual_cycle(1), int(coming.starts[0])
            elif self._calibration:
                return self._look_for_ramp(coming, self._anchor, self._calibration)
        return []

    def _accept_drift(self) -> None:
        """A change that has held for most of a cycle is the new baseline."""
        assert self._calibration
        self._history.start_from(self._now.left_at)
        # One cycle predicts less well than four, until the next ones are in.
        self._calibration = replace(self._calibration, noises=1.5 * self._calibration.noises)
        self._now.agreeing, self._now.learn_until = -SLOTS * CYCLES, self._now.period + 2 * _REVIEWS

    def _leave(self, time: float, shift: float) -> None:
        now = self._now
        now.drifting, now.calm, now.agreeing = True, 0, 0
        now.left_in, now.left_at, now.shift = now.period, time, shift

    def _learn_anew(self) -> None:
        """A drift that outlasts a cycle is in the noise itself, which the history cannot follow."""
        self._history.forget_expectations()
        self._calibration, self._tail = None, np.empty((4, 0))
        self._now.drifting, self._now.learn_until = False, self._now.period + _REVIEWS

    def _look_for_ramp(
        self, coming: Points, anchor: Floats, calibration: Calibration
    ) -> list[DriftEvent]:
        times, values = self._history.last_cycle()
        usual = self._history.on_cycle(anchor, times)
        values, usual = values[~np.isnan(usual)], usual[~np.isnan(usual)]
        if values.size < WINDOWS[0]:
            return []
        shift = float(np.median(log_ratio(values, usual, calibration.knee)))
        least = np.log1p(_RAMP_EFFECT * self._settings.min_effect)
        noise = self._settings.threshold * calibration.cycle_deviation(values.size)
        # A ramp that goes on is the same change, until it has doubled or halved again.
        goes_on = shift * self._now.ramp > 0
        if abs(shift) < max(least, noise, np.log(2) * goes_on):
            return []
        self._now.ramp, self._anchor = shift, self._history.usual_cycle(1)
        self._leave(float(coming.times[0]), shift)
        since, self._now.anchored = self._now.anchored, int(coming.starts[0])
        return [_event(coming, 0, since, level_change(usual, values))]

    def _compare(self, run: Points) -> list[DriftEvent]:
        if self._settings.pinned and self._anchor is not None:
            expected = self._history.on_cycle(self._anchor, run.times)
        else:
            expected = self._history.expect(run.times, run.values, self._settings.pinned)
        known = ~np.isnan(expected)
        calibration, abnormal = self._calibration, np.zeros(known.size, bool)
        events: list[DriftEvent] = []
        if calibration and known.any():
            residuals = calibration.standardise(run.values, expected)
            fresh = np.array([run.values, expected, residuals, run.starts])[:, known]
            events, abnormal[known] = self._judge(run.part(known), fresh, calibration)
        self._history.append(run, expected, abnormal)
        return events

    def _judge(
        self, run: Points, fresh: Floats, calibration: Calibration
    ) -> tuple[list[DriftEvent], list[bool]]:
        """Step the life cycle over compared points; also say which fell in a drift."""
        now, settings = self._now, self._settings
        earlier = self._tail.shape[1]
        series = np.concatenate([self._tail, fresh], axis=1)
        self._tail = series[:, -LONGEST:].copy()
        shares = calibration.shares(smooth(series[2], fresh.shape[1]), settings.threshold)
        faintest = calibration.faintest(fresh[1], _CALM * settings.threshold).tolist()
        ratios = log_ratio(fresh[0], fresh[1], calibration.knee).tolist()
        events, abnormal = [], []
        for i, share in enumerate(shares.max(axis=0).tolist()):
            if now.drifting:
                # Hours too noisy to show the change say nothing of its end.
                now.calm = now.calm + (abs(now.shift) > faintest[i]) if share < _CALM else 0
                now.agreeing += 1 if ratios[i] / now.shift > 0.5 else -1
                now.drifting = now.calm < WINDOWS[1]
            elif share > 1:
                seen = series[:, : earlier + i + 1]
                found = calibration.explain(seen, shares[:, i], settings.min_effect)
                if found:
                    change, length = found
                    events.append(_event(run, i, int(seen[3, -length]), change))
                    ratio = log_ratio(
                        np.array(change.after), np.array(change.before), calibration.knee
                    )
                    self._leave(
                        float(run.times[i]), float(ratio) if change.aspect == "level" else LARGEST
                    )
                    now.ramp = 0.0
                    self._anchor = self._anchor if settings.pinned else None
            abnormal.append(now.drifting)
        return events, abnormal

    def state(self) -> State:
        return {
            "slots": self._slots.state(),
            "history": self._history.state(),
            "progress": asdict(self._now),
            "calibration": self._calibration and asdict(self._calibration),
            "anchor": self._anchor,
            "tail": self._tail,
        }

    def load_state(self, state: State) -> None:
        self._slots.load_state(state["slots"])
        self._history.load_state(state["history"])
        self._now = _Progress(**state["progress"])
        self._calibration = state["calibration"] and Calibration(**state["calibration"])
        self._anchor, self._tail = state["anchor"], state["tail"]


def _event(run: Points, index: int, since: int, change: Change) -> DriftEvent:
    return DriftEvent(int(run.ends[index]), since, **asdict(change), at=float(run.ended_at[index]))
