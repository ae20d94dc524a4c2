"""Lines from TCP connections, with push-back and limits."""

import asyncio
import contextlib
import logging
import math
import socket
import ssl
import time
from collections.abc import Callable
from dataclasses import dataclass

from streamfit_connectors.framing import LineFramer
from streamfit_connectors.sink import Receipt, Sink
from streamfit_connectors.sockets import bind
from streamfit_connectors.tcp_connection import Connection

log = logging.getLogger(__name__)

_READ_BYTES = 1 << 20
_BACKLOG = 4096
_HANDSHAKE_SECONDS = 30.0
_DRAIN_SECONDS = 2.0
_DRAIN_BYTES = 16 << 20
"""What a stop may add to a sink that cannot be waited for."""
_QUIET_SECONDS = 0.05
_ANSWER_SECONDS = 10.0
_MOST_ANSWERS = 256


@dataclass(frozen=True)
class TcpLimits:
    """What the peers of one listener may use."""

    line_bytes: int = 1 << 20
    connections: int = 10_000
    idle_seconds: float = 3600.0
    unfinished_bytes: int = 64 << 20
    """Held in unfinished lines, over all connections."""


class TcpSource:
    """Listens on one address and hands whole lines to a sink.

    While the sink is full nothing is read, so TCP slows the senders down. Connections that wait
    take turns. `limits` and `ssl_context` may be replaced while running.

    With `receipts`, a connection whose peer has ended is closed once its lines have been dealt
    with. Only then is it answered: a peer that closes with an answer unread loses its last data.

    Sockets are read directly rather than through asyncio's transports: those cannot be drained at
    shutdown, do not count connections that are in a handshake, and take 256 KiB each under TLS.
    """

    def __init__(
        self,
        host: str,
        port: int,
        sink: Sink,
        limits: TcpLimits | None = None,
        ssl_context: ssl.SSLContext | None = None,
        receipts: Callable[[], Receipt] | None = None,
    ) -> None:
        self.address = (host, port)
        """After start(), the address that was bound."""
        self.limits = limits or TcpLimits()
        self.ssl_context = ssl_context
        self.bytes_received = 0
        self._sink = sink
        self._receipts = receipts
        self._answers: set[asyncio.Task[None]] = set()
        self._buffer = bytearray(_READ_BYTES)
        self._open: set[Connection] = set()
        self._waiting: asyncio.Queue[Connection] = asyncio.Queue()
        self._paused: set[Connection] = set()
        self._unfinished_bytes = 0
        self._tasks: list[asyncio.Task[None]] = []

    @property
    def connections(self) -> int:
        """How many are open."""
        return len(self._open)

    async def start(self) -> None:
        """Listen, or raise OSError."""
        self._loop = asyncio.get_running_loop()
        self._listener = await bind(*self.address, socket.SOCK_STREAM)
        self._listener.setblocking(False)
        self._listener.listen(_BACKLOG)
        self.address = self._listener.getsockname()[:2]
        self._loop.add_reader(self._listener, self._accept)
        self._tasks = [asyncio.create_task(job) for job in (self._take_turns(), self._sweep())]

    async def stop(self, wait_until: float | None = None) -> None:
        """Stop listening, and hand over what was read and what the kernel holds.

        Given a `time.monotonic()`, a full sink is waited for until then, and not overfilled.
        """
        if not self._tasks:
            return
        tasks, self._tasks = self._tasks, []
        for task in tasks:
            task.cancel()
        self._accept()
        self._loop.remove_reader(self._listener)
        self._listener.close()
        for connection in self._open:
            self._unwatch(connection)
        await self._drain(wait_until)
        for connection in list(self._open):
            self._close(connection)
        await asyncio.wait(tasks)

    async def _drain(self, wait_until: float | None) -> None:
        deadline = time.monotonic() + _DRAIN_SECONDS
        most = self.bytes_received + _DRAIN_BYTES if wait_until is None else math.inf
        quiet = False
        while self._open:
            before = self.bytes_received
            for connection in list(self._open):
                if wait_until is not None and self._sink.full:
                    started = time.monotonic()
                    with contextlib.suppress(TimeoutError):
                        await asyncio.wait_for(self._sink.wait_for_room(), wait_until - started)
                    deadline += time.monotonic() - started
                late = time.monotonic() > min(deadline, wait_until or deadline)
                if late or self.bytes_received > most:
                    log.warning("TCP senders were still sending at the stop, and are cut off")
                    return
                self._read(connection)
            if quiet and self.bytes_received == before:
                return
            # A sender that was held back needs a moment to see the window open again.
            quiet = self.bytes_received == before
            await asyncio.sleep(_QUIET_SECONDS if quiet else 0)

    def _accept(self) -> None:
        for _ in range(_BACKLOG):
            try:
                peer, _ = self._listener.accept()
            except BlockingIOError:
                return
            except ConnectionError:
                continue
            except OSError as error:
                # Out of file descriptors. The listener stays readable, so rest until the sweep.
                log.warning("Cannot accept a TCP connection: %s", error.strerror)
                self._loop.remove_reader(self._listener)
                return
            self._admit(peer)

    def _admit(self, peer: socket.socket) -> None:
        if len(self._open) >= self.limits.connections:
            self._sink.reject("too_many_connections")
            peer.close()
            return
        try:
            peer.setblocking(False)
            peer.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, True)
            if self.ssl_context:
                # A sender that closes with a session ticket unread resets the connection,
                # and the end of its data is lost.
                self.ssl_context.num_tickets = 0
                peer = self.ssl_context.wrap_socket(
                    peer, server_side=True, do_handshake_on_connect=False
                )
        except OSError:
            peer.close()
            return
        receipt = self._receipts() if self._receipts else None
        connection = Connection(peer, LineFramer(receipt or self._sink), receipt)
        self._open.add(connection)
        self._loop.add_reader(peer, self._on_ready, connection)

    def _on_ready(self, connection: Connection) -> None:
        if not connection.handshaking and (self._paused or self._sink.full):
            self._unwatch(connection)
            self._paused.add(connection)
            self._waiting.put_nowait(connection)
        else:
            self._serve(connection)

    async def _take_turns(self) -> None:
        while True:
            connection = await self._waiting.get()
            await self._sink.wait_for_room()
            self._paused.remove(connection)
            self._loop.add_reader(connection.socket, self._on_ready, connection)
            self._serve(connection)

    def _serve(self, connection: Connection) -> None:
        if connection.wants_write:
            self._loop.remove_writer(connection.socket)
        self._read(connection)
        if connection.wants_write:
            self._loop.add_writer(connection.socket, self._on_ready, connection)

    def _read(self, connection: Connection) -> None:
        size = connection.receive(memoryview(self._buffer))
        self.bytes_received += size
        self._unfinished_bytes -= connection.framer.held
        connection.framer.feed(self._buffer, size, self.limits.line_bytes)
        if connection.ended:
            connection.framer.finish()
        self._unfinished_bytes += connection.framer.held
        if connection.error and connection.handshaking:
            self._count_failed_handshake(connection.error)
        if connection.ended or connection.error:
            self._close(connection)
        if self._unfinished_bytes > self.limits.unfinished_bytes:
            self._shed_longest_lines()

    def _count_failed_handshake(self, error: OSError) -> None:
        # A load balancer's probe connects and leaves, which is no fault.
        if not isinstance(error, ssl.SSLEOFError | ssl.SSLZeroReturnError | ConnectionError):
            log.debug("TLS handshake failed: %s", error)
            self._sink.reject("tls_handshake")

    def _shed_longest_lines(self) -> None:
        """Make room at the cost of those who use most, and enough of it to sort only rarely."""
        for framer in sorted((c.framer for c in self._open), key=lambda f: -f.held):
            if self._unfinished_bytes <= 0.75 * self.limits.unfinished_bytes:
                return
            self._unfinished_bytes -= framer.held
            framer.discard("too_long")

    async def _sweep(self) -> None:
        while True:
            idle = self.limits.idle_seconds
            await asyncio.sleep(min(1.0, idle / 4))
            self._loop.add_reader(self._listener, self._accept)
            now = time.monotonic()
            for connection in self._open - self._paused:
                patience = min(idle, _HANDSHAKE_SECONDS) if connection.handshaking else idle
                if now - connection.heard > patience:
                    self._close_if_silent(connection)

    def _close_if_silent(self, connection: Connection) -> None:
        # After a stall of this process, data may be waiting that the selector has yet to report.
        heard = connection.heard
        self._serve(connection)
        if connection in self._open and connection.heard == heard:
            self._sink.reject("idle_connection")
            self._close(connection)

    def _unwatch(self, connection: Connection) -> None:
        self._loop.remove_reader(connection.socket)
        self._loop.remove_writer(connection.socket)

    def _close(self, connection: Connection) -> None:
        self._unfinished_bytes -= connection.framer.held
        connection.framer.discard("unfinished_line")
        self._open.remove(connection)
        self._unwatch(connection)
        if connection.ended and connection.receipt and len(self._answers) < _MOST_ANSWERS:
            task = asyncio.create_task(_answer(connection, connection.receipt))
            self._answers.add(task)
            task.add_done_callback(self._answers.remove)
        else:
            connection.close()


async def _answer(connection: Connection, receipt: Receipt) -> None:
    with contextlib.closing(connection), contextlib.suppress(TimeoutError):
        connection.tell(await asyncio.wait_for(receipt.answer(), _ANSWER_SECONDS))
