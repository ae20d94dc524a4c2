"""The server's side of OTLP/HTTP for traces: connections, limits and status codes."""

import asyncio
import contextlib
import hmac
import logging
import socket
import ssl
import time
import traceback
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from aiohttp import web
from aiohttp.http import HttpProcessingError

from streamfit_connectors.otlp_bodies import (
    JSON,
    PROTOBUF,
    WINDOW_BITS,
    Refusal,
    Rejected,
    encoding_of,
    failure,
    inflate,
    success,
    too_large,
)
from streamfit_connectors.sockets import bind

log = logging.getLogger(__name__)

PATH = "/v1/traces"
_REQUEST_SECONDS = 30.0
"""For a handshake, for the first headers, and for a body."""
_LONGEST_WAIT_SECONDS = 3.0

_quiet = logging.Logger("otlp", logging.CRITICAL)
"""For aiohttp, whose reports of malformed requests quote their headers, token included."""


@dataclass(frozen=True)
class OtlpLimits:
    body_bytes: int = 20 << 20
    """Both as sent and once inflated."""
    connections: int = 10_000
    idle_seconds: float = 3600.0

    @property
    def held_bytes(self) -> int:
        """In the bodies of all requests that have no answer yet."""
        return 2 * self.body_bytes


@dataclass(slots=True)
class _Connection:
    peer: socket.socket
    deadline: float
    """When it is closed, unless a request comes."""


