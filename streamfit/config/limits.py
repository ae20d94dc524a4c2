"""What all the streams of a worker may hold together."""

from dataclasses import dataclass


@dataclass(frozen=True)
class EngineLimits:
    streams: int = 64_000
    open_flows: int = 2_000_000
    held_gaps: int = 4_000_000
