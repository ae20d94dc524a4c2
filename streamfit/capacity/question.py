"""What can be asked about a queue: once, or standing in a stream's configuration."""

import difflib
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, Self

from streamfit.durations import Seconds, parse_seconds
from streamfit.errors import InputError
from streamfit.forecast.calendar import WEEK

MAX_BUFFER = 100_000
"""The most places in a queue of arrivals. A fluid buffer is an amount, and has no such limit."""

_SMALLEST, _LARGEST = 1e-100, 1e100
_PREFIXES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30}
_AMOUNT = r"\s*([0-9]+\.?[0-9]*)\s*"
_BYTES = re.compile(_AMOUNT + r"(|[kKMG]i?)B\s*")
_BITS = re.compile(_AMOUNT + r"(?i:(|[kmgt]))(?:bit|bit/s|b/s|bps)?\s*")


@dataclass(frozen=True)
class Question:
    """A queue to put a stream through."""

    buffer: float | None = None
    """Places, counting those in service, or None for no bound. For a link: bytes, or as
    `buffer_unit` says. For a rate stream: its unit times one interval."""
    service_rate: float | None = None
    """Of each server, per unit of the gaps. For a rate stream: the capacity, in its own unit."""
    servers: int = 1
    target_loss: float | None = None
    """Asks for the service rate, or the link's, at which this share is lost."""
    service_stream: str | None = None
    """The stream that has the service times. The caller looks it up."""
    target_latency: float | None = None
    """Asks for the fewest servers, or a link's rate, that keep the percentile under this."""
    percentile: float = 99.0
    link_rate: float | None = None
    """Bits a second, of a link that serves each arrival's size."""
    buffer_unit: Literal["bytes", "seconds"] | None = None
    """Where the buffer was written with a unit, which makes the queue a link."""
    horizon: float | None = None
    """Asks about so many seconds to come, in place of the traffic that was seen."""

    def __post_init__(self) -> None:
        if self.buffer is not None and not 0 <= self.buffer <= _LARGEST:
            raise InputError("buffer must be a finite number, and not negative")
        for name in ("service_rate", "target_latency", "link_rate"):
            if (value := getattr(self, name)) is not None and not _SMALLEST <= value <= _LARGEST:
                raise InputError(f"{name} must be a positive, finite number")
        if not 1 <= self.servers <= MAX_BUFFER:
            raise InputError(f"servers must be between 1 and {MAX_BUFFER:,}")
        if self.target_loss is not None and not 1e-15 <= self.target_loss < 1:
            raise InputError("target_loss must be a share from 1e-15 to below 1, such as 0.001")
        if self.target_loss is not None and self.buffer is None:
            raise InputError("give a buffer with a target_loss: without one, nothing is lost")
        if not 1 < self.percentile < 100:
            raise InputError("percentile must be above 1 and below 100, such as 99 or 99.9")
        if self.horizon is not None and not 1 <= self.horizon <= WEEK:
            raise InputError("horizon must be between one second and one week")
        if self.is_link and (self.service_rate or self.service_stream or self.servers != 1):
            raise InputError(
                "a link has a link_rate, and no servers, service_rate or service_stream"
            )
        if self.is_link and self.link_rate is None and not self.has_target:
            raise InputError("give the link_rate, or a target to find the rate that it needs")

    @property
    def is_link(self) -> bool:
        return self.link_rate is not None or self.buffer_unit is not None

    @property
    def has_target(self) -> bool:
        return self.target_loss is not None or self.target_latency is not None

    @property
    def sought(self) -> Literal["servers", "service_rate", "link_rate"]:
        """The field that a target leaves open, and in which a capacity is counted."""
        if self.is_link:
            return "link_rate"
        return "service_rate" if self.target_loss and not self.target_latency else "servers"

    @classmethod
    def of(cls, **given: Any) -> Self:
        """The question with these fields, which may be text such as "200ms", "64kB" or "10M"."""
        values = {key: value for key, value in given.items() if value is not None}
        for key, text in list(values.items()):
            if isinstance(text, str) and key != "service_stream":
                values |= _read(key, text)
        if values.get("servers", 1) % 1 != 0:
            raise InputError("servers must be a whole number")
        values["servers"] = int(values.get("servers", 1))
        return cls(**values)

    @classmethod
    def from_query(cls, query: Mapping[str, str]) -> Self:
        """The question in a URL's parameters, which are named like the fields."""
        given = {key.replace("-", "_"): value for key, value in query.items()}
        known = [field.name for field in fields(cls) if field.name != "buffer_unit"]
        for key in given.keys() - known:
            nearest = difflib.get_close_matches(key, known, 1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"there are {', '.join(known)}"
            raise InputError(f"unknown parameter {key[:50]!r}; {hint}")
        if not given:
            raise InputError("give a buffer and a service_rate, or servers, or a target_latency")
        return cls.of(**given)


def _read(key: str, text: str) -> dict[str, Any]:
    """The fields that a number, or a number with a unit, stands for."""
    try:
        return {key: float(text)}
    except ValueError:
        text = text[:50]
    if key in ("target_latency", "horizon"):
        return {key: parse_seconds(text)}
    if key == "link_rate" and (match := _BITS.fullmatch(text)):
        return {key: float(match[1]) * _PREFIXES[match[2].lower()]}
    if key == "buffer" and (match := _BYTES.fullmatch(text)):
        return {key: float(match[1]) * _PREFIXES[match[2].lower()], "buffer_unit": "bytes"}
    if key == "buffer" and re.fullmatch(_AMOUNT + "[num]?s", text):
        return {key: parse_seconds(text), "buffer_unit": "seconds"}
    hint = {"buffer": " (for a link also 64kB or 20ms)", "link_rate": " of bits, such as 100M"}
    raise InputError(f"{key} must be a number{hint.get(key, '')}, not {text!r}")


@dataclass(frozen=True)
class QueueSettings:
    """A queue that the daemon recomputes after refits and exports as metrics."""

    name: str
    """The value of the metrics' `queue` label."""
    buffer: str | float | None = None
    """Places, counting those in service; unset for no bound. For a link: bytes, or text such as
    "20ms". For a rate stream: its unit times one interval."""
    service_rate: float | None = None
    """Of each server, per second. For a rate stream: the link's capacity, in the stream's unit."""
    servers: int = 1
    """How many there are now."""
    service_stream: str | None = None
    """A `duration` stream to take the service time from; `service_rate`, if set, rescales it."""
    target_loss: float = 0.01
    """The predicted loss above which the alert rule fires, and that the required rate is for."""
    target_latency: Seconds | None = None
    """What the required servers, or a link's required rate, keep the percentile under."""
    percentile: float = 99.0
    """Of the latency, which is wait plus service."""
    link_rate: str | float | None = None
    """Bits a second, as a number or as text such as "100M": a link that serves each `size`."""
    horizon: Seconds | None = None
    """Makes the queue's figures those of the coming interval of this length, with a margin."""

    def __post_init__(self) -> None:
        if not self.name or not self.name.isprintable():
            raise InputError("a queue needs a printable name")
        ways = self.service_rate, self.service_stream, self.target_latency, self.link_rate
        if self.servers == 1 and all(way is None for way in ways):
            raise InputError(
                "a queue needs a service_rate or a service_stream, or else servers, "
                "a target_latency or a link_rate"
            )
        Question(1, target_loss=self.target_loss)
        self.sizing()

    def question(self) -> Question:
        """The queue as it stands. The target loss is here only a threshold for the alert."""
        names = {field.name for field in fields(Question)} - {"target_loss"}
        return Question.of(**{name: value for name, value in vars(self).items() if name in names})

    def sizing(self) -> Question | None:
        """The question of what the queue requires; None where it has nothing to be sized for."""
        question = self.question()
        if question.buffer is not None:
            return replace(question, target_loss=self.target_loss)
        return question if question.has_target else None
