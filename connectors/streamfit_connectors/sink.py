"""Where a socket source leaves what it read."""

from typing import Protocol


class Sink(Protocol):
    """A bounded queue of lines. Sources use it from the event loop only."""

    @property
    def full(self) -> bool:
        """Whether sources should hold back."""

    def put(self, lines: bytes) -> None:
        """Take whole lines, ending in a newline. They are accepted even when full."""

    async def wait_for_room(self) -> None:
        """Return once the sink is not full."""

    def reject(self, reason: str, count: int = 1) -> None:
        """Count input that the source had to refuse."""
