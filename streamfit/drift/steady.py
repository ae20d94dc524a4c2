"""Drift from sample to sample, and its life cycle: learning, stable, drifting, a new baseline."""

from dataclasses import asdict, dataclass

import numpy as np

from streamfit.drift.course import (
    goes_on,
    has_fallen_back,
    is_gradual,
    time_of_return,
    time_since_change,
    time_to_settle,
)
from streamfit.drift.diagnosis import Baseline, Diagnosis, diagnose
from streamfit.drift.event import Change, DetectorState, DriftEvent
from streamfit.drift.monitor import BASELINE, NEVER, Deviation, Monitor
from streamfit.drift.scan import BLOCK, LEVEL, RING
from streamfit.drift.settings import DriftSettings
from streamfit.types import Floats, Kind, State

WARM_UP = 256
"""The samples in the shortest baseline."""

_SUSPICIOUS = 0.7
"""Past this share of a limit, new samples are kept out of the baseline for a while."""
_GLARING = 1.5
"""A disturbance that reaches this share of a limit is reported even if it passes."""
_FEWEST = 8
_LONGEST_SETTLING = 4096
"""After an event, a stream is drifting for a tenth of the old baseline's age, up to this."""
_BURST = 384
"""Arrivals come in bursts of hundreds, so a change in them is judged on at least so many."""
_PROBATION = 2048
"""Up to this age they may not have shown their bursts yet, and a change must hold throughout."""
_RECURRING = 3
"""So many bursts in a row are a stream's habit. One is enough if it is idle."""
_HABITUAL_BURST = 96
"""On a stream with that habit, a rise must hold for so many samples."""
_IDLE = 0.8
"""The share of zeros in an idle stream."""


@dataclass
class _Progress:
    """Where the life cycle stands.

    `count`, `settled_at` and `ramp_until` count the stream's samples. Other places are ages of the
    current baseline.
    """

    count: int = 0
    settled_at: int = 0
    next_review: int = 0
    armed_from: int = 0
    mixed: bool = False
    # A case runs from an alarm to its verdict.
    case_start: int = 0
    next_hearing: int = NEVER
    peak: float = 0.0
    change_at_peak: State | None = None
    # A pinned baseline's excursion: the feature that left, how far, and how often to look again.
    away: bool = False
    feature: int = 0
    excursion: float = 0.0
    span: int = 0
    # The latest event, which a ramp may go on from.
    aspect: str = ""
    direction: bool = False
    reported: float = 0.0
    reached: float = 0.0
    ramp_until: int = 0
    # How many events in a row were bursts that passed.
    bursts: int = 0


