"""What has happened to a stream, from its receipt until it is both modelled and stored.

A stream's state is a function of its samples and its records. So the store can keep those in place
of the state, and samples can wait until there are enough of them to be worth a call.
"""

from streamfit.engine.buffer import SampleBuffer
from streamfit.engine.records import LogRecord
from streamfit.ingest.batch import Samples
from streamfit.types import Kind

MOST_SAMPLES = 8000
"""Beyond this many, the state that they lead to is smaller than they are."""
_MOST_RECORDS = 64


class Log:
    """The engine and the store each follow it at their own pace. Positions count samples."""

    __slots__ = (
        "_buffer",
        "_kind",
        "_name",
        "is_complete",
        "modelled",
        "received",
        "records",
        "stored",
    )

    def __init__(self, name: str, kind: Kind) -> None:
        self._name, self._kind = name, kind
        self._buffer = SampleBuffer(kind)
        self.received = self.modelled = self.stored = 0
        self.records: tuple[tuple[int, LogRecord], ...] = ()
        """Those that are not stored, each with the position that was modelled before it."""
        self.is_complete = False
        """Whether it has all that happened since the stored state.

        That is false until a state is stored, and again once too much has happened since. The log
        then keeps only the samples that wait to be modelled.
        """

    @property
    def waiting(self) -> int:
        """The stream's backlog: how many samples are not modelled yet."""
        return self.received - self.modelled

    def receive(self, samples: Samples, now: float) -> None:
        self._buffer.add(samples, now)
        self.received += len(samples.values)

    def append(self, record: LogRecord) -> None:
        self.records += ((self.modelled, record),)
        self._trim()

    def samples(self, start: int, end: int) -> Samples:
        """A copy of those between two positions, which must not be both modelled and stored."""
        first = self.received - len(self._buffer)
        columns = self._buffer.columns(start - first, end - first)
        return Samples(self._name, self._kind, records=end - start, **columns)

    def mark_modelled(self, count: int) -> None:
        self.modelled += count
        self._trim()

    def mark_stored(self, position: int) -> None:
        """The store has all the records, and all the samples up to here."""
        self.stored, self.records, self.is_complete = position, (), True
        self._trim()

    def resume(self, samples: Samples, modelled: int, stored: int, now: float) -> None:
        """Go on after a restore, with the samples that follow the lesser of these positions."""
        self.received, self.modelled = min(modelled, stored), modelled
        self.receive(samples, now)
        self.mark_stored(stored)

    def _trim(self) -> None:
        if self.modelled - self.stored > MOST_SAMPLES or len(self.records) > _MOST_RECORDS:
            self.is_complete = False
        if not self.is_complete:
            self.stored, self.records = self.modelled, ()
        needed = self.received - min(self.modelled, self.stored)
        if spare := len(self._buffer) - needed:
            self._buffer.drop_oldest(spare)
