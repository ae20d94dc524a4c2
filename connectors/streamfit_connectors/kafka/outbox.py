"""Documents that wait to be written."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass

_DOCUMENT_BYTES = 1_000_000
"""Just under what a broker takes by default."""


@dataclass
class OutputCounts:
    """What became of a worker's documents."""

    published: int = 0
    dropped: int = 0


class Outbox:
    """The latest document of each stream. Past `capacity` bytes, the oldest are dropped."""

    def __init__(self, counts: OutputCounts, capacity: int = 128 << 20) -> None:
        self.counts = counts
        self.filled = asyncio.Event()
        """Set while there are documents."""
        self._capacity = capacity
        self._documents: dict[str, bytes] = {}
        self._size = 0

    def put(self, stream: str, document: bytes) -> None:
        """Add a document, in place of an earlier one of its stream."""
        if len(document) > _DOCUMENT_BYTES:
            self.counts.dropped += 1
            return
        self._size += len(document) - len(self._documents.pop(stream, b""))
        self._documents[stream] = document
        while self._size > self._capacity:
            self._size -= len(self._documents.pop(next(iter(self._documents))))
            self.counts.dropped += 1
        self.filled.set()

    def take(self) -> dict[str, bytes]:
        """Remove and return all documents."""
        documents, self._documents, self._size = self._documents, {}, 0
        self.filled.clear()
        return documents

    def put_back(self, documents: Mapping[str, bytes]) -> None:
        """Return documents that could not be written, unless newer ones have come."""
        for stream, document in {**documents, **self.take()}.items():
            self.put(stream, document)
