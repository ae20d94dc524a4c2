"""What can be asked about a queue: once, or standing in a stream's configuration."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Self

from streamfit.errors import InputError

MAX_BUFFER = 100_000
"""The most places in a queue of arrivals. A fluid buffer is an amount, and has no such limit."""

_SMALLEST, _LARGEST = 1e-100, 1e100


@dataclass(frozen=True)
class Question:
    """A queue to put a stream through."""

    buffer: float
    """Places, counting those in service. For a rate stream: its unit times one interval."""
    service_rate: float | None = None
    """Of each server, per unit of the gaps. For a rate stream: the capacity, in its own unit."""
    servers: int = 1
    target_loss: float | None = None
    """Asks for the service rate at which this share is lost."""
    service_stream: str | None = None
    """The stream whose hyper-Erlang model is the service time. The caller looks it up."""

    def __post_init__(self) -> None:
        if not 0 <= self.buffer <= _LARGEST:
            raise InputError("buffer must be a finite number, and not negative")
        if self.service_rate is not None and not _SMALLEST <= self.service_rate <= _LARGEST:
            raise InputError("service_rate must be a positive, finite number")
        if not 1 <= self.servers <= MAX_BUFFER:
            raise InputError(f"servers must be between 1 and {MAX_BUFFER:,}")
        if self.target_loss is not None and not 1e-15 <= self.target_loss < 1:
            raise InputError("target_loss must be a share from 1e-15 to below 1, such as 0.001")

    @classmethod
    def from_query(cls, query: Mapping[str, str]) -> Self:
        """The question in a URL's parameters, which are named like the fields."""
        given = {key.replace("-", "_"): value for key, value in query.items()}
        known = [field.name for field in fields(cls)]
        for key in given.keys() - known:
            nearest = difflib.get_close_matches(key, known, 1)
            hint = f"did you mean {nearest[0]}?" if nearest else f"there are {', '.join(known)}"
            raise InputError(f"unknown parameter {key[:50]!r}; {hint}")
        buffer, servers = _number(given, "buffer"), _number(given, "servers")
        if buffer is None:
            raise InputError("give a buffer, and a service_rate or a target_loss")
        if servers is not None and not servers.is_integer():
            raise InputError("servers must be a whole number")
        return cls(
            buffer=buffer,
            service_rate=_number(given, "service_rate"),
            servers=1 if servers is None else int(servers),
            target_loss=_number(given, "target_loss"),
            service_stream=given.get("service_stream"),
        )


def _number(query: Mapping[str, str], key: str) -> float | None:
    try:
        return float(query[key]) if key in query else None
    except ValueError:
        raise InputError(f"{key} must be a number, not {query[key][:50]!r}") from None


@dataclass(frozen=True)
class QueueSettings:
    """A queue that the daemon recomputes after refits and exports as metrics."""

    name: str
    """The value of the metrics' `queue` label."""
    buffer: float
    """Places, counting those in service. For a rate stream: its unit times one interval."""
    service_rate: float | None = None
    """Of each server, per second. For a rate stream: the link's capacity, in the stream's unit."""
    servers: int = 1
    """More than one needs exponential service."""
    service_stream: str | None = None
    """A `duration` stream to take the service time from; `service_rate`, if set, rescales it."""
    target_loss: float = 0.01
    """The predicted loss above which the alert rule fires."""

    def __post_init__(self) -> None:
        if not self.name or not self.name.isprintable():
            raise InputError("a queue needs a printable name")
        if self.service_rate is None and self.service_stream is None:
            raise InputError("a queue needs a service_rate or a service_stream")
        if self.service_stream is not None and self.servers != 1:
            raise InputError("a service_stream needs servers = 1")
        Question(self.buffer, self.service_rate, self.servers, self.target_loss)

    def question(self) -> Question:
        """The queue as it stands; the target is only a threshold for the alert."""
        return Question(self.buffer, self.service_rate, self.servers, None, self.service_stream)
