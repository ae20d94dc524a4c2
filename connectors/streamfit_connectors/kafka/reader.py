"""Reading one partition in big batches, with no Python for each record."""

import asyncio
import struct
from bisect import bisect_left
from collections import deque
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from aiokafka.errors import CorruptRecordException
from aiokafka.record.memory_records import MemoryRecords

from streamfit_connectors.kafka.brokers import origin_of
from streamfit_connectors.kafka.cursor import Cursor, Reject
from streamfit_connectors.kafka.errors import describe
from streamfit_connectors.kafka.fetcher import Fetcher
from streamfit_connectors.kafka.position import Position
from streamfit_connectors.kafka.waiting import Trouble

_SLICE_RECORDS = 4096
"""Unpacked in one turn of the event loop, which takes a few milliseconds."""
_BATCH_RECORDS = 65536
_BATCH_BYTES = 4 << 20
_BATCH_HEAD = struct.Struct(">8xiib")
"""The length of the rest, the leader epoch and the format. aiokafka does not show the epoch."""

_OFFSET, _VALUE, _KEY, _TIMESTAMP = map(attrgetter, ("offset", "value", "key", "timestamp"))


@dataclass
class Records:
    """Consecutive records, by column, without the tombstones."""

    values: list[bytes] = field(default_factory=list)
    keys: list[bytes | None] = field(default_factory=list)
    timestamps_ms: list[int] = field(default_factory=list)
    size: int = 0
    end: Position = field(default_factory=lambda: Position(0))
    """Where the next batch begins."""


class PartitionReader:
    """Reads committed records from `start` on, and waits out whatever keeps it from that.

    What cannot be unpacked is passed over, and told to `reject`.
    """

    def __init__(
        self, fetcher: Fetcher, partition: Any, start: Position, reject: Reject, trouble: Trouble
    ) -> None:
        self.cursor = Cursor(fetcher, partition, start, reject)
        self.end_offset = -1
        """The end of the committed records, as of the last fetch."""
        self.last_seen: tuple[float, int] | None = None
        """A monotonic time, and where the log ended no earlier, open transactions included."""
        self._fetcher = fetcher
        self._name = origin_of(partition)
        self._reject = reject
        self._trouble = trouble
        self._data = b""
        self._next_batch_at = 0
        self._fetched = MemoryRecords(b"")
        self._aborts_ahead: deque[tuple[int, int]] = deque()
        self._aborting: set[int] = set()

    async def read_some(self) -> list[Any]:
        """The next records as aiokafka's objects, tombstones included."""
        await (asyncio.sleep(0) if self._fetched.has_next() else self._fetch())
        return self._unpack_slice()

    async def read(self) -> Records:
        """What has arrived, which is nothing if the partition stays quiet for a moment."""
        if not self._fetched.has_next():
            await self._fetch()
        batch = Records()
        while self._fetched.has_next() and (
            len(batch.values) < _BATCH_RECORDS and batch.size < _BATCH_BYTES
        ):
            async with self._fetcher.turn:
                self._append(batch, self._unpack_slice())
                await asyncio.sleep(0)
        batch.end = Position(self.cursor.offset, self.cursor.epoch, self.cursor.topic_id)
        return batch

    async def _fetch(self) -> None:
        if self.last_seen and (self.cursor.offset >= self.end_offset or not self._data):
            await self._fetcher.next_poll()
        # No answer to a fetch is mended by a restore, so all of them are waited out here.
        answer = await self._fetcher.brokers.persist(
            self.cursor.fetch, self._trouble, lambda error: isinstance(error, OSError)
        )
        self.end_offset = answer.last_stable
        self.last_seen = self.cursor.asked_at, answer.high_watermark
        self._data, self._next_batch_at = answer.records, 0
        self._fetched = MemoryRecords(answer.records)
        self._aborts_ahead = deque(sorted((a.first_offset, a.producer) for a in answer.aborted))
        self._aborting.clear()

    def _unpack_slice(self) -> list[Any]:
        records: list[Any] = []
        cursor, start = self.cursor, self.cursor.offset
        while len(records) < _SLICE_RECORDS and self._fetched.has_next():
            batch, kept = None, len(records)
            try:
                length, epoch, magic = _BATCH_HEAD.unpack_from(self._data, self._next_batch_at)
                self._next_batch_at += 12 + length
                batch = self._fetched.next_batch()
                if not batch.validate_crc():
                    raise CorruptRecordException("a batch fails its checksum")
                if not batch.is_transactional or self._is_committed_data(batch):
                    records += batch
                if batch.next_offset > cursor.offset:
                    cursor.offset, cursor.epoch = batch.next_offset, epoch if magic >= 2 else -1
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
        offset, end = self.cursor.offset, batch.next_offset if batch else 0
        count = end - offset if offset < end <= self.end_offset else 1
        where = f"{self._name} at offset {offset}: {describe(error)}"
        self._reject("undecodable_record", count, where)
        self.cursor.offset, self.cursor.epoch = offset + count, -1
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
