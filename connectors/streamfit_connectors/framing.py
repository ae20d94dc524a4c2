"""Whole lines out of reads that end anywhere."""

from streamfit_connectors.sink import LineTaker


class LineFramer:
    """Passes whole lines to a sink, and holds the unfinished one.

    A read costs two searches and one copy, however many lines it holds. Only the unfinished
    line is measured here; a long line that arrives within one read is left to the parser.
    """

    def __init__(self, sink: LineTaker) -> None:
        self._sink = sink
        self._unfinished = bytearray()
        self._skipping = False

    @property
    def held(self) -> int:
        """Bytes of the unfinished line."""
        return len(self._unfinished)

    def feed(self, buffer: bytearray, size: int, line_bytes: int) -> None:
        """Take the first `size` bytes of the buffer."""
        start = 0
        if self._skipping:
            start = buffer.find(b"\n", 0, size) + 1
            if not start:
                return
            self._skipping = False
        view = memoryview(buffer)
        end = buffer.rfind(b"\n", start, size) + 1
        if end:
            self._sink.put(b"".join((self._unfinished, view[start:end])))
            self._unfinished.clear()
            start = end
        self._unfinished += view[start:size]
        # One more byte than the limit may be the CR of a CRLF.
        if self.held > line_bytes + 1:
            self.discard("too_long")

    def discard(self, reason: str) -> None:
        """Count the unfinished line as refused, and skip the rest of it."""
        if self._unfinished:
            self._sink.reject(reason)
            self._unfinished.clear()
            self._skipping = True

    def finish(self) -> None:
        """Deliver a last line that has no newline."""
        if self._unfinished:
            self._sink.put(bytes(self._unfinished) + b"\n")
            self._unfinished.clear()
