"""Reading one input partition in big batches."""

import asyncio
import logging
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

from aiokafka.errors import (
    CorruptRecordException,
    KafkaError,
    OffsetOutOfRangeError,
    UnsupportedCodecError,
)

from streamfit_connectors.kafka.clients import describe
from streamfit_connectors.kafka.handler import PartitionHandler

log = logging.getLogger(__name__)

_SLICE_RECORDS = 2048
"""Unpacked in one turn of the event loop, which takes a few milliseconds."""
_BATCH_RECORDS = 65536
_BATCH_BYTES = 4 << 20
_GATHER_SECONDS = 0.05


@dataclass
class Records:
    """Consecutive records, by column, without the tombstones."""

    values: list[bytes] = field(default_factory=list)
    keys: list[bytes | None] = field(default_factory=list)
    timestamps_ms: list[int] = field(default_factory=list)
    size: int = 0
    next_offset: int = 0


class PartitionReader:
    """Reads from an offset on. What cannot be read is counted and passed over.

    The readers of a worker share `turn`, so that only one unpacks in each turn of the event loop.
    """

    def __init__(
        self, consumer: Any, partition: Any, handler: PartitionHandler, turn: asyncio.Lock
    ) -> None:
        self._consumer = consumer
        self._partition = partition
        self._handler = handler
        self._turn = turn
        self._name = f"{partition.topic}:{partition.partition}"
        self._offset = 0
        self._singly_until = 0
        consumer.assign([partition])

    @property
    def end_offset(self) -> int | None:
        """The end of the committed records, as of the last fetch."""
        end: int | None = self._consumer.last_stable_offset(self._partition)
        return end

    async def first_offset(self) -> int:
        """The oldest record that the broker still has."""
        return int((await self._consumer.beginning_offsets([self._partition]))[self._partition])

    def seek(self, offset: int) -> None:
        """Go on from here."""
        self._offset = offset
        self._consumer.seek(self._partition, offset)

    async def read(self) -> Records:
        """What has arrived; nothing after a second without records."""
        batch = Records()
        if self._offset >= (self.end_offset or 0):
            # Having caught up, let a trickle gather rather than pass it on record by record.
            await asyncio.sleep(_GATHER_SECONDS)
        more = await self._take(batch, 1, timeout_ms=1000)
        while more and len(batch.values) < _BATCH_RECORDS and batch.size < _BATCH_BYTES:
            async with self._turn:
                most = 1 if self._offset < self._singly_until else _SLICE_RECORDS
                more = await self._take(batch, most, timeout_ms=0)
                await asyncio.sleep(0)
        batch.next_offset = self._offset
        return batch

    async def _take(self, batch: Records, most: int, timeout_ms: int) -> bool:
        try:
            fetched = await self._consumer.getmany(timeout_ms=timeout_ms, max_records=most)
        except OffsetOutOfRangeError:
            await self._restart_at_oldest()
            return False
        except Exception as error:
            # Each codec has errors of its own.
            unreadable = isinstance(error, CorruptRecordException | UnsupportedCodecError)
            if isinstance(error, KafkaError) and not unreadable:
                raise
            self._close_in_on_damage(error)
            return False
        self._append(batch, fetched.get(self._partition, []))
        self._offset = await self._consumer.position(self._partition)
        return bool(fetched)

    def _append(self, batch: Records, records: list[Any]) -> None:
        values = [record.value for record in records]
        try:
            batch.size += sum(map(len, values))
        except TypeError:
            self._handler.reject("tombstone", values.count(None), self._name)
            self._append(batch, list(compress(records, (v is not None for v in values))))
            return
        batch.values += values
        batch.keys += [record.key for record in records]
        batch.timestamps_ms += [record.timestamp for record in records]

    def _close_in_on_damage(self, error: Exception) -> None:
        """A failed call loses the good records before the bad one, so read them again one at a
        time. Only a record that then fails on its own is skipped."""
        if self._offset < self._singly_until:
            where = f"{self._name} at offset {self._offset}: {describe(error)}"
            self._handler.reject("undecodable_record", 1, where)
            self._offset += 1
        self._singly_until = self._offset + _SLICE_RECORDS + 1
        self.seek(self._offset)

    async def _restart_at_oldest(self) -> None:
        first = await self.first_offset()
        if first > self._offset:
            lost = f"{self._name} offsets {self._offset} to {first - 1} were deleted unread"
            self._handler.reject("lost_to_retention", first - self._offset, lost)
        else:
            ends = await self._consumer.end_offsets([self._partition])
            if self._offset <= ends[self._partition]:
                self.seek(self._offset)  # A new leader was briefly behind.
                return
            past = f"{self._name} ends before offset {self._offset}; reading it from the start"
            self._handler.reject("offset_reset", 1, past)
        self._singly_until = 0
        self.seek(first)
