"""The cold parts of a large fleet's low-rate streams, which live in the state folder.

They are most of a stream's size. Its snapshot and its pending values bring one back exactly.
"""

import logging
from collections import Counter
from collections.abc import Callable

from streamfit.engine.records import Reset
from streamfit.engine.registry import Registry
from streamfit.engine.stream import Stream
from streamfit.store import codec
from streamfit.types import ARRIVALS

log = logging.getLogger(__name__)

_MOST_LOADED = 64


class ColdCache:
    def __init__(
        self, streams: Registry, read: Callable[[str], bytes], counts: Counter[str]
    ) -> None:
        """`read` gives the snapshot of the stream with this name, or raises OSError."""
        self._streams, self._read, self._counts = streams, read, counts
        self._loaded: dict[Stream, None] = {}
        """Those that were loaded last, oldest first."""
        self._unwritten: set[Stream] = set()
        """Those whose latest snapshot is not known to be in the folder."""

    @staticmethod
    def suits(stream: Stream) -> bool:
        """Arrivals do not: their windows also take service times, sizes and flows."""
        return stream.kind not in ARRIVALS and stream.is_low_rate

    def wants(self, stream: Stream) -> bool:
        return self.suits(stream) and self._streams.can_wait(stream)

    def load(self, stream: Stream) -> None:
        """If its snapshot is damaged, the cold part starts afresh from the pending values."""
        try:
            state = codec.decode(self._read(stream.name))
            if state["position"] != stream.pending.retained_from:
                raise codec.UnreadableError("it is not the latest")
            self._counts["resets"] += stream.load_cold(state["parts"])
        except (ValueError, KeyError) as error:
            log.error("cannot read the windows of %r back: %s", stream.name, error)
            lost = "the windows started afresh, because their snapshot was lost"
            stream.load_cold({})
            stream.retain_values(False)
            stream.note_resets([lost], stream.samples)
            stream.apply(Reset(lost))
        self._loaded[stream] = None
        if len(self._loaded) > _MOST_LOADED:
            self._evict(next(iter(self._loaded)))

    def snapshot_taken(self, stream: Stream) -> None:
        stream.retain_values(self.wants(stream))
        self._unwritten.add(stream)

    def snapshot_written(self, stream: Stream) -> None:
        self._unwritten.discard(stream)
        self._evict(stream)

    def forget(self, stream: Stream) -> None:
        self._loaded.pop(stream, None)
        self._unwritten.discard(stream)

    def _evict(self, stream: Stream) -> None:
        self._loaded.pop(stream, None)
        can_return = stream.pending.retained_from is not None and stream not in self._unwritten
        if can_return and self.wants(stream):
            stream.cold = None
