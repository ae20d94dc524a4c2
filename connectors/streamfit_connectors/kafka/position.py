"""A place in a partition, which can tell whether the log before it is still the same."""

import json
import re
from dataclasses import asdict, dataclass, field
from datetime import datetime
from typing import Self


@dataclass(frozen=True)
class Position:
    offset: int
    """Of the next record to read."""
    epoch: int = -1
    """The leader epoch of the record before it, where known."""
    topic_id: str = ""
    """In hexadecimal, where known."""
    moves: tuple[str, ...] = ()
    """The moves that have been made, so that none is made twice."""

    def encode(self) -> bytes:
        return json.dumps(asdict(self)).encode()

    @classmethod
    def decode(cls, data: bytes) -> Self:
        stored = json.loads(data)
        return cls(stored["offset"], stored["epoch"], stored["topic_id"], tuple(stored["moves"]))


@dataclass(frozen=True)
class Move:
    """An operator's order to go on from elsewhere: from a time, or from offsets by origin."""

    name: str
    time_ms: int | None = None
    offsets: dict[str, int] = field(default_factory=dict)

    @classmethod
    def parse(cls, text: str) -> Self:
        """From "2026-03-01T12:00:00Z" or "traffic:0=1200, traffic:1=900". Raises ValueError."""
        if "=" not in text:
            moment = datetime.fromisoformat(text.strip())
            if moment.tzinfo is None:
                raise ValueError("the time has no zone")
            time_ms = max(round(1000 * moment.timestamp()), 0)
            return cls(str(time_ms), time_ms)
        offsets = {}
        for part in text.split(","):
            if not (match := re.fullmatch(r" *([\w.-]+):([0-9]{1,9}) *= *([0-9]{1,18}) *", part)):
                raise ValueError(f"{part!r} is not TOPIC:PARTITION=OFFSET")
            offsets[f"{match[1]}:{int(match[2])}"] = int(match[3])
        return cls("", offsets=offsets)

    def name_for(self, origin: str) -> str:
        """What the partition remembers of the move; empty if it is not concerned."""
        return f"offset {self.offsets[origin]}" if origin in self.offsets else self.name
