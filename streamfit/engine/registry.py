"""The streams that exist, by origin and name."""

import logging
from collections.abc import Collection, Iterator

from streamfit.engine.stream import Stream

log = logging.getLogger(__name__)

SOCKETS = ""
"""The origin of streams that come over TCP or UDP. A Kafka origin is "topic:partition"."""
_LARGE_FLEET = 256
"""Up to this many streams, every new sample is worth a refit and a document."""


class Registry:
    """A name that turns up in several origins gets a stream in each, so that nothing blends.

    The oldest of them is the one that is shown under the name.
    """

    def __init__(self) -> None:
        self.shown: dict[str, Stream] = {}
        self.unrestored: dict[str, None] = {}
        """The names of the socket streams that are still in the store, after a start."""
        self._origins: dict[str, dict[str, Stream]] = {}
        self._spread: dict[str, set[str]] = {}
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[Stream]:
        return iter([stream for streams in self._origins.values() for stream in streams.values()])

    def __contains__(self, stream: Stream) -> bool:
        return self.of(stream.origin).get(stream.name) is stream

    @property
    def total(self) -> int:
        """The count of streams, with those that are not restored yet."""
        return self._count + len(self.unrestored)

    def can_wait(self, stream: Stream) -> bool:
        """Whether it is a low-rate stream in a large fleet, whose fits wait for more samples."""
        return self.total > _LARGE_FLEET and stream.is_low_rate and not stream.settings.queues

    def of(self, origin: str) -> dict[str, Stream]:
        return self._origins.setdefault(origin, {})

    def add(self, stream: Stream) -> None:
        self.of(stream.origin)[stream.name] = stream
        self._count += 1
        other = self.shown.setdefault(stream.name, stream)
        if other is not stream:
            self.note_spread(stream.name, (stream.origin, other.origin))
            self._choose(stream.name)

    def remove(self, stream: Stream) -> None:
        del self.of(stream.origin)[stream.name]
        self._count -= 1
        self._spread.get(stream.name, set()).discard(stream.origin)
        self._choose(stream.name)

    def named(self, name: str) -> list[Stream]:
        return [streams[name] for streams in self._origins.values() if name in streams]

    def note_spread(self, name: str, origins: Collection[str]) -> None:
        """Record that these origins, on any worker, all hold the name."""
        if name not in self.shown:
            return
        known = {*origins, *(stream.origin for stream in self.named(name))}
        if len(known) > 1 and known != self._spread.get(name):
            log.warning("the stream %r arrives on %s; key its records by name", name, _list(known))
        self._spread[name] = known

    def warnings(self, stream: Stream) -> list[str]:
        origins = self._spread.get(stream.name, ())
        if len(origins) < 2:
            return []
        return [
            f"The stream {stream.name!r} arrives on several partitions or sources"
            f" ({_list(origins)}). This document describes {_list([stream.origin])} alone."
        ]

    def _choose(self, name: str) -> None:
        if candidates := self.named(name):
            self.shown[name] = min(candidates, key=lambda stream: stream.created)
        else:
            del self.shown[name]
            self._spread.pop(name, None)


def _list(origins: Collection[str]) -> str:
    return ", ".join(origin or "sockets" for origin in sorted(origins))
