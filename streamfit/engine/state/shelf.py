"""What lets a slow stream keep its windows and estimators in the store, and out of memory.

They are most of its size, and are read only for a document or a refit. Their state is a function
of the values, so the stored snapshot and the values since then bring them back exactly.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from streamfit.drift.event import RegimeChange
from streamfit.types import Floats, State

if TYPE_CHECKING:
    from streamfit.engine.stream import Stream

WORTH_A_SNAPSHOT = 512
"""Past one to three times this many values, they cost more memory than a snapshot costs disk."""
MOST_VALUES = 16_384


class Shelf:
    """All that the windows and estimators were given since a snapshot."""

    __slots__ = ("_turns", "_values", "fetch", "position")

    def __init__(self, position: int) -> None:
        self.position = position
        """The snapshot's."""
        self.fetch: Callable[[Stream], State] | None = None
        """Reads the snapshot. None until the store is known to hold it."""
        self._values = bytearray()
        self._turns: tuple[tuple[int, RegimeChange], ...] = ()

    def __len__(self) -> int:
        return len(self._values) // 8

    def add(self, values: Floats) -> None:
        self._values += values.tobytes()

    def turn(self, turn: RegimeChange) -> None:
        """A new regime begins here."""
        self._turns += ((len(self), turn),)

    def runs(self) -> Iterator[tuple[Floats, RegimeChange | None]]:
        """The values of each regime, and the turn that ended it."""
        values, done = np.frombuffer(self._values).copy(), 0
        for end, turn in (*self._turns, (len(self), None)):
            yield values[done:end], turn
            done = end
