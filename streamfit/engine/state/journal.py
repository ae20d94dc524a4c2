"""The samples that a stream has taken since its state was last stored.

A full snapshot is over 100 KB. The state is a function of the samples, so a slow stream stores
those instead, as numbered additions to its snapshot, and replays them when it is restored.
"""

import numpy as np

from streamfit.engine.backlog import COLUMNS, detached, join
from streamfit.ingest.batch import Samples
from streamfit.types import Kind, State

_MOST_SAMPLES = 8000
"""Beyond this many since the snapshot, a new snapshot is the cheaper of the two."""


class Journal:
    """It is open from one snapshot until it is full, or until something happens that replaying
    samples would not repeat. While it is closed, the next thing to store is a whole snapshot.
    """

    def __init__(self) -> None:
        self._additions_left = self._samples_left = self._fitted = 0
        self._pieces: list[Samples] = []

    @property
    def is_open(self) -> bool:
        return self._additions_left > 0

    def open(self, additions: int, fitted: str) -> None:
        """Follow a snapshot that holds `fitted`, and allow this many additions to it."""
        self._additions_left, self._samples_left = additions, _MOST_SAMPLES
        self._fitted, self._pieces = hash(fitted), []

    def close(self) -> None:
        self._additions_left, self._pieces = 0, []

    def note(self, samples: Samples) -> None:
        self._samples_left -= len(samples.values)
        if self.is_open and self._samples_left >= 0:
            self._pieces.append(detached(samples))
        else:
            self.close()

    def addition(self, fitted: str) -> State:
        """What is new since the last addition."""
        state: State = {} if hash(fitted) == self._fitted else {"fitted": fitted}
        if self._pieces:
            samples = join(self._pieces)
            state["columns"] = {name: getattr(samples, name) for name in COLUMNS}
            if samples.received is not None:  # few times, each many times over
                starts = np.flatnonzero(np.diff(samples.received, prepend=np.nan))
                counts = np.diff(starts, append=samples.received.size)
                state["columns"]["received"] = None
                state["received"] = [samples.received[starts], counts]
        self._additions_left -= 1
        self._fitted, self._pieces = hash(fitted), []
        return state


def samples_of(addition: State, name: str, kind: Kind) -> Samples | None:
    columns = addition.get("columns")
    if not columns:
        return None
    samples = Samples(name, kind, records=0, **columns)
    if "received" in addition:
        samples.received = np.repeat(*addition["received"])
    return samples
