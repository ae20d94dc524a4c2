"""The samples that a stream has taken since its state was last stored.

A full snapshot is over 100 KB. The state is a function of the samples, so a slow stream stores
those instead, as numbered additions to its snapshot, and replays them when it is restored.
Where they come one by one, they gather in a draft, which is rewritten until it is an addition.
"""

import numpy as np

from streamfit.engine.backlog import Backlog
from streamfit.ingest.batch import Samples
from streamfit.types import Kind, State

_MOST_SAMPLES = 8000
"""Beyond this many since the snapshot, a new snapshot is the cheaper of the two."""
_DRAFT_SAMPLES = 32
_DRAFT_SECONDS = 1200
"""All drafts end when the clock passes a multiple of this, so their writes share pages."""


class Journal:
    """It is open from one snapshot until it is full, or until something happens that replaying
    samples would not repeat. While it is closed, the next thing to store is a whole snapshot.
    """

    __slots__ = ("_additions_left", "_fitted", "_new", "_period", "_samples_left")

    def __init__(self) -> None:
        self._additions_left = self._samples_left = self._fitted = 0
        self._period: float | None = None
        self._new: Backlog | None = None

    @property
    def is_open(self) -> bool:
        return self._additions_left > 0

    def open(self, additions: int, fitted: bytes) -> None:
        """Follow a snapshot that holds `fitted`, and allow this many additions to it."""
        self._additions_left, self._samples_left = additions, _MOST_SAMPLES
        self._fitted, self._new, self._period = hash(fitted), None, None

    def close(self) -> None:
        self._additions_left, self._new = 0, None

    def note(self, samples: Samples) -> None:
        self._samples_left -= len(samples.values)
        if self.is_open and self._samples_left >= 0:
            if len(samples.values):
                self._new = self._new or Backlog(samples.kind, 0.0)
                self._new.add(samples, 0.0)
        else:
            self.close()

    def draft(self, fitted: bytes, now: float) -> State | None:
        """What is new since the last addition, unless it is time for the next."""
        if self._period is None:
            self._period = now // _DRAFT_SECONDS
        few = not self._new or self._new.count <= _DRAFT_SAMPLES
        if few and self._period == now // _DRAFT_SECONDS and hash(fitted) == self._fitted:
            return self._samples()
        return None

    def addition(self, fitted: bytes) -> State:
        """What is new since the last addition."""
        state = self._samples()
        if hash(fitted) != self._fitted:
            state["fitted"] = np.frombuffer(fitted, np.uint8)
        self._additions_left -= 1
        self._fitted, self._new, self._period = hash(fitted), None, None
        return state

    def _samples(self) -> State:
        if not self._new:
            return {}
        columns = {name: view.copy() for name, view in self._new.columns().items()}
        if (received := columns.pop("received", None)) is None:
            return {"columns": columns}
        # Few times, each many times over.
        edges = np.concatenate([[True], received[1:] != received[:-1], [True]]).nonzero()[0]
        return {"columns": columns, "received": [received[edges[:-1]], edges[1:] - edges[:-1]]}


def samples_of(addition: State, name: str, kind: Kind) -> Samples | None:
    columns = addition.get("columns")
    if not columns:
        return None
    samples = Samples(name, kind, records=0, **columns)
    if "received" in addition:
        samples.received = np.repeat(*addition["received"])
    return samples
