"""The values on their way from a stream's hot part to its cold part."""

from collections.abc import Iterator

import numpy as np

from streamfit.drift.event import RegimeChange
from streamfit.types import Floats


class PendingValues:
    """Values wait here while they are too few to be worth a call, or the cold part is evicted.

    The cold part is a function of its values. So while all since some position are retained, its
    state at that position is enough to make it again, and it can leave memory.
    """

    __slots__ = ("_changes", "_changes_taken", "_taken", "_values", "retained_from")

    def __init__(self, retained_from: int | None = None) -> None:
        self.retained_from = retained_from
        """The stream's position before the first value. With None, values go once taken."""
        self._values = bytearray()
        self._changes: tuple[tuple[int, RegimeChange], ...] = ()
        """Each with the count of values before it."""
        self._taken = self._changes_taken = 0

    def __len__(self) -> int:
        return len(self._values) // 8

    @property
    def untaken(self) -> int:
        return len(self) - self._taken

    def add(self, values: Floats) -> None:
        self._values += values.tobytes()

    def add_change(self, change: RegimeChange) -> None:
        self._changes += ((len(self), change),)

    def take(self) -> Iterator[tuple[Floats, RegimeChange | None]]:
        """The new values of each regime, and the change that ended it."""
        if not self.untaken and self._changes_taken == len(self._changes):
            return
        values, done = np.frombuffer(self._values).copy(), self._taken
        changes = self._changes[self._changes_taken :]
        if self.retained_from is None:
            self._values, self._changes = bytearray(), ()
        self._taken, self._changes_taken = len(self), len(self._changes)
        for end, change in (*changes, (values.size, None)):
            yield values[done:end], change
            done = end

    def rewind(self) -> None:
        """Give all the retained values again."""
        self._taken = self._changes_taken = 0
