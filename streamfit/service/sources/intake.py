"""The queue between a socket source and the engine, and what a TCP sender is told of its lines."""

import asyncio
import contextlib
import functools
import logging
import time
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from streamfit.engine.rejections import Refusal
from streamfit.ingest.batch import Batch
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.settings import LineLimits
from streamfit.service.host import Host
from streamfit_connectors.sink import REFUSED

log = logging.getLogger(__name__)

_BATCHES_QUEUED = 4
_LINGER_SECONDS = 0.02
"""How long a small batch waits to grow, since each costs a call for every stream in it."""
_COMPILED_BATCH_BYTES = 2 << 20
_LOG_BATCH_BYTES = 256 << 10
"""Web logs are slower to parse, and a full queue must still drain within a shutdown."""
_QUICK_SECONDS_A_BYTE = 2e-8
"""While mapped lines parse this fast, a batch may be the whole queue. They are long, and a
smaller batch of thousands of streams would have only a few samples of each."""

_MOST_SENTENCES = 5
_MOST_REFUSALS = 16
"""Each is a search through the sender's lines."""


class Receipt:
    """Follows one connection's lines through the queue, to say which the engine refused."""

    def __init__(self, intake: "Intake") -> None:
        self._intake = intake
        self.reject = intake.reject
        self._waiting = 0
        self._all_fed = asyncio.Event()
        self._sentences: dict[str, None] = {}

    def put(self, lines: bytes) -> None:
        self._intake.put(lines, self)

    def note_queued(self) -> None:
        self._waiting += 1
        self._all_fed.clear()

    def note_fed(self, lines: bytes, refusals: Sequence[Refusal]) -> None:
        """`refusals` are those of a batch, which holds other senders' lines too."""
        for samples, _, sentence in refusals[:_MOST_REFUSALS]:
            start = f"{samples.stream} {samples.kind} ".encode()
            wanted = len(self._sentences) < _MOST_SENTENCES and sentence not in self._sentences
            if wanted and (lines.startswith(start) or b"\n" + start in lines):
                self._sentences[sentence] = None
        self._waiting -= 1
        if not self._waiting:
            self._all_fed.set()

    async def answer(self) -> bytes:
        if self._waiting:
            await self._all_fed.wait()
        return b"".join(REFUSED + sentence.encode() + b"\n" for sentence in self._sentences)


class _Chunk(NamedTuple):
    lines: bytes
    receipt: Receipt | None


class Intake:
    """Takes lines from one source. The next batch is parsed while the engine has the last."""

    def __init__(self, host: Host, spelling: FormatSettings, limits: LineLimits) -> None:
        self.queued_bytes = 0
        self.is_running = False
        self.reject = host.reject
        self._host = host
        self._chunks: deque[_Chunk] = deque()
        self._room, self._any, self._plenty = asyncio.Event(), asyncio.Event(), asyncio.Event()
        self._closed = False
        self._ended = asyncio.Event()
        self._reads_as: object = None
        self.read_as(spelling, limits)

    def read_as(self, spelling: FormatSettings, limits: LineLimits) -> None:
        if self._reads_as != (spelling, limits):  # a decoder remembers things about its input
            self._reads_as, self._decoder = (spelling, limits), make_decoder(spelling, limits)
            compiled = spelling.type != "log"
            self._batch_bytes = _COMPILED_BATCH_BYTES if compiled else _LOG_BATCH_BYTES
            self._may_grow, self._batches_at_once = spelling.type not in ("lines", "numbers"), 1
            self._signal()

    @property
    def full(self) -> bool:
        return self.queued_bytes >= _BATCHES_QUEUED * self._batch_bytes

    def receipt(self) -> Receipt:
        return Receipt(self)

    def put(self, lines: bytes, receipt: Receipt | None = None) -> None:
        """One call can bring many megabytes. They are cut up, since a parse cannot be stopped."""
        start = 0
        while start < len(lines):
            end = lines.find(b"\n", start + self._batch_bytes) + 1 or len(lines)
            self._chunks.append(_Chunk(lines[start:end], receipt))
            if receipt:
                receipt.note_queued()
            start = end
        self.queued_bytes += len(lines)
        self._signal()

    async def wait_for_room(self) -> None:
        await self._room.wait()

    async def finish(self, deadline: float) -> None:
        """Let `run` empty the queue and return. What is left at the deadline is counted as lost."""
        self._closed = True
        self._signal()
        if not self.is_running:
            return
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._ended.wait(), deadline - time.monotonic())
        if lost := sum(chunk.lines.count(b"\n") for chunk in self._chunks):
            log.error("%d lines were read, but there is no time left to take them", lost)
            self.reject("shutdown", lost)
        self._chunks.clear()
        self.queued_bytes = 0
        await self._ended.wait()

    async def run(self) -> None:
        self.is_running = True
        try:
            await self._pump()
        finally:
            self.is_running = False
            self._ended.set()

    async def _pump(self) -> None:
        feeding: asyncio.Future[None] | None = None
        while self._chunks or not self._closed:
            await self._any.wait()
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_LINGER_SECONDS):
                    await self._plenty.wait()
            if chunks := self._take():
                data = b"".join(chunk.lines for chunk in chunks)
                decode = functools.partial(self._decode, data)
                batch = await self._host.parse(decode, functools.partial(data.count, b"\n"))
                if feeding:
                    await feeding
                feeding = asyncio.create_task(self._feed(batch, chunks))
        if feeding:
            await feeding

    def _decode(self, data: bytes) -> Batch:
        start = time.thread_time()
        batch = self._decoder.decode(data)
        quick = time.thread_time() - start < len(data) * _QUICK_SECONDS_A_BYTE
        self._batches_at_once = _BATCHES_QUEUED if quick and self._may_grow else 1
        return batch

    async def _feed(self, batch: Batch, chunks: list[_Chunk]) -> None:
        refusals = await self._host.feed(batch)
        for lines, receipt in chunks:
            if receipt:
                receipt.note_fed(lines, refusals)

    def _take(self) -> list[_Chunk]:
        taken, size = [], 0
        while self._chunks and size < self._batch_bytes * self._batches_at_once:
            taken.append(self._chunks.popleft())
            size += len(taken[-1].lines)
        self.queued_bytes -= size
        self._signal()
        return taken

    def _signal(self) -> None:
        for event, holds in (
            (self._room, not self.full),
            (self._any, self._closed or self._chunks),
            (self._plenty, self._closed or self.queued_bytes >= self._batch_bytes),
        ):
            event.set() if holds else event.clear()
