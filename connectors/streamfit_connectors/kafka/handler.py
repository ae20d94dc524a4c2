"""What a worker is told to do, and what it asks of the program that it feeds."""

import re
from collections.abc import Collection
from dataclasses import dataclass
from typing import Protocol

from streamfit_connectors.kafka.position import Move


@dataclass(frozen=True)
class GroupOptions:
    """What the workers of one group read and write."""

    group: str
    topics: tuple[str, ...]
    state_topic: str
    output_topic: str | None = None
    checkpoint_seconds: float = 10.0
    session_seconds: float = 10.0
    start: str = "earliest"
    """Where a partition with neither state nor a committed offset begins."""
    patterns: tuple[str, ...] = ()
    """Regular expressions. Topics whose whole name matches one are read too."""
    replicas: int | None = None
    """Of the topics that we create; None for 3, or the broker's default if 3 are refused."""
    move: Move | None = None
    state_format: int = 1
    """The newest form of snapshots that the handler writes and reads."""

    def reads(self, topic: str) -> bool:
        """Whether this is an input topic. No pattern matches the topics that we write."""
        if topic in (self.state_topic, self.output_topic):
            return False
        return topic in self.topics or any(re.fullmatch(p, topic) for p in self.patterns)


class NotYet(Exception):
    """The handler applied none of the records, and is to be given them again in a while."""


class PartitionHandler(Protocol):
    """Keeps state for each origin, which is an input partition written as "topic:partition"."""

    async def restore(self, origin: str, snapshots: dict[str, bytes]) -> None:
        """Replace all that the origin holds."""

    async def feed_records(
        self,
        origin: str,
        topic: str,
        values: list[bytes],
        keys: list[bytes | None],
        timestamps_ms: list[int],
    ) -> None:
        """Apply records, which the next snapshot must reflect. May raise NotYet."""

    async def snapshot(self, origin: str) -> dict[str, bytes | None]:
        """What changed since the last snapshot or restore; None deletes."""

    async def publish_now(self, origin: str) -> None:
        """Publish the documents that are due to be."""

    async def drop(self, origin: str) -> None:
        """Forget the origin."""

    async def stream_names(self, origin: str) -> list[str]:
        """The streams that the origin holds."""

    async def seen_elsewhere(self, stream: str, origins: Collection[str]) -> None:
        """Learn all the origins, on any worker, that hold a stream which is or was on several."""

    def reject(self, reason: str, count: int = 1, example: str = "") -> None:
        """Count records that could not be used."""

    def checkpointed(self, ok: bool) -> None:
        """Learn how a checkpoint went."""
