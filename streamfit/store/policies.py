"""What differs between the two places for state: Kafka's state topic, and the state folder."""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection

from streamfit.engine.pipeline import seed_of
from streamfit.engine.stream import Stream
from streamfit.store.cache import ColdCache

_SNAPSHOTS_AT_ONCE = 400
"""Of those that can wait, in one checkpoint. A fault in a whole fleet makes all due together."""
_FEWEST_PENDING = 512
"""Past one to three times this many values, they cost more memory than a snapshot costs disk."""
_OPEN_SAMPLES = 32
_OPEN_SECONDS = 1200
"""All open segments close when the clock passes a multiple of this, so their writes share pages."""


def staggered(least: int, stream: Stream) -> int:
    """From one to three times as many, by the stream's name, so that not all fall due together."""
    return least + seed_of(stream.name) % (2 * least)


class Policy(ABC):
    """The choices that a `Store` leaves to the place in which its records are kept."""

    @abstractmethod
    def begin_checkpoint(self) -> Collection[str]:
        """The streams that have waited for a snapshot, and get it now."""

    @abstractmethod
    def grants_snapshot(self, stream: Stream, is_due: bool) -> bool:
        """Whether a stream that could be stored as a log segment gets a snapshot."""

    @abstractmethod
    def open_period(self, stream: Stream) -> float | None:
        """A number that stays the same for as long as its segment may stay open; or None."""

    @abstractmethod
    def restores_evicted(self, stream: Stream) -> bool:
        """Whether a stream that is being restored leaves its cold part in the store."""

    def load(self, stream: Stream) -> None:  # noqa: B027
        """Bring back a cold part that this policy has evicted."""

    def snapshot_taken(self, stream: Stream) -> None: ...  # noqa: B027

    def snapshot_written(self, stream: Stream) -> None: ...  # noqa: B027

    def forget(self, stream: Stream) -> None: ...  # noqa: B027


class TopicPolicy(Policy):
    """A partition's records are read once, all together, and rewriting one saves nothing."""

    def begin_checkpoint(self) -> Collection[str]:
        return ()

    def grants_snapshot(self, stream: Stream, is_due: bool) -> bool:
        return is_due

    def open_period(self, stream: Stream) -> float | None:
        return None

    def restores_evicted(self, stream: Stream) -> bool:
        return False


class FolderPolicy(Policy):
    """Any record can be read back or rewritten, but one disk takes the writes of a whole fleet."""

    def __init__(self, cache: ColdCache, clock: Callable[[], float]) -> None:
        self._cache, self._clock = cache, clock
        self._queue: dict[str, None] = {}
        """The streams whose snapshots are due, in the order in which they will get them."""
        self._granted: set[str] = set()
        """Those that get theirs in this checkpoint."""

    def begin_checkpoint(self) -> Collection[str]:
        self._granted = set(itertools.islice(self._queue, _SNAPSHOTS_AT_ONCE))
        return self._granted

    def grants_snapshot(self, stream: Stream, is_due: bool) -> bool:
        if is_due or self._would_free_memory(stream):
            self._queue[stream.name] = None
            if len(self._granted) < _SNAPSHOTS_AT_ONCE:
                self._granted.add(stream.name)
        return stream.name in self._granted and stream.name in self._queue

    def _would_free_memory(self, stream: Stream) -> bool:
        if stream.pending.retained_from is None:
            return self._cache.wants(stream)
        return len(stream.pending) > staggered(_FEWEST_PENDING, stream)

    def open_period(self, stream: Stream) -> float | None:
        is_small = stream.log.received - stream.log.stored <= _OPEN_SAMPLES
        return self._clock() // _OPEN_SECONDS if is_small and stream.is_low_rate else None

    def restores_evicted(self, stream: Stream) -> bool:
        """The first to come back cannot know yet whether their fleet is large."""
        return self._cache.suits(stream)

    def load(self, stream: Stream) -> None:
        self._cache.load(stream)

    def snapshot_taken(self, stream: Stream) -> None:
        self._queue.pop(stream.name, None)
        self._cache.snapshot_taken(stream)

    def snapshot_written(self, stream: Stream) -> None:
        self._cache.snapshot_written(stream)

    def forget(self, stream: Stream) -> None:
        self._queue.pop(stream.name, None)
        self._cache.forget(stream)
