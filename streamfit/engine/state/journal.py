"""The samples that a stream has taken since its state was last stored.

A full snapshot is over 100 KB. The state is a function of the samples, so a slow stream stores
those instead, as numbered additions to its snapshot, and replays them when it is restored.
Where they come one by one, they gather in a draft, which is rewritten until it is an addition.
"""

from collections.abc import Iterator

import numpy as np

from streamfit.engine.backlog import Backlog
from streamfit.ingest.batch import Samples, join, part_of
from streamfit.types import Kind, State

MOST_SAMPLES = 8000
"""Beyond this many since the snapshot, a new snapshot is the cheaper of the two."""
_OVERDUE_SAMPLES, _OVERDUE_ADDITIONS = 24_000, 120
"""A snapshot that is due can be put off for so many more."""
_DRAFT_SAMPLES = 32
_DRAFT_SECONDS = 1200
"""All drafts end when the clock passes a multiple of this, so their writes share pages."""


class Journal:
    """It is open from one snapshot until it is overfull, or until something happens that replaying
    would not repeat. While it is closed, the next thing to store is a whole snapshot.
    """

    __slots__ = (
        "_additions_left",
        "_fitted",
        "_new",
        "_notes",
        "_period",
        "_samples_left",
        "is_open",
    )

    def __init__(self) -> None:
        self.is_open = False
        self._additions_left = self._samples_left = self._fitted = 0
        self._period: float | None = None
        self._new: Backlog | None = None
        self._notes: State | None = None

    @property
    def is_full(self) -> bool:
        """Whether a snapshot is due. One more addition would still be right."""
        return self._additions_left <= 0 or self._samples_left < 0

    def open(self, additions: int, fitted: bytes) -> None:
        """Follow a snapshot that holds `fitted`, and allow this many additions to it."""
        self.is_open, self._additions_left, self._samples_left = True, additions, MOST_SAMPLES
        self._fitted, self._new, self._notes, self._period = hash(fitted), None, None, None

    def close(self) -> None:
        self.is_open, self._new, self._notes = False, None, None

    def note(self, samples: Samples) -> None:
        count = len(samples.values)
        self._samples_left -= count
        unwritten = count + (self._new.count if self._new else 0)
        if unwritten > MOST_SAMPLES or self._samples_left < -_OVERDUE_SAMPLES:
            self.close()
        elif self.is_open and count:
            self._new = self._new or Backlog(samples.kind, 0.0)
            self._new.add(samples, 0.0)

    def note_event(self, last_event: tuple[float, str] | None) -> None:
        """A later release might not find it again in the samples, so a snapshot is due."""
        self._additions_left = min(self._additions_left, 0)
        self._notes = (self._notes or {}) | {"last_event": last_event}

    def note_excuse(self, since: float, until: float) -> None:
        """With the count of the addition's samples that came before it."""
        count = self._new.count if self._new else 0
        self._notes = (self._notes or {}) | {"excused": [count, since, until]}

    def draft(self, fitted: bytes, now: float) -> State | None:
        """What is new since the last addition, unless it is time for the next."""
        if self._period is None:
            self._period = now // _DRAFT_SECONDS
        few = not self._new or self._new.count <= _DRAFT_SAMPLES
        same = self._period == now // _DRAFT_SECONDS and hash(fitted) == self._fitted
        return stored_form(self._new) if few and same and not self._notes else None

    def addition(self, fitted: bytes) -> State:
        """What is new since the last addition."""
        state = stored_form(self._new) | (self._notes or {})
        if hash(fitted) != self._fitted:
            state["fitted"] = np.frombuffer(fitted, np.uint8)
        self._additions_left -= 1
        self._fitted, self._new, self._notes, self._period = hash(fitted), None, None, None
        self.is_open = self._additions_left > -_OVERDUE_ADDITIONS
        return state


def stored_form(backlog: Backlog | None, timed: bool = False) -> State:
    """What `samples_of` reads. If `timed`, with the times of receipt that the backlog has noted."""
    if not backlog or not backlog.count:
        return {}
    columns = {name: view.copy() for name, view in backlog.columns(timed).items()}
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


def runs_of(
    additions: list[State], name: str, kind: Kind
) -> Iterator[tuple[Samples | None, list[float]]]:
    """Their samples, joined up to each silence that was excused, and the times of that."""
    pieces: list[Samples] = []
    for addition in additions:
        samples = samples_of(addition, name, kind)
        if "excused" in addition:
            count, *times = addition["excused"]
            if samples and count:
                pieces.append(part_of(samples, 0, count))
            yield join(pieces) if pieces else None, times
            size, pieces = len(samples.values) if samples else 0, []
            samples = part_of(samples, count, size) if samples and count < size else None
        if samples:
            pieces.append(samples)
    if pieces:
        yield join(pieces), []
