"""What is reported when a stream has changed."""

import math
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Literal, NamedTuple, Self, TypeAlias

from streamfit.forecast.calendar import DAY, LATEST
from streamfit.types import Document, Kind
from streamfit.zones import find_zone

Aspect: TypeAlias = Literal["level", "spread", "tail", "correlation"]
DetectorState: TypeAlias = Literal["learning", "stable", "drifting"]

_UP_AND_DOWN = {
    "spread": ("became burstier", "became smoother"),
    "tail": ("grew a longer tail", "grew a shorter tail"),
    "correlation": ("became more correlated", "became less correlated"),
}


@dataclass(frozen=True)
class Change:
    """One aspect's measure, in the stream's own terms, on both sides of a change."""

    aspect: Aspect
    measure: str
    before: float
    after: float


@dataclass(frozen=True)
class DriftEvent:
    """A change or a spike, and its place in the stream.

    `sample` is the count of accepted values when the event was raised, and `since` the estimated
    count at the change. `at` and `started` are their epoch times, where the stream has a clock.
    `before` and `after` are of the values, so of gaps for arrivals; `direction` and `ratio` are of
    the level that an operator would plot, or of the measure.
    """

    sample: int
    since: int
    aspect: Aspect
    measure: str
    before: float
    after: float
    at: float | None = None
    started: float | None = None
    direction: Literal["up", "down"] | None = None
    ratio: float | None = None
    message: str = ""

    def to_document(self) -> Document:
        return {key: value for key, value in vars(self).items() if value is not None}

    def describe(self) -> str:
        """The event as a phrase for a log or a report."""
        return self.message

    def in_words(
        self,
        kind: Kind,
        zone: str,
        band: tuple[float, float] | None = None,
        what: Literal["change", "spike", "outage"] = "change",
    ) -> Self:
        """With its direction, ratio and message. `band` is what was expected of the level."""
        arrivals = kind in ("gap", "time")
        before, after = self.before, self.after
        if self.aspect == "level" and arrivals:
            before, after = reciprocal(before), reciprocal(after)
        after = 0.0 if what == "outage" else after
        up, when = after > before, self._when(zone)
        subject = "arrivals" if arrivals else "durations" if kind == "duration" else "the rate"
        unit = "/s" if arrivals else ""
        old, new = _figures(before, after)
        if self.aspect != "level":
            did = _UP_AND_DOWN[self.aspect][not up]
            message = f"{subject} {did} {when}: the {self.measure} went from {old} to {new}"
        elif what == "outage":
            message = f"{subject} {'stopped' if arrivals else 'fell to zero'} {when}"
        else:
            verb = ("spiked", "dipped") if what == "spike" else ("rose", "fell")
            message = f"{subject} {verb[not up]} from {old}{unit} to {new}{unit} {when}"
        if band and not band[0] <= after <= band[1]:  # a sudden jump can lie within it
            message += "; {} to {}{} was expected".format(*_figures(*band), unit)
        ratio = after / before if before > 0 <= after else math.inf
        return replace(
            self,
            direction="up" if up else "down",
            ratio=ratio if ratio < math.inf else None,
            message=message,
        )

    def _when(self, zone: str) -> str:
        if self.at is None or self.started is None:
            return f"near sample {self.since:,}"
        moment = datetime.fromtimestamp(min(max(self.started, 0), LATEST), find_zone(zone))
        date = f" on {moment.day} {moment:%b}" if self.at - self.started > DAY / 2 else ""
        return f"at {moment:%H:%M %Z}{date}"


class RegimeChange(NamedTuple):
    """Where the stream's other models are outdated. The counts are those of an event."""

    sample: int
    since: int
    factor: float
    """By which the values have changed, if only their level has; otherwise 0."""
    lasted: float
    """The seconds of samples that the factor rests on, or 0 if that is unknown."""
    baseline: float | None = None
    """Names the level that the factor is relative to. None is the level just before."""

    @classmethod
    def of(cls, event: DriftEvent, baseline: float | None = None) -> Self:
        factor = event.after / (event.before or math.inf) if event.aspect == "level" else 0.0
        lasted = (event.at or 0.0) - (event.started or event.at or 0.0)
        return cls(
            event.sample, event.since, factor if 0 < factor < math.inf else 0, lasted, baseline
        )


def reciprocal(value: float) -> float:
    """Between arrivals a second and their mean gap, always finite."""
    return 1 / max(value, 1e-300)


def _figures(one: float, other: float) -> tuple[str, str]:
    """Both with three significant digits, or as many as tell them apart."""
    for digits in (3, 4, 6):
        texts = figure(one, digits), figure(other, digits)
        if texts[0] != texts[1]:
            break
    return texts


def figure(value: float, digits: int = 3) -> str:
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:,.0f}" if 10 ** (digits - 1) <= abs(rounded) < 1e12 else f"{rounded:g}"
