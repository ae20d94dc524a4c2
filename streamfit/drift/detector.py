"""The drift detector of one stream.

It has two parts. One judges samples against a baseline of earlier ones, and alone judges a stream
that is young or has no clock. The other judges the level against the forecast, and takes the level
over after two days. From then on the first sees the samples with the cycle divided out, and reports
their spread, tail and correlation, and a lasting change of level only if the clock has missed it.
"""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from streamfit.drift.clock.habits import Habits, size_of
from streamfit.drift.clock.level import LevelWatch
from streamfit.drift.clock.marks import Marks
from streamfit.drift.clock.second_look import WAIT, SecondLook
from streamfit.drift.clock.version_1 import seasonal_history
from streamfit.drift.clock.watch import DRIFT, MOVE, OUTAGE, SPIKE
from streamfit.drift.event import DetectorState, DriftEvent, RegimeChange, reciprocal
from streamfit.drift.event_log import EventLog
from streamfit.drift.settings import DriftSettings
from streamfit.drift.steady import SteadyWatch
from streamfit.errors import InputError
from streamfit.forecast.calendar import HOUR
from streamfit.forecast.forecaster import Forecaster
from streamfit.forecast.records import Records
from streamfit.types import Document, Floats, Kind, State

_FEW = 512
"""A stream that brings fewer samples at a time is slow, and its memory counts for more."""
_SAME_CHANGE = 2 * HOUR
_MOST_BY_SHAPE = 0.5
"""A change of level that is no larger, so soon after a change of shape, is part of that."""
_LEAST_UNDER_A_CYCLE = 0.4
"""The least change of shape that the errors of a cycle could not explain."""


class Findings(NamedTuple):
    events: list[DriftEvent]
    spikes: list[DriftEvent]
    regime_changes: list[RegimeChange]
    """At most events, and wherever a drift goes on, returns or comes back."""


@dataclass
class _Now:
    on_clock: bool = False
    """Whether the clock has taken the level over."""
    cycle: bool = False
    """Whether the samples are divided by a cycle."""
    scale: float = 1.0
    unsettled: float = -1e18
    """These two are the latest point's."""
    level_moved: float = -1e18
    """When the samples last changed in level."""
    reshaped: float = -1e18
    explains: float = 0.0
    reshaping: bool = False
    """When they last raised an event, how large a change of level may be part of that, and whether
    it was their latest change."""


