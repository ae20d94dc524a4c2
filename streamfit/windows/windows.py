"""The recent samples of a stream, kept for the periodic fits."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from streamfit.drift.event import RegimeChange
from streamfit.fitting.summary import Summary
from streamfit.models.bursts import Bursts
from streamfit.models.excerpt import Excerpt, Traffic
from streamfit.parts import Part
from streamfit.types import Document, Floats, Ints, Kind, State
from streamfit.windows.bursts import BurstWindow
from streamfit.windows.describe import describe_summary, describe_values
from streamfit.windows.ring import Ring
from streamfit.windows.summary import SummaryWindow
from streamfit.windows.timeline import Timeline
from streamfit.windows.work import WorkWindow

_EXCERPT_WITHOUT_WORK, _EXCERPT_WITH_WORK = 4096, 16_384
_CORRECTING = 1800.0
"""In seconds. Later samples differ by the time of day, and no longer correct a new level."""
_OUTLINE_FROM = 256
"""An excerpt with fewer of the latest values has too little to fill an outline with."""


class WindowSizes(Protocol):
    """The stream settings that the windows read."""

    @property
    def recent(self) -> int: ...
    @property
    def window(self) -> int: ...
    @property
    def flow_window(self) -> int: ...


@dataclass(frozen=True)
class WindowCopy:
    """The windows at one moment, safe to hand to another thread."""

    recent: Floats
    summary: Summary | None
    bursts: Bursts | None
    flow_gaps: Floats
    flow_lengths: Ints


@dataclass(slots=True)
class _NewLevel:
    """The first estimate of a new level rests on few samples, so it is corrected as more come."""

    samples: int = 0
    mean: float = 0.0
    """Of those samples at the last correction: the level that the older ones were given."""
    correct_at: int = 0
    """The count of samples at the next correction; 0 for none."""
    most: float = math.inf
    """No correction rests on more samples than this."""

    def state(self) -> State:
        state = {"samples": self.samples, "mean": self.mean, "correct_at": self.correct_at}
        return state | ({"most": self.most} if self.most < math.inf else {})

    def load_state(self, state: State) -> None:
        self.samples, self.mean = state["samples"], state["mean"]
        self.correct_at, self.most = state["correct_at"], state.get("most", math.inf)


@dataclass(slots=True)
class _Drift:
    """The baseline that a drift has left, and the product of the rescalings since."""

    baseline: float | None = None
    factor: float = 1.0
    raised: int = 0
    before: float = 1.0
    """The count at the latest change of regime, and the product until then."""

    def state(self) -> State:
        return {
            "home": self.baseline,
            "factor": self.factor,
            "raised": self.raised,
            "before": self.before,
        }

    def load_state(self, state: State) -> None:
        self.baseline, self.factor = state["home"], state["factor"]
        self.raised, self.before = state["raised"], state["before"]


class Windows:
    def __init__(self, kind: Kind, sizes: WindowSizes) -> None:
        recent, window, flow_window = sizes.recent, sizes.window, sizes.flow_window
        self._recent_size, self._window_size = recent, window
        # A rate can vary by less than single precision resolves.
        self.recent = Ring(recent, np.float64 if kind == "rate" else np.float32)
        self._summary = None if kind == "rate" else SummaryWindow(window)
        self._bursts = BurstWindow(window) if kind in ("gap", "time") else None
        self._work = WorkWindow(recent, window)
        self._new_level, self._drift = _NewLevel(), _Drift()
        self._has_order = kind != "duration"
        self._flow_gaps = Ring(flow_window)
        self._flow_lengths = Ring(flow_window)
        self.timeline = Timeline(reach=10 * window)
        """Unlike the windows, it goes on across a change of regime."""

    @property
    def has_flows(self) -> bool:
        return len(self._flow_lengths) > 0

    def update(
        self, values: Floats, took: Floats | None = None, sizes: Floats | None = None
    ) -> None:
        self.timeline.update(values)
        if self._bursts:
            self._work.update(self._bursts.count, values.size, took, sizes)
        while values.size:
            level = self._new_level
            count = level.correct_at - level.samples if level.correct_at else values.size
            piece, values = values[:count], values[count:]
            self.recent.update(piece)
            self._summarise(piece)
            level.samples += piece.size if level.correct_at else 0
            if 0 < level.correct_at == level.samples:
                self._correct_level()

    def add_flows(self, gaps: Floats, lengths: Ints) -> None:
        self._flow_gaps.update(gaps)
        self._flow_lengths.update(lengths.astype(np.float64))

    def restart(self, keep: int) -> None:
        """Drop all but the latest `keep` samples, which belong to a new regime."""
        for ring in (self.recent, self._flow_gaps, self._flow_lengths):
            ring.keep_latest(keep if ring is self.recent else 0)
        for window in (self._summary, self._bursts):
            if window:
                window.clear()
        if keep:
            self._summarise(self.recent.values())
        self._work.restart(len(self.recent))
        self._new_level = _NewLevel()

    def follow(self, change: RegimeChange) -> None:
        """Move to a new regime. The shape of the bursts usually survives a change of level.

        A factor from a baseline replaces the earlier ones from it, and their errors with them.
        """
        keep, drift = change.sample - change.since, self._drift
        if change.baseline is None and not change.factor:
            self.restart(keep)
            return
        if change.baseline not in (None, drift.baseline):
            # A change that began before the latest one was raised has been followed that far.
            followed = drift.factor / drift.before if change.since < drift.raised else 1.0
            drift.baseline, drift.factor = change.baseline, min(max(followed, 1e-300), 1e300)
        drift.raised, drift.before = change.sample, drift.factor
        if change.baseline is None:
            self.rescale(change.factor, keep, change.lasted)
        elif change.factor == 1 or self._fits(change.factor / drift.factor, keep):
            # The clock follows the level itself, so its factors need no correcting.
            self.rescale(change.factor / drift.factor, keep, math.inf)

    def _fits(self, factor: float, keep: int) -> bool:
        """Whether it brings the older values nearer the latest, as it need not after a lull."""
        values = self.recent.values()
        if not (0 < keep < values.size and factor > 0):
            return True
        older, latest = (float((part / part.size).sum()) for part in np.split(values, [-keep]))
        if min(older, latest) <= 0:
            return True
        apart = math.log(older) - math.log(latest)
        return abs(apart + math.log(factor)) < abs(apart)

    def rescale(self, factor: float, keep: int, lasted: float = 0.0) -> None:
        """Multiply every value but the latest `keep`, which belong to a new level, by `factor`.

        Service times, sizes and flows stay as they are. Where `recent` holds nothing but the new
        level, there is enough of that, and the older values are dropped. `lasted` is the seconds
        that those samples took, where that is known.
        """
        self._rescale(factor, keep, keep * _CORRECTING / lasted if lasted > 0 else math.inf)

    def _rescale(self, factor: float, keep: int, most: float) -> None:
        values = self.recent.values()
        older = values.size - keep
        self._drift.factor = min(max(self._drift.factor * factor, 1e-300), 1e300)
        if older <= 0 or not 1e-15 < factor < 1e15:
            self.restart(keep)
            return
        with np.errstate(over="ignore"):
            values[:older] *= factor
        self.recent.keep_latest(0)
        self.recent.update(values)
        if self._summary:
            self._summary.rescale(factor, values[older:])
        if self._bursts:
            self._bursts.rescale(factor, self.recent.values(), keep)
        correct_at = int(min(2 * keep, self._recent_size * 3 // 4, most))
        mean = float((values[older:] / keep).sum()) if keep else 0.0
        correct_at = correct_at if correct_at > keep and mean > 0 else 0
        self._new_level = _NewLevel(keep, mean, correct_at, most)

    def _correct_level(self) -> None:
        level, self._new_level = self._new_level, _NewLevel()
        mean = float((self.recent.values()[-level.samples :] / level.samples).sum())
        if mean > 0 and level.samples < len(self.recent):
            self._rescale(mean / level.mean, level.samples, level.most)

    def latest(self) -> Traffic:
        """The values that are held one by one, with their service times and sizes."""
        return Traffic(self.recent.values(), **self._work.latest(len(self.recent)))

    def excerpt(self) -> Excerpt | None:
        """The document's `excerpt`. Its outline is the blocks that describe the bursts."""
        if not self._has_order or not len(self.recent):
            return None
        held = self.latest()
        latest = held[-(_EXCERPT_WITH_WORK if len(held.columns()) > 1 else _EXCERPT_WITHOUT_WORK) :]
        blocks = self._bursts
        if blocks is None or blocks.count <= len(latest) or len(latest) < _OUTLINE_FROM:
            return Excerpt(latest, latest[:0], 1, latest[:0])
        covered, spare = divmod(len(latest) - blocks.count % blocks.block, blocks.block)
        latest = latest[spare:] if covered > 0 else latest
        work = {name: self._work.block_means(name) for name in list(latest.columns())[1:]}
        outline = Traffic(np.minimum(blocks.means(), np.finfo(np.float32).max), **work)
        outline = outline[: max(len(outline) - max(covered, 0), 0)]
        marginals = {name: self._work.marginal(name) for name in work}
        return Excerpt(latest, outline, blocks.block, latest[:0], marginals)

    def describe(self) -> Document | None:
        """The document's `summary`."""
        if not len(self.recent):
            return None
        if self._summary:
            return describe_summary(self._summary.summary())
        return describe_values(self.recent.values())

    def copy(self) -> WindowCopy:
        recent = self.recent.values()
        if self._bursts:
            bursts = self._bursts.bursts(recent)
        else:
            bursts = Bursts.from_series(recent) if self._has_order else None
        summary = self._summary.summary() if self._summary else None
        return WindowCopy(recent, summary, bursts, *self._whole_flows())

    def parts(self) -> list[Part]:
        return [
            Part.of("recent", self.recent),
            Part.of("summary", self._summary),
            Part("bursts", self._bursts, {"window": self._window_size}),
            Part("work", self._work if self._bursts else None, {"window": self._window_size}),
            Part.of("new_level", self._new_level),
            Part.of("away", self._drift),
            Part.of("flow_gaps", self._flow_gaps),
            Part.of("flow_lengths", self._flow_lengths),
            Part.of("timeline", self.timeline),
        ]

    def _summarise(self, values: Floats) -> None:
        for window in (self._summary, self._bursts):
            if window:
                window.update(values)

    def _whole_flows(self) -> tuple[Floats, Ints]:
        """The latest flows whose gaps are all held, or the end of one that fills the window."""
        gaps, lengths = self._flow_gaps.values(), self._flow_lengths.values().astype(np.int64)
        whole = int(np.searchsorted(np.cumsum(lengths[::-1]), gaps.size, "right"))
        if whole == 0:
            return gaps, np.full(min(gaps.size, 1), gaps.size)
        lengths = lengths[-whole:]
        return gaps[gaps.size - lengths.sum() :], lengths
