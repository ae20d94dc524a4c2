"""Lines from UDP datagrams, with every loss counted."""

import asyncio
import contextlib
import socket
import struct
import sys
import threading
import time

from streamfit_connectors.datagrams import Receiver, make_receiver
from streamfit_connectors.sink import Sink
from streamfit_connectors.sockets import bind

_RECEIVE_BUFFER_BYTES = 16 << 20
_DRAIN_SECONDS = 1.0
_POLL_SECONDS = 0.05

# Linux's, which the socket module does not name.
_SO_RCVBUFFORCE = 33
_SO_MEMINFO = 55
_MEMINFO_DROPS = struct.Struct("32xI")


class UdpSource:
    """Receives on one address and hands whole lines to a sink.

    A datagram holds whole lines; the last needs no newline. A thread of its own reads the socket,
    so a busy event loop loses nothing. UDP cannot push back: while the sink is full, up to
    `backlog_bytes` wait here, and further datagrams are dropped and counted as "queue_full".
    """

    def __init__(self, host: str, port: int, sink: Sink, backlog_bytes: int = 16 << 20) -> None:
        self.address = (host, port)
        """After start(), the address that was bound."""
        self.bytes_received = 0
        self._sink = sink
        self._backlog_bytes = backlog_bytes
        self._lock = threading.Lock()
        self._backlog = bytearray()
        self._dropped = 0
        self._kernel_drops = 0
        self._stop_at: float | None = None
        self._socket: socket.socket | None = None

    @property
    def kernel_drops(self) -> int:
        """Datagrams that found the socket's buffer full. Only Linux tells."""
        self._read_kernel_drops()
        return self._kernel_drops

    async def start(self) -> None:
        """Listen, or raise OSError."""
        self._loop = asyncio.get_running_loop()
        self._socket = await bind(*self.address, socket.SOCK_DGRAM)
        self.address = self._socket.getsockname()[:2]
        _enlarge_buffer(self._socket)
        self._thread = threading.Thread(
            target=self._read, args=[make_receiver(self._socket)], name="udp", daemon=True
        )
        self._thread.start()
        self._task = asyncio.create_task(self._deliver())

    async def stop(self) -> None:
        """Stop listening, and hand over what was read and what the kernel holds."""
        if self._socket is None or self._stop_at is not None:
            return
        self._stop_at = time.monotonic() + _DRAIN_SECONDS
        await asyncio.to_thread(self._thread.join)
        self._read_kernel_drops()
        self._socket.close()
        self._task.cancel()
        await asyncio.wait([self._task])
        self._hand_over()
        self._count_dropped()

    def _read(self, receive: Receiver) -> None:
        while True:
            stop_at = self._stop_at
            datagrams = receive()
            if datagrams:
                self._keep(datagrams)
            if stop_at is not None and (not datagrams or time.monotonic() > stop_at):
                return

    def _keep(self, datagrams: list[bytes]) -> None:
        lines = b"\n".join([*datagrams, b""])
        with self._lock:
            if len(self._backlog) < self._backlog_bytes:
                self._backlog += lines
            else:
                self._dropped += len(datagrams)
            self.bytes_received += len(lines) - len(datagrams)

    async def _deliver(self) -> None:
        # Polling spares the reading thread a system call, and so a second wait for the GIL.
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            self._count_dropped()
            if not self._sink.full:
                self._hand_over()

    def _hand_over(self) -> None:
        with self._lock:
            lines, self._backlog = self._backlog, bytearray()
        if lines:
            self._sink.put(bytes(lines))

    def _count_dropped(self) -> None:
        with self._lock:
            dropped, self._dropped = self._dropped, 0
        if dropped:
            self._sink.reject("queue_full", dropped)

    def _read_kernel_drops(self) -> None:
        if sys.platform == "linux" and self._socket:
            with contextlib.suppress(OSError, struct.error):
                info = self._socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO_DROPS.size)
                (self._kernel_drops,) = _MEMINFO_DROPS.unpack(info)


def _enlarge_buffer(source: socket.socket) -> None:
    """Ask for a big buffer. Linux trims the request to net.core.rmem_max, unless privileged."""
    attempts = [(socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES >> halvings) for halvings in range(6)]
    if sys.platform == "linux":
        attempts.insert(0, (_SO_RCVBUFFORCE, _RECEIVE_BUFFER_BYTES))
    for option, size in attempts:
        with contextlib.suppress(OSError):
            source.setsockopt(socket.SOL_SOCKET, option, size)
            break
