"""The event loop's way to the engine, which lives on a thread of its own."""

import asyncio
import logging
import math
import time
from collections.abc import Awaitable, Callable, Collection, Iterable
from itertools import filterfalse
from typing import TypeVar

from streamfit.engine.engine import Engine
from streamfit.engine.registry import SOCKETS
from streamfit.engine.rejections import Refusal
from streamfit.engine.state.persistence import Changes, Persistence, by_stream
from streamfit.engine.stream import Stream
from streamfit.ingest.batch import Batch
from streamfit.service.job_thread import JobThread
from streamfit.service.outputs import Outputs
from streamfit.service.overview import Row

log = logging.getLogger(__name__)

T = TypeVar("T")
R = TypeVar("R")

_SLICE_SECONDS = 0.02
_SCRAPE_SLICE_SECONDS = 0.25
"""Other jobs take turns with a scrape's slices, and must not make it time out."""


class Host:
    """Runs work on the engine's thread, and is the state keeper that a Kafka worker talks to."""

    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        """Only a job given to `call` or `each` may touch it."""
        self.call = JobThread("engine").run
        self.persistence = Persistence(engine)
        self.decode_records: Callable[..., Awaitable[Batch]]
        """Set by the Kafka source: from a topic's name and its records, their samples."""
        self.outputs = Outputs(engine)
        self.starting = True
        """Until the kernels and the stored streams are in, an unknown name proves nothing."""
        self.preparing: str | None = "starting"
        """What the user waits for, in words that follow "the daemon is", or None."""
        self.restored = asyncio.Event()
        """Clear while some stored streams are not back: those of `engine.stored`."""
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

    async def catch_up(self, older_than: float = 0.0, seconds: float = math.inf) -> None:
        """Model the samples that have waited for this long."""
        engine, before = self.engine, self.engine.clock() - older_than
        await self.each(
            lambda: iter(lambda: engine.oldest_backlog(before), None), engine.catch_up, seconds
        )

    async def publish(self, seconds: float = math.inf) -> None:
        """Publish the streams that have changed, longest waiting first."""
        await self.each(self.outputs.unpublished, self.outputs.publish, seconds)

    async def rows(self) -> list[Row]:
        """What the list and /metrics show of each stream."""
        engine, outputs, now = self.engine, self.outputs, self.engine.clock()

        rows = await self.each(
            lambda: {**engine.streams.shown, **engine.stored},
            lambda name: outputs.row(name, now),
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

    def feed(self, batch: Batch, origin: str = SOCKETS) -> asyncio.Future[list[Refusal]]:
        """Queue samples for the engine. A source that awaits each result cannot outrun it."""
        return self.call(self.engine.feed, batch, origin)

    async def feed_records(
        self,
        origin: str,
        topic: str,
        values: list[bytes],
        keys: list[bytes | None],
        timestamps_ms: list[int],
    ) -> None:
        await self.feed(await self.decode_records(topic, values, keys, timestamps_ms), origin)

    async def restore(self, origin: str, snapshots: dict[str, bytes]) -> None:
        await self.drop(origin)
        await self.restore_streams(origin, by_stream(sorted(snapshots.items())))

    async def restore_streams(
        self, origin: str, streams: Iterable[tuple[str, dict[str, bytes]]]
    ) -> None:
        await self.each(lambda: streams, lambda stream: self.persistence.restore(origin, *stream))

    async def snapshot(self, origin: str) -> Changes:
        return await self.take_snapshots(origin, await self.changed(origin))

    async def changed(self, origin: str) -> list[str]:
        """The streams to store for all that was fed."""
        await self._catch_up_origin(origin, unless=self.engine.is_busy)
        return await self.call(self.persistence.changed, origin)

    async def take_snapshots(self, origin: str, names: list[str]) -> Changes:
        changes: Changes = {}
        await self.each(
            names.copy, lambda name: changes.update(self.persistence.take(origin, name))
        )
        return changes

    async def _catch_up_origin(
        self, origin: str, unless: Callable[[Stream], bool] = lambda stream: False
    ) -> None:
        engine = self.engine
        for _ in range(2):  # the first round can feed derived streams
            await self.each(lambda: filterfalse(unless, engine.backlogged(origin)), engine.catch_up)

    async def publish_now(self, origin: str) -> None:
        await self._catch_up_origin(origin)
        await self.each(
            lambda: [stream for stream in self.outputs.unpublished() if stream.origin == origin],
            self.outputs.publish,
        )

    async def drop(self, origin: str) -> None:
        await self.call(self.persistence.drop, origin)

    async def stream_names(self, origin: str) -> list[str]:
        return await self.call(lambda: list(self.engine.streams.of(origin)))

    async def seen_elsewhere(self, stream: str, origins: Collection[str]) -> None:
        def note() -> None:
            self.engine.streams.note_spread(stream, origins)
            for holder in self.engine.streams.named(stream):
                self.outputs.on_change(holder)

        await self.call(note)

    def reject(self, reason: str, count: int = 1, example: str = "") -> None:
        self.engine.rejections.add(reason, count, example)

    def checkpointed(self, ok: bool) -> None:
        if ok:
            self.checkpoint_time = time.time()
        else:
            self.checkpoint_failures += 1
