"""Blocking senders of lines, for replaying files."""

import os
import socket
import ssl
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

from streamfit_connectors.sink import REFUSED

_CONNECT_SECONDS = 10.0
_CONFIRM_SECONDS = 60.0
_ANSWER_BYTES = 16384
_REFUSAL_SECONDS = 0.05


class RefusedError(OSError):
    """The lines arrived, and the receiver says that it would not take some of them."""


class Sender(ABC):
    """Every failure, from connecting to closing, is an OSError."""

    @abstractmethod
    def send(self, parts: Iterable[tuple[str, bytes]]) -> None:
        """Send (stream name, whole lines ending in a newline) pairs, in order."""

    @abstractmethod
    def close(self) -> None:
        """Let go of the connection at once."""

    def confirm(self) -> None:  # noqa: B027
        """Wait until all that was sent has arrived, where the transport can tell."""


class TcpSender(Sender):
    """One connection, as fast as the receiver reads."""

    def __init__(self, host: str, port: int, ssl_context: ssl.SSLContext | None = None) -> None:
        self._socket = socket.create_connection((host, port), _CONNECT_SECONDS)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
        if ssl_context:
            self._socket = ssl_context.wrap_socket(self._socket, server_hostname=host)
        self._socket.settimeout(None)

    def send(self, parts: Iterable[tuple[str, bytes]]) -> None:
        self._socket.sendall(b"".join(lines for _, lines in parts))

    def confirm(self) -> None:
        """The receiver closes after reading all; if it refused us, the connection is reset."""
        self._socket.settimeout(_CONFIRM_SECONDS)
        # SSLSocket's shutdown and unwrap would both hide the alert that says we were refused.
        socket.socket.shutdown(self._socket, socket.SHUT_WR)
        try:
            answer = self._socket.recv(_ANSWER_BYTES)
            if answer.startswith(REFUSED):
                sentences = answer.replace(REFUSED, b"").decode(errors="replace").splitlines()
                raise RefusedError("; ".join(sentences))
            if answer:
                raise ConnectionError("the receiver answered, so it does not take plain lines")
        except ssl.SSLError as error:
            # This is how an OpenSSL 3 proxy says that it has read up to such an end.
            if error.reason != "TLSV1_ALERT_DECODE_ERROR":
                raise

    def close(self) -> None:
        self._socket.close()


class UdpSender(Sender):
    """Datagrams of whole lines, paced because nothing tells a UDP sender to slow down."""

    def __init__(
        self,
        host: str,
        port: int,
        datagram_bytes: int = 1400,
        bytes_per_second: float = 10e6,
        patience: float = 0.0,
    ) -> None:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_DGRAM)
        family, kind, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        self._socket = socket.socket(family, kind)
        self._socket.connect(address)
        self._datagram_bytes = datagram_bytes
        self._bytes_per_second = bytes_per_second
        self._due = 0.0
        self._patience: float | None = patience

    def send(self, parts: Iterable[tuple[str, bytes]]) -> None:
        for datagram in cut_lines(b"".join(lines for _, lines in parts), self._datagram_bytes):
            now = time.monotonic()
            if self._due > now + 0.002:
                time.sleep(self._due - now)
            self._socket.send(datagram)
            if self._patience is not None:
                self._repeat_while_refused(datagram, now + self._patience)
                self._patience = None
            self._due = max(self._due, now) + len(datagram) / self._bytes_per_second

    def _repeat_while_refused(self, datagram: bytes, deadline: float) -> None:
        """Only the fate of the first datagram tells that the receiver is not up yet."""
        time.sleep(_REFUSAL_SECONDS)
        while code := self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            if time.monotonic() > deadline:
                raise OSError(code, os.strerror(code))
            self._socket.send(datagram)
            time.sleep(_REFUSAL_SECONDS)

    def close(self) -> None:
        self._socket.close()


def cut_lines(lines: bytes, size: int) -> Iterator[bytes]:
    """Pieces of whole lines, each within `size` bytes unless it is a single longer line."""
    start = 0
    while start < len(lines):
        end = lines.rfind(b"\n", start, start + size) + 1 or lines.find(b"\n", start) + 1
        end = end or len(lines)
        yield lines[start:end]
        start = end
