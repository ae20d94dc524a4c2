"""The recent samples of a stream, kept for the periodic fits."""

from dataclasses import dataclass

import numpy as np

from streamfit.capacity.burst_window import BurstWindow
from streamfit.engine.document import describe_summary, describe_values
from streamfit.engine.ring import Ring
from streamfit.engine.settings import StreamSettings
from streamfit.engine.state.parts import Part
from streamfit.engine.timeline import Timeline
from streamfit.fitting.summary import Summary
from streamfit.fitting.summary_window import SummaryWindow
from streamfit.models.bursts import Bursts
from streamfit.types import Document, Floats, Ints, Kind


@dataclass(frozen=True)
class WindowCopy:
    """The windows at one moment, safe to hand to another thread."""

    recent: Floats
    summary: Summary | None
    bursts: Bursts | None
    flow_gaps: Floats
    flow_lengths: Ints


class Windows:
    def __init__(self, kind: Kind, settings: StreamSettings) -> None:
        self._settings = settings
        # A rate can vary by less than single precision resolves.
        self.recent = Ring(settings.recent, np.float64 if kind == "rate" else np.float32)
        self._summary = None if kind == "rate" else SummaryWindow(settings.window)
        self._bursts = BurstWindow(settings.window) if kind in ("gap", "time") else None
        self._has_order = kind != "duration"
        self._flow_gaps = Ring(settings.flow_window)
        self._flow_lengths = Ring(settings.flow_window)
        self.timeline = Timeline(reach=10 * settings.window)
        """Unlike the windows, it goes on across a change of regime."""

    @property
    def has_flows(self) -> bool:
        return len(self._flow_lengths) > 0

    def update(self, values: Floats) -> None:
        self.recent.update(values)
        self.timeline.update(values)
        self._summarise(values)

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
            Part("bursts", self._bursts, {"window": self._settings.window}),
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
