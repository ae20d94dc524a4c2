"""One unbroken hold on an input partition: restore it, feed it, and write for it.

All that is written for a partition goes through one transactional producer, whose id is the
partition's. Starting that producer makes the broker refuse the previous owner, so neither its
checkpoints nor its documents can overwrite ours, however late they come.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from streamfit_connectors.kafka.clients import cancel, until_first_ends
from streamfit_connectors.kafka.cluster import Cluster
from streamfit_connectors.kafka.directory import Directory
from streamfit_connectors.kafka.handler import GroupOptions, PartitionHandler
from streamfit_connectors.kafka.leader import END, FIRST, Leader
from streamfit_connectors.kafka.outbox import Outbox, OutputCounts, deliver, document_records
from streamfit_connectors.kafka.reader import PartitionReader, Records
from streamfit_connectors.kafka.state_topic import PartitionState, Record

TRANSACTION_SECONDS = 120
_WRITE_PAUSE_SECONDS = 0.1
"""Lets documents gather, since a transaction costs the broker several writes."""


@dataclass
class Shared:
    """What the partitions of one worker have in common."""

    cluster: Callable[[], Cluster]
    options: GroupOptions
    handler: PartitionHandler
    directory: Directory
    counts: OutputCounts
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)


def origin_of(partition: Any) -> str:
    """The name under which the handler knows a partition."""
    return f"{partition.topic}:{partition.partition}"


class Tenure:
    """After any failure it is thrown away, and the next starts from the last checkpoint."""

    def __init__(self, shared: Shared, partition: Any, producer: Any, leader: Leader) -> None:
        self.outbox = Outbox(shared.counts)
        self._shared = shared
        self._handler = shared.handler
        self._partition = partition
        self._origin = origin_of(partition)
        self._producer = producer
        self._leader = leader
        self._reader = PartitionReader(leader, shared.handler.reject)
        self._state = PartitionState(shared.options, self._origin, partition.partition)
        self._offset = 0
        self._saved_offset: int | None = None
        self._feeding = asyncio.Lock()
        self._accepting = True
        self._hand_overs: list[asyncio.Future[bool]] = []

    @property
    def lag(self) -> int:
        """Records that have yet to be applied, as of the last fetch."""
        return max(self._reader.end_offset - self._offset, 0)

    async def restore(self, cluster: Cluster, start: int) -> int:
        """Load the last checkpoint, or begin at `start` if there is none. Returns the offset."""
        (claim,) = await self._commit([self._state.claim_record()])
        snapshots, self._saved_offset = await self._state.read(cluster, claim.offset)
        if self._saved_offset is None:
            self._offset = max(start, await self._leader.offset(FIRST))
        else:
            self._offset = self._saved_offset
        self._reader.offset, self._reader.end_offset = self._offset, await self._leader.offset(END)
        await self._handler.restore(self._origin, snapshots)
        await self._shared.directory.remind(self._origin)
        return self._offset

    async def serve(self) -> None:
        """Feed, publish and checkpoint until something fails."""
        try:
            await until_first_ends(self._feed(), self._write())
        finally:
            for request in self._hand_overs:
                request.set_result(False)

    def hand_over(self, last: bool) -> asyncio.Future[bool]:
        """Ask for all to be written now, for a next owner. The result is whether it was."""
        self._accepting = self._accepting and not last
        self._hand_overs.append(asyncio.get_running_loop().create_future())
        self.outbox.filled.set()
        return self._hand_overs[-1]

    async def _write(self) -> None:
        """The only task that uses the producer, which has one transaction at a time."""
        # The previous owner may have died between a checkpoint and its documents.
        await self._handler.publish_now(self._origin)
        every = self._shared.options.checkpoint_seconds
        due = time.monotonic() + every
        while True:
            if not self._hand_overs:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(due - time.monotonic()):
                        await self.outbox.filled.wait()
            requests = len(self._hand_overs)
            if requests or time.monotonic() >= due:
                # Writing even when nothing changed is how we learn that we were fenced.
                await self._checkpoint(always=requests > 0)
                due = time.monotonic() + every
            if requests and not self._accepting:
                # After the checkpoint, which matters more if time runs out.
                await self._handler.publish_now(self._origin)
            if documents := self.outbox.take():
                entries = self._shared.directory.additions(self._origin, documents)
                await self._commit(entries, documents)
            for _ in range(requests):
                self._hand_overs.pop(0).set_result(True)
            await asyncio.sleep(_WRITE_PAUSE_SECONDS)

    async def _checkpoint(self, always: bool) -> None:
        """Save the state together with the offset that it reflects.

        1. Between two batches, take the changed snapshots and the offset. Feeding then goes on.
        2. Begin a transaction.
        3. Write the snapshots and the offset to the state topic, with the changes to the
           directory and the documents that wait.
        4. Wait until the broker has accepted every record.
        5. Add the offset for the consumer group. Only lag monitors need it there.
        6. Commit. Until then a restore sees none of this, and a fenced owner cannot get here.
        """
        directory, origin = self._shared.directory, self._origin
        async with self._feeding:
            changes, offset = await self._handler.snapshot(origin), self._offset
        streams = await self._handler.stream_names(origin)
        entries = [*directory.additions(origin, streams), *directory.removals(origin, streams)]
        if always or changes or entries or offset != self._saved_offset:
            try:
                records = chain(self._state.records(changes, offset), entries)
                await self._commit(records, self.outbox.take(), offset)
            except Exception:
                self._handler.checkpointed(False)
                raise
        self._saved_offset = offset
        self._handler.checkpointed(True)

    async def _commit(
        self,
        records: Iterable[Record],
        documents: dict[str, bytes] | None = None,
        offset: int | None = None,
    ) -> list[Any]:
        options, producer = self._shared.options, self._producer
        if documents and options.output_topic:
            records = chain(
                records, document_records(options.output_topic, self._origin, documents)
            )
        async with asyncio.timeout(TRANSACTION_SECONDS):
            await producer.begin_transaction()
            # aiokafka would commit a transaction of which some records were refused.
            positions = await deliver(producer, records)
            if offset is not None:
                await producer.send_offsets_to_transaction({self._partition: offset}, options.group)
            await producer.commit_transaction()
        self._shared.counts.published += len(documents or ())
        return positions

    async def _feed(self) -> None:
        """Read the next batch while the handler works on this one."""
        reading = asyncio.create_task(self._reader.read(self._shared.turn))
        try:
            while (batch := await reading) and self._accepting:
                reading = asyncio.create_task(self._reader.read(self._shared.turn))
                await self._apply(batch)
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
            self._offset = batch.next_offset
