"""The samples that a stream has taken since its state was last stored.

A full snapshot is over 100 KB. The state is a function of the samples, so a slow stream stores
those instead, as numbered additions to its snapshot, and replays them when it is restored.
"""

from streamfit.engine.backlog import COLUMNS, detached, join
from streamfit.ingest.batch import Samples
from streamfit.types import Kind, State

_MOST_SAMPLES = 8000
"""Beyond this many since the snapshot, a new snapshot is the cheaper of the two."""


class Journal:
    def __init__(self, additions: int, fitted: str) -> None:
        """Follows a snapshot that holds `fitted`, and allows this many additions to it."""
        self._additions_left = additions
        self._samples_left = _MOST_SAMPLES
        self._fitted = hash(fitted)
        self._pieces: list[Samples] = []

    @property
    def is_full(self) -> bool:
        return self._additions_left <= 0 or self._samples_left < 0

    def note(self, samples: Samples) -> None:
        self._samples_left -= len(samples.values)
        if self.is_full:
            self._pieces.clear()
        else:
            self._pieces.append(detached(samples))

    def addition(self, fitted: str) -> State:
        """What is new since the last addition."""
        state: State = {} if hash(fitted) == self._fitted else {"fitted": fitted}
        if self._pieces:
            samples = join(self._pieces)
            state["columns"] = {name: getattr(samples, name) for name in COLUMNS}
        self._additions_left -= 1
        self._fitted, self._pieces = hash(fitted), []
        return state


def samples_of(addition: State, name: str, kind: Kind) -> Samples | None:
    columns = addition.get("columns")
    return Samples(name, kind, records=0, **columns) if columns else None
