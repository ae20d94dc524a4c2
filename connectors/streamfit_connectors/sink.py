"""Where a socket source leaves what it read."""

from typing import Protocol

REFUSED = b"# refused: "
"""Starts each line of what a TCP source answers to a sender that has finished."""


class LineTaker(Protocol):
    def put(self, lines: bytes) -> None:
        """Take whole lines, ending in a newline. They are accepted even when full."""

    def reject(self, reason: str, count: int = 1) -> None:
        """Count input that the source had to refuse."""


class Receipt(LineTaker, Protocol):
    """Takes one connection's lines on their way to the sink."""

    async def answer(self) -> bytes:
        """Once they have all been dealt with, what to tell the sender. Usually nothing."""


class Sink(LineTaker, Protocol):
    """A bounded queue of lines. Sources use it from the event loop only."""

    @property
    def full(self) -> bool:
        """Whether sources should hold back."""

    async def wait_for_room(self) -> None:
        """Return once the sink is not full."""
