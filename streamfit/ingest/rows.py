"""The optional fields of samples, which follow their values through sorting and waiting."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamfit.types import Ints, State


def for_kernel(array: NDArray[Any]) -> NDArray[Any]:
    """The array, or a copy if it is strided or read-only, which would compile a second kernel."""
    return array if array.flags.carray else array.copy()


def end_to_end(*arrays: NDArray[Any]) -> NDArray[Any]:
    """One or more arrays joined, without a copy when only one has entries."""
    filled = [array for array in arrays if array.size] or [arrays[0]]
    return filled[0] if len(filled) == 1 else np.concatenate(filled)


@dataclass(slots=True)
class Rows:
    """Named columns of one length. An absent one counts as zeros, or NaN for `at` and `took`."""

    count: int
    columns: dict[str, NDArray[Any]]

    @classmethod
    def of(cls, count: int, **columns: NDArray[Any] | None) -> Self:
        """Rows of the columns that are not None."""
        return cls(count, {name: array for name, array in columns.items() if array is not None})

    @classmethod
    def join(cls, parts: Sequence["Rows"]) -> Self:
        """The parts end to end, in new arrays."""
        count, columns = 0, {}
        for part in parts:
            count += part.count
            for name, array in part.columns.items():
                if name not in columns:
                    columns[name] = np.concatenate([p.column(name, array.dtype) for p in parts])
        return cls(count, columns)

    def column(self, name: str, dtype: Any) -> NDArray[Any]:
        """A column, or what stands for its absence."""
        array = self.columns.get(name)
        if array is not None:
            return array
        return np.full(self.count, np.nan if name in ("at", "took") else 0, dtype)

    def take(self, index: Ints) -> "Rows":
        """A copy of the rows at these positions."""
        return Rows(index.size, {name: array[index] for name, array in self.columns.items()})

    def split(self, count: int) -> tuple["Rows", "Rows"]:
        """A view of the first rows, and a copy of the rest, which so pins no larger array."""
        items = self.columns.items()
        rest = {name: array[count:].copy() for name, array in items} if count < self.count else {}
        return Rows(count, {name: a[:count] for name, a in items}), Rows(self.count - count, rest)

    def state(self) -> State:
        return {"count": self.count, "columns": dict(self.columns)}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(state["count"], {name: np.array(a) for name, a in state["columns"].items()})


class RowQueue:
    """Rows that wait in order. Adding to it does not copy what is already there."""

    def __init__(self) -> None:
        self._parts: list[Rows] = []

    def pass_through(self, rows: Rows, leaving: int) -> Rows:
        """Add rows at the back, and take `leaving` rows from the front."""
        if not self._parts and leaving == rows.count:
            return rows
        if leaving == 0:
            self._parts.append(rows.split(0)[1])
            # Merging neighbours of like size keeps the parts few, and the copying linearithmic.
            while len(self._parts) > 1 and self._parts[-2].count <= self._parts[-1].count:
                self._parts[-2:] = [Rows.join(self._parts[-2:])]
            return Rows(0, {})
        front, rest = Rows.join([*self._parts, rows]).split(leaving)
        self._parts = [rest] if rest.count else []
        return front

    def state(self) -> State:
        return Rows.join(self._parts).state()

    def load_state(self, state: State) -> None:
        self._parts = [Rows.from_state(state)] if state["count"] else []
