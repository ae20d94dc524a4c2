"""The event loop's way to the engine, which lives on a thread of its own."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Iterable
from typing import TypeVar

from streamfit.engine.engine import Engine
from streamfit.engine.registry import SOCKETS
from streamfit.engine.rejections import Refusal
from streamfit.engine.stream import Stream
from streamfit.ingest.batch import Batch
from streamfit.service.job_thread import JobThread
from streamfit.service.outputs import Outputs, Sink
from streamfit.service.overview import Row
from streamfit.store.folder import Folder
from streamfit.store.stores import Stores

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")

_SLICE_SECONDS = 0.02
_SCRAPE_SLICE_SECONDS = 0.25
"""Other jobs take turns with a scrape's slices, and must not make it time out."""
_MODELLING_SECONDS = 1.0
"""What a checkpoint may spend on making large backlogs small. It stores the rest as they are."""


class Host:
    """Runs work on the engine's thread, in slices that let other work in between."""

    def __init__(
        self, engine: Engine, folder: Folder | None = None, sink: Sink | None = None
    ) -> None:
        self.engine = engine
        """Only a job given to `call` or `each` may touch it, or the stores or the outputs."""
        self.stores = Stores(engine, folder)
        self.outputs = Outputs(engine, sink)
        self.call = JobThread("engine").run
        self.starting = True
        """Until the kernels and the stored streams are in, an unknown name proves nothing."""
        self.preparing: str | None = "starting"
        """What the user waits for, in words that follow "the daemon is", or None."""
        self.restored = asyncio.Event()
        """Clear while some streams are `unrestored`."""
        self.restored.set()
        self.checkpoint_failures = 0
        self.checkpoint_time: float | None = None
        self.stored_before = -math.inf
        """The state folder holds all that was fed before this `time.monotonic()`."""
        self._parser = JobThread("parser")

    async def each(
        self,
        items: Callable[[], Iterable[T]],
        job: Callable[[T], R],
        seconds: float = math.inf,
        slices: float = _SLICE_SECONDS,
    ) -> list[R]:
        """Run the job on each item, in slices that let samples and requests in between.

        `items` is called on the engine's thread too. Work stops early after about `seconds`.
        """
        results: list[R] = []
        remaining = await self.call(lambda: iter(items()))
        deadline = time.monotonic() + seconds

        def run_slice() -> bool:
            pause = time.monotonic() + slices
            for item in remaining:
                results.append(job(item))
                if time.monotonic() > pause:
                    return True
            return False

        while await self.call(run_slice) and time.monotonic() < deadline:
            pass
        return results

    async def visit_streams(self, job: Callable[[Engine, Stream], None]) -> None:
        """Run the job on every stream. A fault in one is logged, and spares the others."""

        def visit(stream: Stream) -> None:
            try:
                job(self.engine, stream)
            except Exception:
                log.exception("the upkeep of %r failed", stream.name)

        await self.each(lambda: self.engine.streams, visit)

    async def catch_up(self, older_than: float = 0.0, seconds: float = math.inf) -> bool:
        """Model the samples that have waited for this long. Returns whether there was the time."""
        engine, before = self.engine, self.engine.clock() - older_than

        def due() -> Stream | None:
            return engine.backlogs.next_due(before, engine.clock())

        began = time.monotonic()
        await self.each(lambda: iter(due, None), engine.advance, seconds)
        return time.monotonic() < began + seconds

    async def publish(self, seconds: float = math.inf) -> None:
        """Publish the streams that have changed, longest waiting first."""
        await self.each(self.outputs.unpublished, self.outputs.publish, seconds)

    async def rows(self) -> list[Row]:
        """What the list and /metrics show of each stream."""
        streams, now = self.engine.streams, self.engine.clock()
        rows = await self.each(
            lambda: {**streams.shown, **streams.unrestored},
            lambda name: self.outputs.row(name, now),
            slices=_SCRAPE_SLICE_SECONDS,
        )
        return [row for row in rows if row]

    async def parse(self, decode: Callable[[], Batch], records: Callable[[], int]) -> Batch:
        """Decode on the parser's thread. A fault of ours costs these records, not the source."""
        try:
            return await self._parser.run(decode)
        except Exception:
            log.exception("some input could not be parsed")
            self.reject("internal_error", records())
            return Batch()

    async def feed(self, batch: Batch, origin: str = SOCKETS) -> list[Refusal]:
        """Give samples to the engine. A source that awaits each result cannot outrun it."""
        engine = self.engine
        refusals = await self.call(engine.feed, batch, origin)
        if engine.backlogs.is_full:
            await self.each(lambda: iter(engine.next_excess, None), engine.advance)
        return refusals

    async def begin_checkpoint(self, origin: str) -> list[str]:
        """The streams to store, so that the store has all that the origin was fed."""
        stores, advance = self.stores, self.engine.advance
        await self.each(lambda: stores.large_backlogs(origin), advance, _MODELLING_SECONDS)
        return await self.call(stores.changed, origin)

    def reject(self, reason: str, count: int = 1, example: str = "") -> None:
        self.engine.rejections.add(reason, count, example)

    def checkpointed(self, ok: bool) -> None:
        if ok:
            self.checkpoint_time = time.time()
        else:
            self.checkpoint_failures += 1
