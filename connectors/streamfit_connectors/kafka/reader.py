"""Reading one partition in big batches, with no Python for each record."""

import asyncio
from bisect import bisect_left
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from aiokafka.errors import CorruptRecordException, OffsetOutOfRangeError
from aiokafka.record.memory_records import MemoryRecords

from streamfit_connectors.kafka.clients import describe
from streamfit_connectors.kafka.leader import END, FIRST, Leader

_SLICE_RECORDS = 4096
"""Unpacked in one turn of the event loop, which takes a few milliseconds."""
_BATCH_RECORDS = 65536
_BATCH_BYTES = 4 << 20
_GATHER_SECONDS = 0.05

_OFFSET, _VALUE, _KEY, _TIMESTAMP = map(attrgetter, ("offset", "value", "key", "timestamp"))


@dataclass
class Records:
    """Consecutive records, by column, without the tombstones."""

    values: list[bytes] = field(default_factory=list)
    keys: list[bytes | None] = field(default_factory=list)
    timestamps_ms: list[int] = field(default_factory=list)
    size: int = 0
    next_offset: int = 0


class PartitionReader:
    """Reads committed records from `offset` on.

    What cannot be read is passed over, and told to `reject` as a reason, a count and an example.
    """

    def __init__(self, leader: Leader, reject: Callable[[str, int, str], None]) -> None:
        self.offset = 0
        self.end_offset = 0
        """The end of the committed records, as of the last fetch."""
        self._leader = leader
        self._name = leader.name
        self._reject = reject
        self._fetched = MemoryRecords(b"")
        self._aborts_ahead: deque[tuple[int, int]] = deque()
        self._aborting: set[int] = set()

    async def read_some(self) -> list[Any]:
        """The next records as aiokafka's objects, tombstones included."""
        await (asyncio.sleep(0) if self._fetched.has_next() else self._fetch())
        return self._unpack_slice()

    async def read(self, turn: asyncio.Lock) -> Records:
        """What has arrived, which is nothing if the partition stays quiet for a moment.

        The readers of a worker share `turn`, so that one unpacks in each turn of the event loop.
        """
        if not self._fetched.has_next():
            await self._fetch()
        batch = Records()
        while self._fetched.has_next() and (
            len(batch.values) < _BATCH_RECORDS and batch.size < _BATCH_BYTES
        ):
            async with turn:
                self._append(batch, self._unpack_slice())
                await asyncio.sleep(0)
        batch.next_offset = self.offset
        return batch

    async def _fetch(self) -> None:
        if self.offset == self.end_offset:
            # Having caught up, let a trickle gather rather than pass it on record by record.
            await asyncio.sleep(_GATHER_SECONDS)
        try:
            answer = await self._leader.fetch(self.offset)
        except OffsetOutOfRangeError:
            await self._restart_at_oldest()
            return
        self.end_offset = answer["last_stable_offset"]
        self._fetched = MemoryRecords(answer["message_set"] or b"")
        aborts = answer["aborted_transactions"] or ()
        self._aborts_ahead = deque(sorted((first, producer) for producer, first in aborts))
        self._aborting.clear()

    def _unpack_slice(self) -> list[Any]:
        records: list[Any] = []
        start = self.offset
        while len(records) < _SLICE_RECORDS and self._fetched.has_next():
            batch, kept = None, len(records)
            try:
                batch = self._fetched.next_batch()
                if not batch.validate_crc():
                    raise CorruptRecordException("a batch fails its checksum")
                if not batch.is_transactional or self._is_committed_data(batch):
                    records += batch
                self.offset = max(self.offset, batch.next_offset)
            except Exception as error:  # Each codec has errors of its own.
                del records[kept:]
                self._skip_damaged(batch, error)
            # Compressed batches can unpack to any size. An estimate of it is enough.
            if records and len(records) * len(records[-1].value or b"") > _BATCH_BYTES:
                break
        # A fetch begins with the whole batch that holds the offset.
        return records[bisect_left(records, start, key=_OFFSET) :]

    def _is_committed_data(self, batch: Any) -> bool:
        """An aborted transaction runs from the offset that the broker names to its end marker."""
        while self._aborts_ahead and self._aborts_ahead[0][0] <= batch.base_offset:
            self._aborting.add(self._aborts_ahead.popleft()[1])
        if batch.is_control_batch:
            self._aborting.discard(batch.producer_id)
            return False
        return batch.producer_id not in self._aborting

    def _skip_damaged(self, batch: Any, error: Exception) -> None:
        # The batch's own idea of where it ends may be what is damaged, so fetch anew from there.
        end = batch.next_offset if batch else 0
        count = end - self.offset if self.offset < end <= self.end_offset else 1
        where = f"{self._name} at offset {self.offset}: {describe(error)}"
        self._reject("undecodable_record", count, where)
        self.offset += count
        self._fetched = MemoryRecords(b"")

    def _append(self, batch: Records, records: list[Any]) -> None:
        values = list(map(_VALUE, records))
        try:
            batch.size += sum(map(len, values))
        except TypeError:
            self._reject("tombstone", values.count(None), self._name)
            self._append(batch, [record for record in records if record.value is not None])
            return
        batch.values += values
        batch.keys += map(_KEY, records)
        batch.timestamps_ms += map(_TIMESTAMP, records)

    async def _restart_at_oldest(self) -> None:
        first = await self._leader.offset(FIRST)
        if first > self.offset:
            lost = f"{self._name} offsets {self.offset} to {first - 1} were deleted unread"
            self._reject("lost_to_retention", first - self.offset, lost)
            self.offset = first
        elif self.offset > await self._leader.offset(END):
            past = f"{self._name} ends before offset {self.offset}; reading it from the start"
            self._reject("offset_reset", 1, past)
            self.offset = first
