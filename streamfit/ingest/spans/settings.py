"""Which spans are arrivals, and of which stream."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from streamfit.errors import InputError
from streamfit.ingest.formats.paths import Template

SpanKind: TypeAlias = Literal["internal", "server", "client", "producer", "consumer"]
"""In the order of OTLP's numbers, from 1."""

MOST_ADJUSTED_COUNT = 10_000


class TooLarge(InputError):
    """A request holds more than the limits allow."""


@dataclass(frozen=True, kw_only=True)
class SpanSettings:
    stream: str = "{service.name}.{name}"
    """`{name}` is the span's name. Other fields are attributes of the span or of its resource."""
    span_kinds: tuple[SpanKind, ...] = ("server", "consumer")
    labels: tuple[str, ...] | None = None
    """The attributes that become labels. By default, the resource's that outlive an instance."""
    sample_rate: float = 1.0
    """The share of requests that have a span, where the span itself does not tell."""

    def __post_init__(self) -> None:
        Template(self.stream)
        if not self.stream.strip() or not self.span_kinds:
            raise InputError("stream and span_kinds cannot be empty")
        if not 1 / MOST_ADJUSTED_COUNT <= self.sample_rate <= 1:
            raise InputError(f"sample_rate must be between {1 / MOST_ADJUSTED_COUNT} and 1")
