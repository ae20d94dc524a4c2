"""One accepted connection, plain or TLS, read without blocking."""

import contextlib
import socket
import ssl
import time

from streamfit_connectors.framing import LineFramer
from streamfit_connectors.sink import Receipt

_TLS_RECORD_BYTES = 16384


class Connection:
    """A socket, its unfinished line, and when it last sent anything."""

    def __init__(self, peer: socket.socket, framer: LineFramer, receipt: Receipt | None) -> None:
        self.receipt = receipt
        self.socket = peer
        self.framer = framer
        self.heard = time.monotonic()
        self.handshaking = isinstance(peer, ssl.SSLSocket)
        self.ended = False
        """The peer closed its side in good order."""
        self.error: OSError | None = None
        self.wants_write = False
        """TLS cannot go on until the socket is writable."""

    def receive(self, buffer: memoryview) -> int:
        """Fill the buffer with what has arrived, and return its size."""
        size = 0
        self.wants_write = False
        try:
            if isinstance(self.socket, ssl.SSLSocket):
                if self.handshaking:
                    self.socket.do_handshake()
                    self.handshaking = False
                # TLS yields one record a call. Part of one must never stay behind in the
                # library, where the selector cannot see it.
                while not self.ended and len(buffer) - size >= _TLS_RECORD_BYTES:
                    size += self._read_record(buffer[size:])
            else:
                size = self.socket.recv_into(buffer)
                self.ended = not size
        except (BlockingIOError, ssl.SSLWantReadError):
            pass
        except ssl.SSLWantWriteError:
            self.wants_write = True
        except OSError as error:
            self.error = error
        if size:
            self.heard = time.monotonic()
        return size

    def tell(self, answer: bytes) -> None:
        """For a peer that has ended. It may be gone, and a few lines fit any buffer."""
        if answer:
            with contextlib.suppress(OSError):
                self.socket.send(answer)

    def close(self) -> None:
        """Close, answering the peer's TLS goodbye so that it knows that all was read."""
        if self.ended and isinstance(self.socket, ssl.SSLSocket):
            with contextlib.suppress(OSError):
                self.socket.unwrap()
        self.socket.close()

    def _read_record(self, buffer: memoryview) -> int:
        # Look below TLS first: some Python versions report a reset as an orderly end, and the
        # line that it cut would pass for a whole one.
        waiting = socket.socket.recv(self.socket, 1, socket.MSG_PEEK)
        size = self.socket.recv_into(buffer) if waiting else 0
        self.ended = not size
        return size