class SteadyWatch:
    """Raises one event for each change in a stream that ought to be stationary."""

    def __init__(self, settings: DriftSettings, kind: Kind) -> None:
        self._settings = settings
        self._bursty = kind in ("gap", "time")
        # A rate comes once an interval, so thousands of samples could hold an alert for weeks.
        self._settling = WARM_UP if kind == "rate" else _LONGEST_SETTLING
        self._now = _Progress()
        self._first: Floats | None = np.empty(0)
        self._monitor: Monitor | None = None

    @property
    def status(self) -> DetectorState:
        if self._now.away or self._now.count < self._now.settled_at:
            return "drifting"
        return "stable" if self._first is None else "learning"

    def update(self, values: Floats) -> list[DriftEvent]:
        events, now = [], self._now
        while values.size:
            monitor = self._monitor
            if monitor is None or self._first is not None:
                values = values[self._warm_up(values) :]
                continue
            room = min(now.next_review, now.next_hearing) - monitor.age
            taken, alarm = monitor.take(values[:room], now.armed_from)
            values = values[taken:]
            now.count += taken
            if alarm:
                self._open_case(monitor)
            if monitor.age == now.next_hearing and (event := self._hear_case(monitor)):
                events.append(event)
            if monitor.age == now.next_review and self._first is None:
                self._review(monitor)
        return events

    def compress(self) -> None:
        """Take less memory until the next block of samples is in."""
        if self._monitor:
            self._monitor.compress()

    def accept(self) -> None:
        """Take the present as normal: the baseline begins at the latest change."""
        now, monitor = self._now, self._monitor
        if monitor and self._first is None and (now.away or now.next_hearing != NEVER):
            self._first = monitor.latest(min(monitor.age - now.case_start, WARM_UP - 1))
        if self._first is None:
            now.settled_at = now.ramp_until = 0
        else:  # with the old baseline kept, a return to it would pass for the end of a burst
            self._now, self._monitor = _Progress(now.count), None

    def restart(self, count: int) -> None:
        """Learn a baseline anew, from this count of samples on."""
        self._now, self._first, self._monitor = _Progress(count), np.empty(0), None

    @property
    def count(self) -> int:
        return self._now.count

    def _warm_up(self, values: Floats) -> int:
        assert self._first is not None
        values = values[: WARM_UP - self._first.size]
        self._first = np.concatenate([self._first, values])
        now = self._now
        now.count += values.size
        if self._first.size == WARM_UP:
            self._begin_baseline(self._first)
        return values.size

    def _begin_baseline(self, first: Floats) -> None:
        """Start on these samples, unless the latest event's change ended among them."""
        now, monitor = self._now, self._monitor
        if monitor and (passed := time_of_return(monitor, first) or time_to_settle(first)):
            # A baseline that held both levels would be too wide to show the next change.
            self._first, now.ramp_until = first[passed:], 0
            now.settled_at = max(now.settled_at, now.count + passed)
            return
        if monitor and self._expects_bursts(monitor, first):
            monitor.absorb(first)
        else:
            monitor = self._monitor = monitor or Monitor(self._settings)
            monitor.start(first)
        self._first = None
        now.armed_from, now.mixed = 0, False
        now.next_review = _later(monitor.age)

    def _expects_bursts(self, monitor: Monitor, since: Floats) -> bool:
        """Whether the latest event was a burst of a kind that belongs to the stream.

        A new baseline would forget it, and the next would be news again.
        """
        now = self._now
        passed = now.aspect == "level" and has_fallen_back(monitor, since, now.reached)
        now.bursts = now.bursts + 1 if passed and monitor.age < BASELINE else int(passed)
        usual = now.bursts >= (1 if monitor.share_at(0.0) > _IDLE else _RECURRING)
        return usual and monitor.age < BASELINE  # a full baseline takes in no more

    def _review(self, monitor: Monitor) -> None:
        """Let the baseline grow, unless a change may be under way."""
        now = self._now
        if now.away:
            self._look_for_return(monitor)
        elif now.excursion:
            now.next_review = NEVER  # what a pinned monitor has gathered holds an excursion
        elif now.next_hearing != NEVER or (
            monitor.furthest().share > _SUSPICIOUS and monitor.age < 3 * monitor.adopted_age
        ):
            now.next_review += _whole_blocks(monitor.age / 16)
        elif monitor.nominated or monitor.age <= RING:
            self._adopt(monitor)
        else:
            monitor.nominate()
            now.next_review += _whole_blocks(min(monitor.age / 6, 5 * RING))

    def _adopt(self, monitor: Monitor) -> None:
        monitor.adopt()
        self._now.next_review = max(_later(monitor.adopted_age), monitor.age + BLOCK)

    def _open_case(self, monitor: Monitor) -> None:
        now, worst = self._now, monitor.furthest()
        now.case_start = monitor.age - time_since_change(monitor, worst)
        now.armed_from, now.next_hearing = NEVER, monitor.age
        now.peak, now.change_at_peak = _GLARING, None

    def _close_case(self, monitor: Monitor) -> None:
        self._now.armed_from, self._now.next_hearing = monitor.age + 2 * BLOCK, NEVER

    def _hear_case(self, monitor: Monitor) -> DriftEvent | None:
        """Turn an alarm into an event, dismiss it, or wait until there is more to go on."""
        now, worst = self._now, monitor.furthest()
        length = monitor.age - now.case_start
        habitual = now.bursts >= _RECURRING and _may_be_burst(monitor, worst)
        on_probation = habitual or (self._bursty and now.case_start < _PROBATION)
        step = 2 * BLOCK if on_probation else min(length / 2, RING + BLOCK - length)
        now.next_hearing += _whole_blocks(step)
        if on_probation and not goes_on(monitor, worst):
            self._close_case(monitor)
            if not now.excursion:
                self._adopt(monitor)  # the baseline has merely seen a burst
            return None
        stands = worst.share > _SUSPICIOUS and length >= _FEWEST
        found = self._diagnose(monitor, min(length, RING)) if stands else None
        if found and worst.share > now.peak:
            now.peak, now.change_at_peak = worst.share, asdict(found.change)
        if length < (_BURST if self._bursty else _HABITUAL_BURST if habitual else 0):
            return None
        last_hearing = length >= max(min(RING, monitor.adopted_age / 4), 4 * BLOCK)
        change = None
        if now.change_at_peak and worst.share < 0.75 * now.peak and not goes_on(monitor, worst):
            change = Change(**now.change_at_peak)
        elif found and (found.clear or last_hearing):
            change = found.change
        elif not last_hearing:
            return None
        elif worst.share > 1:
            monitor.tolerate(worst)
            now.mixed = True
        self._close_case(monitor)
        return self._report(monitor, worst, change, length) if change else None

    def _diagnose(self, monitor: Monitor, length: int) -> Diagnosis | None:
        baseline = Baseline(
            monitor.baseline, monitor.roughness[1], monitor.wander(length), self._now.mixed
        )
        return diagnose(baseline, monitor.latest(length), self._settings.min_effect)

    def _report(
        self, monitor: Monitor, worst: Deviation, change: Change, length: int
    ) -> DriftEvent | None:
        now = self._now
        event = DriftEvent(now.count, now.count - length, **asdict(change))
        if self._settings.pinned:
            self._begin_excursion(monitor, worst)
            return event
        is_news = not self._continues_ramp(monitor, worst, change, length)
        now.settled_at = now.count + max(WARM_UP, min(monitor.age // 10, self._settling))
        monitor.bequeath()
        self._first = np.empty(0)
        return event if is_news else None

    def _continues_ramp(
        self, monitor: Monitor, worst: Deviation, change: Change, length: int
    ) -> bool:
        """Whether the latest event's change has only gone on, and not yet doubled again."""
        now, direction = self._now, change.after > change.before
        # A baseline that was learnt on a ramp lies beyond where the last one ended.
        crept = (change.before - now.reached) / ((change.after - change.before) or 1)
        gradual = is_gradual(monitor, worst, change)
        continues = (
            (change.aspect, direction) == (now.aspect, now.direction)
            and now.count < now.ramp_until
            and abs(now.reported) / 2 < abs(change.after) < abs(now.reported) * 2
            and (crept > 0.4 or gradual)
        )
        # A sudden change is a step, or a ramp so steep that its next stretch shows soon.
        sudden = length < RING and not (gradual or continues)
        wait = WARM_UP + max(4 * length, RING) if sudden else 6 * monitor.age
        now.reached, now.ramp_until = change.after, now.count + wait
        if not continues:
            now.aspect, now.direction, now.reported = change.aspect, direction, change.after
        return continues

    def _begin_excursion(self, monitor: Monitor, worst: Deviation) -> None:
        now = self._now
        now.away, now.feature, now.excursion = True, worst.feature, worst.mean
        now.span = max(2 * worst.window, 4 * BLOCK)
        now.next_review, now.armed_from = monitor.age + now.span, NEVER
        monitor.sums[:] = 0

    def _look_for_return(self, monitor: Monitor) -> None:
        now = self._now
        remaining = monitor.mean_over(now.feature, now.span) / now.excursion
        if remaining < 1 / 3 and monitor.furthest().share < _SUSPICIOUS:
            now.away, now.armed_from = False, monitor.age
        now.next_review = monitor.age + now.span
        monitor.sums[:] = 0

    def state(self) -> State:
        monitor = self._monitor and self._monitor.state()
        return {"progress": asdict(self._now), "first": self._first, "monitor": monitor}

    def load_state(self, state: State) -> None:
        self._now, self._first = _Progress(**state["progress"]), state["first"]
        if state["monitor"]:
            self._monitor = Monitor(self._settings)
            self._monitor.load_state(state["monitor"])


def _may_be_burst(monitor: Monitor, worst: Deviation) -> bool:
    return worst.window <= 2 * _HABITUAL_BURST and monitor.mean_over(LEVEL, worst.window) > 0


def _whole_blocks(samples: float) -> int:
    return max(int(samples) // BLOCK, 1) * BLOCK


def _later(age: int) -> int:
    """When to review a baseline of this age. A review costs as much as 20,000 samples."""
    return _whole_blocks(age * (2 if age < 8 * RING else 1.3 if age < BASELINE else 3))
