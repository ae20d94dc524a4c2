"""One unbroken run over an input partition: restore it, feed it, and write for it."""

import asyncio
import contextlib
import logging
import math
import time
from dataclasses import replace
from typing import Any

from streamfit_connectors.kafka.brokers import END, FIRST, origin_of
from streamfit_connectors.kafka.handler import NotYet
from streamfit_connectors.kafka.outbox import Outbox, OutputCounts
from streamfit_connectors.kafka.position import Position
from streamfit_connectors.kafka.reader import PartitionReader, Records
from streamfit_connectors.kafka.stores import Shared, Store
from streamfit_connectors.kafka.waiting import Trouble, cancel, until_first_ends

log = logging.getLogger(__name__)

_WRITE_PAUSE_SECONDS = 0.1
"""Lets documents gather, since a transaction costs the broker several writes."""
_MOVES_KEPT = 16


class PartitionRun:
    """After any failure it is thrown away, and the next starts from the last checkpoint."""

    def __init__(self, shared: Shared, partition: Any, store: Store, reading: Trouble) -> None:
        self.outbox = Outbox(shared.output.counts if shared.output else OutputCounts())
        self.position = Position(0)
        """Up to where the handler has been fed."""
        self.current_as_of = -math.inf
        """The monotonic time up to which all that the partition was sent has been applied."""
        self.handling = Trouble(f"Partition {origin_of(partition)}")
        """Why the handler cannot take the next records."""
        self._shared = shared
        self._handler = shared.handler
        self._partition = partition
        self._origin = origin_of(partition)
        self._store = store
        self._reading = reading
        self._goal: tuple[float, int] | None = None
        self._feeding = asyncio.Lock()
        self._accepting = True
        self._requests: list[asyncio.Future[bool]] = []

    @property
    def lag(self) -> int:
        """Records that have yet to be applied, as of the last fetch."""
        return max(self._reader.end_offset - self.position.offset, 0)

    async def restore(self) -> None:
        """Load the last checkpoint."""
        shared = self._shared
        snapshots, position = await self._store.open()
        end = await shared.offset(self._partition, END, self._reading)
        self.position = await self._moved(position, end)
        self._reader = PartitionReader(
            shared.fetcher, self._partition, self.position, self._handler.reject, self._reading
        )
        self._reader.end_offset = end
        await self._handler.restore(self._origin, snapshots)
        await self._store.restored()
        if self.position != position:
            await self._checkpoint(always=True)

    async def _moved(self, position: Position, end: int) -> Position:
        """Where the operator's move leads, unless it has been made before."""
        move = self._shared.options.move
        if not move or (name := move.name_for(self._origin)) in ("", *position.moves):
            return position
        if move.time_ms is None:
            first = await self._shared.offset(self._partition, FIRST, self._reading)
            offset = max(move.offsets[self._origin], first)
        else:
            offset = await self._shared.offset(self._partition, move.time_ms, self._reading)
        offset = offset if 0 <= offset < end else end
        log.warning("Moving %s from offset %d to %d", self._origin, position.offset, offset)
        return Position(offset, moves=(*position.moves, name)[-_MOVES_KEPT:])

    async def serve(self) -> None:
        """Feed, publish and checkpoint until something fails."""
        try:
            await until_first_ends(self._feed(), self._write())
        finally:
            for request in self._requests:
                request.set_result(False)

    def write_now(self, last: bool = False) -> asyncio.Future[bool]:
        """Ask for a checkpoint and the documents. The result is whether they were written."""
        self._accepting = self._accepting and not last
        self._requests.append(asyncio.get_running_loop().create_future())
        self.outbox.filled.set()
        return self._requests[-1]

    async def _write(self) -> None:
        """The only task that uses the store, which has one transaction at a time."""
        # The previous owner may have died between a checkpoint and its documents.
        await self._handler.publish_now(self._origin)
        last = time.monotonic()
        while True:
            due = last + self._shared.options.checkpoint_seconds
            if not self._requests:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(due - time.monotonic()):
                        await self.outbox.filled.wait()
            requests = len(self._requests)
            if requests or time.monotonic() >= last + self._shared.options.checkpoint_seconds:
                # Writing even when nothing changed is how we learn that we were fenced.
                await self._checkpoint(always=requests > 0)
                last = time.monotonic()
            if requests and not self._accepting:
                # After the checkpoint, which matters more if time runs out.
                await self._handler.publish_now(self._origin)
            if documents := self.outbox.take():
                await self._store.publish(documents)
            for _ in range(requests):
                self._requests.pop(0).set_result(True)
            await asyncio.sleep(_WRITE_PAUSE_SECONDS)

    async def _checkpoint(self, always: bool) -> None:
        """Take the snapshots and their position between two batches. Feeding then goes on."""
        async with self._feeding:
            changes, position = await self._handler.snapshot(self._origin), self.position
        try:
            await self._store.save(changes, position, always)
        except Exception:
            self._handler.checkpointed(False)
            raise
        self._handler.checkpointed(True)

    async def _feed(self) -> None:
        """Read the next batch while the handler works on this one."""
        reading = asyncio.create_task(self._reader.read())
        try:
            while (batch := await reading) and self._accepting:
                self._goal = self._goal or self._reader.last_seen
                seen = self._reader.last_seen
                reading = asyncio.create_task(self._reader.read())
                while self._accepting:
                    try:
                        await self._apply(batch)
                    except NotYet as error:
                        await self.handling.rest_after(error)
                    else:
                        self.handling.clear()
                        self._note_progress(seen)
                        break
        finally:
            await cancel(reading)
        await asyncio.Event().wait()  # Returning would end the last checkpoint too.

    async def _apply(self, batch: Records) -> None:
        async with self._feeding:
            if batch.values:
                topic = self._partition.topic
                await self._handler.feed_records(
                    self._origin, topic, batch.values, batch.keys, batch.timestamps_ms
                )
            self.position = replace(batch.end, moves=self.position.moves)

    def _note_progress(self, seen: tuple[float, int] | None) -> None:
        """A busy partition is never quite at its end, so an earlier end is kept as a goal."""
        for moment, end in filter(None, (self._goal, seen)):
            if self.position.offset >= end:
                self.current_as_of, self._goal = moment, None
