"""One accepted connection, plain or TLS, read without blocking."""

import socket
import ssl
import time

from streamfit_connectors.framing import LineFramer

_TLS_RECORD_BYTES = 16384


class Connection:
    """A socket, its unfinished line, and when it last sent anything."""

    def __init__(self, peer: socket.socket, framer: LineFramer) -> None:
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
            if isinstance(self.socket, ssl.SSLSocket) and self.handshaking:
                self.socket.do_handshake()
                self.handshaking = False
            while True:
                count = self.socket.recv_into(buffer[size:])
                size += count
                self.ended = not count
                if self.ended or not self._may_hold_more(len(buffer) - size):
                    break
        except (BlockingIOError, ssl.SSLWantReadError):
            pass
        except ssl.SSLWantWriteError:
            self.wants_write = True
        except OSError as error:
            self.error = error
        if size:
            self.heard = time.monotonic()
        return size

    def _may_hold_more(self, room: int) -> bool:
        # TLS yields one record a call. Part of a record must never stay behind in the library,
        # where the selector cannot see it.
        return isinstance(self.socket, ssl.SSLSocket) and room >= _TLS_RECORD_BYTES