class DriftDetector:
    """Says when and how a stream has changed. Its events depend on the samples and their times.

    `offset` is added to the sample numbers of events: the stream's count before the first value.
    A loaded state brings its own. A `forecaster` that is given is fed here, and saved by its owner.
    """

    def __init__(
        self,
        settings: DriftSettings,
        kind: Kind,
        *,
        offset: int = 0,
        forecaster: Forecaster | None = None,
    ) -> None:
        self._settings, self._kind, self._offset = settings, kind, offset
        self._saves_forecaster = forecaster is None
        self.forecaster = forecaster or Forecaster(kind, settings.season, settings.zone)
        self.level = LevelWatch(settings, self.forecaster)
        self._samples = SteadyWatch(settings, kind)
        self._marks, self._habits = Marks(), Habits()
        self._now = _Now()
        self._look: SecondLook | None = None
        self._events, self._spikes = EventLog(), EventLog()
        self.last_event: DriftEvent | None = None

    @property
    def events(self) -> list[DriftEvent]:
        """The latest 50."""
        return self._events.events()

    @property
    def spikes(self) -> list[DriftEvent]:
        return self._spikes.events()

    @property
    def event_count(self) -> int:
        return self._events.count

    @property
    def spike_count(self) -> int:
        return self._spikes.count

    @property
    def status(self) -> DetectorState:
        if self.level.is_drifting:
            return "drifting"
        if not self._now.on_clock:
            return "learning" if self._settings.season else self._samples.status
        reshaped = self._now.reshaping and self._samples.status == "drifting"
        return "drifting" if reshaped else "stable"

    def update(self, values: Floats, at: Floats | None = None) -> list[DriftEvent]:
        """Take finite values, with their epoch times if they have any; return new events."""
        return self.examine(values, at).events

    def examine(self, values: Floats, at: Floats | None = None) -> Findings:
        """As `update`, with all that was found."""
        values, found = _for_kernels(values), Findings([], [], [])
        if at is None and not self._settings.season:
            self._watch_samples(values, None, None, found)
        elif at is None or len(at) != values.size:
            raise InputError("a stream with a season needs a time for every value")
        else:
            self._watch_both(values, _for_kernels(at), found)
        if values.size < _FEW:
            self.compress()
        if found.events or found.spikes:
            self._events.add(found.events)
            self._spikes.add(found.spikes)
            self.last_event = found.events[-1] if found.events else self.last_event
        return found

    def _watch_both(self, values: Floats, at: Floats, found: Findings) -> None:
        """Let the parts take turns, so that each sees the other as it stood at that sample."""
        seen, done, now = self.forecaster.slots.seen, 0, self._now
        shift = self._offset + self._samples.count - seen
        self._marks.note(self._samples.count, at)

        def catch_up(points: Records, until: int) -> int:
            self._watch_samples(values[done:until], at[done:until], (points, seen + done), found)
            return until

        for points in self.forecaster.update(values, at):
            findings = self.level.update(points)
            last, cycle = points[-1], self.forecaster.has_cycle
            if now.on_clock and not points[0]["mature"]:
                done = catch_up(points, int(points[0]["sample"]) - seen)
                self._samples.restart(self._samples.count)
                now.on_clock, now.cycle, self._look = False, False, None
            if (
                not (now.on_clock and cycle == now.cycle)
                and last["mature"]
                and self.level.judges_level
            ):
                done = catch_up(points, int(points["sample"][points["mature"].argmax()]) - seen)
                if cycle or now.cycle:  # the baseline is of values on another scale
                    self._samples.restart(self._samples.count)
                now.on_clock, now.cycle, self._look = True, cycle, None
            for finding in findings:
                done = catch_up(points, max(int(finding["sample"]) - seen, done))
                self._report(finding, shift, found)
            done = catch_up(points, int(last["sample"]) - seen)
            now.scale, now.unsettled = float(last["scale"]), float(last["unsettled"])
        self._watch_samples(values[done:], at[done:], None, found)
        self._marks.trim()

    def _watch_samples(
        self, values: Floats, at: Floats | None, run: tuple[Records, int] | None, found: Findings
    ) -> None:
        """`run` has the points about these values, and the count of samples that came before."""
        now, first = self._now, self._samples.count
        if not values.size:
            return
        if self._settings.season and not now.on_clock:
            self._samples.restart(first + values.size)
            return
        scales = _in_force(run, "scale", now.scale, values.size) if now.cycle else None
        if scales is not None:
            with np.errstate(over="ignore"):
                values = values * scales if self._kind in ("gap", "time") else values / scales
        events, done = self._samples.update(values), 0
        if at is None:
            for event in events:
                self._raise(event, found)
            return
        for candidate in [*events, None] if events or self._look else ():
            end = candidate.sample - first if candidate else values.size
            unsettled = _in_force(run, "unsettled", now.unsettled, values.size)
            look = self._look
            if look and (index := look.take(values[done:end], at[done:end])) is not None:
                index, self._look = done + index, None
                if look.holds and look.started - HOUR > unsettled[index]:
                    scale = 1.0 if scales is None else float(scales[index])
                    self._confirm(look, first + index + 1, float(at[index]), scale, found)
            if candidate:
                time = float(at[end - 1])
                started = self._marks.time_of(candidate.since + 1, candidate.sample, time)
                if self._stands(candidate, time, started, float(unsettled[end - 1])):
                    self._raise(replace(candidate, at=time, started=started), found)
            done = end

    def _raise(self, event: DriftEvent, found: Findings) -> None:
        event = replace(event, sample=event.sample + self._offset, since=event.since + self._offset)
        found.events.append(event.in_words(self._kind, self._settings.zone))
        if not self._settings.season:  # those models span whole cycles
            found.regime_changes.append(RegimeChange.of(event))

    def _confirm(
        self, look: SecondLook, sample: int, at: float, scale: float, found: Findings
    ) -> None:
        """Raise a change of level that the clock has missed. `scale` is the cycle's, just now."""
        unit = 1 / scale if self._kind in ("gap", "time") else scale
        means = min(look.before * unit, 1e300), min(look.after * unit, 1e300)
        self._raise(
            DriftEvent(sample, look.since, "level", "mean", *means, at, look.started), found
        )
        now, size = self._now, size_of(found.events[-1])
        now.reshaped, now.explains, now.reshaping = at, size + _MOST_BY_SHAPE, True

    def _stands(self, event: DriftEvent, time: float, started: float, unsettled: float) -> bool:
        """Whether a change in the samples is an event now, given when the level last drifted."""
        now, time_scale = self._now, self.forecaster.time_scale
        time, started = time * time_scale, started * time_scale
        if event.aspect == "level":
            now.level_moved, now.reshaping, self._look = time, False, None
            # Only where the samples come thick, and their level is steady on other days.
            steady = now.on_clock and self._habits.is_news(event, time)
            if (
                steady
                and self._kind != "rate"
                and not self._settings.season
                and min(event.before, event.after) > 0
            ):
                self._look = SecondLook(
                    event.since, started, event.before, event.after, time >= started + WAIT
                )
            return not now.on_clock
        news = self._habits.is_news(event, time)
        news &= started - HOUR > max(unsettled, now.level_moved)
        news &= not now.cycle or size_of(event) > _LEAST_UNDER_A_CYCLE
        now.reshaping = not now.on_clock or news
        if now.reshaping:
            now.reshaped, now.explains = time, _MOST_BY_SHAPE
        return now.reshaping

    def _report(self, finding: Any, shift: int, found: Findings) -> None:
        time_scale, kind = self.forecaster.time_scale, finding["kind"]
        before, after = float(finding["expected"]), float(finding["level"])
        low, high = float(finding["low"]), float(finding["high"])
        arrivals = self._kind in ("gap", "time")
        if arrivals:
            lasted = float(finding["at"] - finding["started"]) / time_scale
            before, after = reciprocal(before), reciprocal(after) if after > 0 else lasted
        event = DriftEvent(
            int(finding["sample"]) + shift,
            max(int(finding["since"]) + shift, 0),
            "level",
            "mean",
            before,
            after,
            at=float(finding["at"]) / time_scale,
            started=float(finding["started"]) / time_scale,
        )
        if kind in (DRIFT, MOVE) and not self._settings.season:
            usual = float(finding["at_home"])
            from_home = replace(event, before=reciprocal(usual) if arrivals else usual)
            found.regime_changes.append(RegimeChange.of(from_home, float(finding["home"])))
        zone = self._settings.zone
        if kind == SPIKE:
            found.spikes.append(event.in_words(self._kind, zone, (low, high), "spike"))
        elif kind == OUTAGE:
            found.events.append(event.in_words(self._kind, zone, (low, high), "outage"))
        elif kind == DRIFT:
            explained = abs(finding["at"] - self._now.reshaped) < _SAME_CHANGE
            if not explained or size_of(event) > self._now.explains:
                found.events.append(event.in_words(self._kind, zone, (low, high)))

    def compress(self) -> None:
        """Take less memory, while samples are few."""
        self._samples.compress()

    def accept(self) -> None:
        """Take the present as normal. The stream stops drifting, and its events stay on record."""
        self._look = None
        self._samples.accept()
        self.level.accept()

    def to_document(self) -> Document:
        return {
            "state": self.status,
            "event_count": self.event_count,
            "events": self._events.documents(),
            "spike_count": self.spike_count,
            "spikes": self._spikes.documents(),
        }

    def state(self) -> State:
        return {
            **self.to_document(),
            "offset": self._offset,
            "watch": self._samples.state(),
            "level": self.level.state(),
            "marks": self._marks.state(),
            "look": self._look and vars(self._look).copy(),
            "habits": self._habits.state(),
            "now": vars(self._now).copy(),
            "forecaster": self.forecaster.state() if self._saves_forecaster else None,
        }

    def load_state(self, state: State) -> None:
        self._offset, events, zone = state["offset"], state["events"], self._settings.zone
        if "level" not in state:
            events = [DriftEvent(**e).in_words(self._kind, zone).to_document() for e in events]
        self._events = EventLog(events, state["event_count"])
        self.last_event = DriftEvent(**events[-1]) if events else None
        if "level" not in state:
            self._load_version_1(state["watch"])
            return
        if state["forecaster"]:
            self.forecaster.load_state(state["forecaster"])
        self._samples.load_state(state["watch"])
        self.level.load_state(state["level"])
        self._marks.load_state(state["marks"])
        self._habits.load_state(state["habits"])
        self._now = _Now(**state["now"])
        self._look = state["look"] and SecondLook(**state["look"])
        self._spikes = EventLog(state["spikes"], state["spike_count"])

    def _load_version_1(self, watch: State) -> None:
        if not self._settings.season:
            self._samples.load_state(watch)
            return
        for points in self.forecaster.take(seasonal_history(watch, self.forecaster)):
            self.level.update(points)
        self._samples.restart(watch["slots"]["count"])
        self._now.on_clock = self._now.cycle = self.level.is_mature


def _in_force(run: tuple[Records, int] | None, field: str, before: float, count: int) -> Floats:
    """For each of `count` samples, a field of the latest point that was known before it."""
    if run is None or run[0][0]["sample"] >= run[1] + count:
        return np.full(count, before)
    points, seen = run
    ends = np.minimum(np.maximum(points["sample"] - seen, 0), count).astype(np.int64)
    edges = np.concatenate([[0], ends, [count]])
    return np.concatenate([[before], points[field]]).repeat(edges[1:] - edges[:-1])


def _for_kernels(array: Floats) -> Floats:
    array = np.ascontiguousarray(array, np.float64)
    return array if array.flags.writeable else array.copy()  # read-only would compile anew
