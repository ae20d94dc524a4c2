"""The service times and sizes that a live stream keeps beside its gaps."""

import numpy as np

from streamfit.models.marginal import Marginal
from streamfit.types import Floats, State
from streamfit.windows.bursts import BurstWindow
from streamfit.windows.ring import Ring
from streamfit.windows.summary import SummaryWindow

_ABSENT = {"took": np.nan, "sizes": 0.0}
_LARGEST = 1e25
"""So that the sum of a block fits single precision."""


class _Column:
    """The latest values, and of all: a summary, and sums in the same blocks as the gaps."""

    def __init__(self, recent: int, window: int, count: int) -> None:
        self.recent, self.blocks = Ring(recent), BurstWindow(window)
        self.blocks.skip(count)
        self._summary = SummaryWindow(window)
        self._last = np.nan

    def update(self, values: Floats) -> None:
        values = np.minimum(values, _LARGEST)
        self.recent.update(values)
        self._add(values)

    def restart(self, keep: int) -> None:
        """Hold the latest `keep`, of which the first are unknown if the column began later."""
        self.recent.keep_latest(keep)
        self.blocks.skip(keep - len(self.recent))
        self._summary.clear()
        self._last = np.nan
        self._add(self.recent.values())

    def _add(self, values: Floats) -> None:
        """In the sums, the last known value stands in for one that is missing."""
        unknown = np.isnan(values)
        self._summary.update(values[~unknown])
        if unknown.any():
            known = np.maximum.accumulate(np.where(unknown, 0, np.arange(1, values.size + 1)))
            values = np.append(self._last, values)[known]
        if values.size:
            self._last = float(values[-1])
            self.blocks.update(np.array(values))

    def marginal(self) -> Marginal:
        summary = self._summary.summary()
        return Marginal.from_samples([0.0, *summary.means], [summary.zeros, *summary.counts])

    def state(self) -> State:
        return {
            "recent": self.recent.state(),
            "blocks": self.blocks.state(),
            "summary": self._summary.state(),
            "last": np.array([self._last]),
        }

    def load_state(self, state: State) -> None:
        self.recent.load_state(state["recent"])
        self.blocks.load_state(state["blocks"])
        self._summary.load_state(state["summary"])
        self._last = float(state["last"][0])


class WorkWindow:
    """A column begins with the first arrival that has its field, so other streams pay nothing."""

    __slots__ = ("_columns", "_sizes")

    def __init__(self, recent: int, window: int) -> None:
        self._sizes = recent, window
        self._columns: dict[str, _Column] = {}

    def update(self, before: int, count: int, took: Floats | None, sizes: Floats | None) -> None:
        """Take the fields of `count` arrivals, which follow `before` in the window of the gaps."""
        for name, values in ("took", took), ("sizes", sizes):
            if name in self._columns:
                absent = np.full(count, _ABSENT[name]) if values is None else values
                self._columns[name].update(absent)
            elif values is not None:
                given = values > 0 if name == "sizes" else values >= 0
                if given.any():
                    first = int(given.argmax())
                    self._columns[name] = _Column(*self._sizes, before + first)
                    self._columns[name].update(values[first:])

    def restart(self, keep: int) -> None:
        for column in self._columns.values():
            column.restart(keep)

    def latest(self, count: int) -> dict[str, Floats]:
        """The fields of the latest arrivals, leaving out one that none of them has."""
        found = {}
        for name, column in self._columns.items():
            values = column.recent.values()
            values = np.append(np.full(max(count - values.size, 0), np.nan), values[-count:])
            if (values > 0).any():
                found[name] = values
        return found

    def block_means(self, name: str) -> Floats:
        return self._columns[name].blocks.means()

    def marginal(self, name: str) -> Marginal:
        return self._columns[name].marginal()

    def state(self) -> State:
        return {name: column.state() for name, column in self._columns.items()}

    def load_state(self, state: State) -> None:
        for name, saved in state.items():
            self._columns[name] = _Column(*self._sizes, 0)
            self._columns[name].load_state(saved)
