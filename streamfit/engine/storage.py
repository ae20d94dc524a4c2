"""What the engine asks of a store that keeps streams, or parts of them, out of memory."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from streamfit.config.streams import StreamSettings
from streamfit.engine.stream import Stream
from streamfit.ingest.batch import Samples


class Restored(NamedTuple):
    stream: Stream | None
    """None if its state could not be opened."""
    deferred: Sequence[tuple[Samples, float]] = ()
    """The samples that came during recovery, each with the time of its receipt."""


class Storage(Protocol):
    """The methods that read raise OSError if they cannot, and then change nothing."""

    def load(self, stream: Stream) -> None:
        """Bring back the stream's evicted cold part."""

    def restore(self, name: str, settings: StreamSettings) -> Restored:
        """Bring back a stream that is `unrestored`, and take it off that list."""

    def defer(self, samples: Samples, now: float) -> bool:
        """Keep samples for a stream that is `unrestored`. Returns whether more will fit."""