class OtlpReceiver:
    """Hands each body to `take`, inflated and one at a time, with whether it is JSON.

    `limits`, `token` and `ssl_context` may be replaced while running.
    """

    def __init__(
        self,
        host: str,
        port: int,
        take: Callable[[bytes, bool], Awaitable[Rejected]],
        reject: Callable[[str, int, str], None],
    ) -> None:
        self.address = (host, port)
        """After start(), the address that was bound."""
        self.limits = OtlpLimits()
        self.token: bytes | None = None
        self.ssl_context: ssl.SSLContext | None = None
        self.accepting = False
        """Until it is set, clients are told to come back."""
        self.bytes_received = self.held_bytes = self.throttled = 0
        self._take, self._reject = take, reject
        self._turn = asyncio.Lock()
        self._open: dict[int, _Connection] = {}
        """By file descriptor."""
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def connections(self) -> int:
        return len(self._open)

    async def start(self) -> None:
        """Listen, or raise OSError."""
        self._listener = await bind(*self.address, socket.SOCK_STREAM)
        self._listener.setblocking(False)
        self._listener.listen(1024)
        self.address = self._listener.getsockname()[:2]
        self._server = web.Server(
            self._handle, auto_decompress=False, access_log=None, logger=_quiet, lingering_time=2
        )
        self._tasks = {asyncio.create_task(job) for job in (self._accept(), self._sweep())}

    async def stop(self, seconds: float = 2.0) -> None:
        """Stop listening, and give the requests that have begun this long to be answered."""
        tasks, self._tasks, self.accepting = self._tasks, set(), False
        if not tasks:
            return
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        self._listener.close()
        self._server.pre_shutdown()
        await self._server.shutdown(seconds / 2)  # it waits twice

    async def _accept(self) -> None:
        """Not left to asyncio, which would not count the connections that are in a handshake."""
        while True:
            try:
                peer, _ = await asyncio.get_running_loop().sock_accept(self._listener)
            except OSError as error:
                log.warning("Cannot accept an OTLP connection: %s", error.strerror)
                await asyncio.sleep(1)
                continue
            if self.connections >= self.limits.connections:
                self._forget_closed()
            if self.connections >= self.limits.connections:
                self._reject("too_many_connections", 1, "")
                peer.close()
            else:
                patience = min(_REQUEST_SECONDS, self.limits.idle_seconds)
                self._open[peer.fileno()] = _Connection(peer, time.monotonic() + patience)
                self._tasks.add(task := asyncio.create_task(self._serve(peer)))
                task.add_done_callback(self._tasks.discard)
            await asyncio.sleep(0)

    async def _serve(self, peer: socket.socket) -> None:
        loop = asyncio.get_running_loop()
        try:
            await loop.connect_accepted_socket(self._server, peer, ssl=self.ssl_context)
        except OSError as error:
            peer.close()
            if isinstance(error, ssl.SSLError):
                self._reject("tls_handshake", 1, "")

    def _forget_closed(self) -> None:
        self._open = {fd: held for fd, held in self._open.items() if held.peer.fileno() >= 0}

    async def _sweep(self) -> None:
        while True:
            await asyncio.sleep(min(1.0, self.limits.idle_seconds / 4))
            self._forget_closed()
            now = time.monotonic()
            for peer in [held.peer for held in self._open.values() if held.deadline < now]:
                del self._open[peer.fileno()]
                self._reject("idle_connection", 1, "")
                with contextlib.suppress(OSError):
                    peer.shutdown(socket.SHUT_RDWR)  # its transport sees the end, and closes it

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        is_json = request.content_type == JSON
        try:
            self._check(request)
            self._keep_open(request)
            rejected = await self._receive(request, is_json)
        except Refusal as refusal:
            for error in filter(None, (refusal, refusal.__context__)):
                traceback.clear_frames(error.__traceback__)  # or the body waits for the collector
            if refusal.status == 503:
                self.throttled += 1
            else:
                self._reject(refusal.reason, 1, str(refusal))
            return failure(refusal.status, str(refusal), is_json)
        except Exception:
            log.exception("an OTLP request failed")
            self._reject("internal_error", 1, "")
            return failure(500, "the request failed; see the daemon's log", is_json)
        return success(rejected, is_json)

    def _keep_open(self, request: web.BaseRequest) -> None:
        peer = request.get_extra_info("socket")
        if peer and (connection := self._open.get(peer.fileno())):
            connection.deadline = time.monotonic() + self.limits.idle_seconds

    def _check(self, request: web.BaseRequest) -> None:
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        if self.token is not None:
            matches = hmac.compare_digest(offered.strip().encode(errors="replace"), self.token)
            if scheme.lower() != "bearer" or not matches:
                raise Refusal(401, "unauthorized", "send the header 'Authorization: Bearer TOKEN'")
        if request.path != PATH:
            raise Refusal(404, "unsupported", f"only traces are taken, at {PATH}")
        if request.method != "POST":
            raise Refusal(405, "unsupported", "spans are sent with POST")
        if request.content_type not in (JSON, PROTOBUF):
            raise Refusal(415, "unsupported", f"Content-Type must be {PROTOBUF} or {JSON}")
        if encoding_of(request) not in ("identity", *WINDOW_BITS):
            raise Refusal(415, "unsupported", "Content-Encoding must be gzip, deflate or absent")
        if (request.content_length or 0) > self.limits.body_bytes:
            raise too_large(self.limits.body_bytes)
        if not self.accepting:
            raise Refusal(503, "", "the daemon is starting or stopping")

    async def _receive(self, request: web.BaseRequest, is_json: bool) -> Rejected:
        chunks: list[bytes] = []
        size = 0
        try:
            try:
                async with asyncio.timeout(_REQUEST_SECONDS):
                    if request.headers.get("Expect", "").lower() == "100-continue":
                        await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
                    while chunk := await request.content.readany():
                        chunks.append(chunk)
                        size += len(chunk)
                        self.held_bytes += len(chunk)
                        self.bytes_received += len(chunk)
                        if size > self.limits.body_bytes:
                            raise too_large(self.limits.body_bytes)
                        if self.held_bytes > self.limits.held_bytes:
                            raise Refusal(503, "", "too many spans are waiting")
            except (OSError, HttpProcessingError, web.RequestPayloadError) as error:
                status = 408 if isinstance(error, TimeoutError) else 400
                raise Refusal(status, "unfinished_request", "the body did not arrive") from None
            return await self._take_in_turn(chunks, encoding_of(request), is_json)
        finally:
            self.held_bytes -= size

    async def _take_in_turn(self, chunks: list[bytes], encoding: str, is_json: bool) -> Rejected:
        """A client gives up after 10 s and may send again, so none is kept waiting that long."""
        try:
            async with asyncio.timeout(_LONGEST_WAIT_SECONDS):
                await self._turn.acquire()
        except TimeoutError:
            raise Refusal(503, "", "too many spans are waiting") from None
        try:
            body = b"".join(chunks)
            chunks.clear()
            if encoding != "identity":
                body = await asyncio.to_thread(inflate, body, encoding, self.limits.body_bytes)
            return await self._take(body, is_json)
        finally:
            self._turn.release()
