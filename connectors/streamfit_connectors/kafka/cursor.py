"""Keeping our place in a partition whose log can be trimmed, truncated or made anew."""

import time
from collections.abc import Callable
from typing import Any

from streamfit_connectors.kafka import errors, messages
from streamfit_connectors.kafka.brokers import END, FIRST, Leader, origin_of
from streamfit_connectors.kafka.errors import BrokerError, check
from streamfit_connectors.kafka.fetcher import Fetcher
from streamfit_connectors.kafka.position import Position

Reject = Callable[[str, int, str], None]
"""Is told a reason, a count and an example."""


class Cursor:
    """Fetches from `offset`, after moving it if the log has changed under us.

    Whoever unpacks the records advances `offset` and `epoch`.
    """

    def __init__(self, fetcher: Fetcher, partition: Any, start: Position, reject: Reject) -> None:
        self.offset, self.epoch, self.topic_id = start.offset, start.epoch, start.topic_id
        self.asked_at = 0.0
        """When the last fetch began, on the monotonic clock."""
        self._fetcher = fetcher
        self._brokers = fetcher.brokers
        self._partition = partition
        self._name = origin_of(partition)
        self._reject = reject
        self._checked_epoch: int | None = None

    async def fetch(self) -> Any:
        """The partition's part of a fetch reply."""
        while True:
            self.asked_at = time.monotonic()
            leader = await self._brokers.leader(self._partition)
            if self.topic_id and _id_of(leader) and _id_of(leader) != self.topic_id:
                return await self._begin_new_topic(leader)
            await self._check_for_truncation(leader)
            try:
                answer = await self._fetcher.fetch(self._partition, leader, self.offset)
            except BrokerError as error:
                if error.code != errors.OFFSET_OUT_OF_RANGE:
                    raise
                await self._come_into_range(leader, error)
                continue
            if answer.records and answer.by_name and _id_of(leader):
                # Before Kafka 3.1 a fetch names no id, so these could be a new topic's records.
                await self._brokers.refresh()
                if (await self._brokers.leader(self._partition)).topic_id != leader.topic_id:
                    continue
            self.topic_id = _id_of(leader) or self.topic_id
            return answer

    async def _begin_new_topic(self, leader: Leader) -> Any:
        first = await self._brokers.offset(self._partition, FIRST)
        # Our view may be what is out of date, so nothing moves until a fetch by this id works.
        answer = await self._fetcher.fetch(self._partition, leader, first)
        self._reset(first, "belongs to a new topic of the same name")
        self.topic_id = _id_of(leader)
        return answer

    async def _check_for_truncation(self, leader: Leader) -> None:
        """Ask each new leader whether it has the last record that we read (KIP-320).

        A fetch names the leader's epoch, so it fails if there was an election since.
        """
        if self.topic_id and 0 <= leader.epoch < self.epoch:
            stale = f"the leader of {self._name} is older than records that we have read"
            raise BrokerError(errors.FENCED_LEADER_EPOCH, stale)
        # With no id to go by, a log that is shorter without an election is more likely a new one.
        comparable = self.epoch >= 0 and (self.topic_id or leader.epoch > self.epoch)
        if leader.epoch != self._checked_epoch and leader.epoch >= 0 and comparable:
            topic, number = self._partition
            request = messages.epoch_end(topic, number, leader.epoch, self.epoch)
            try:
                reply = await self._brokers.connections.send(leader.address, request)
            except messages.BrokerTooOld:
                pass
            else:
                (found,) = reply.topics[0].partitions
                check(found.error, "Describe", f"topic {topic}")
                if 0 <= found.end_offset < self.offset:
                    self._truncated(found.end_offset)
                    self.epoch = found.epoch
        self._checked_epoch = leader.epoch

    async def _come_into_range(self, leader: Leader, error: BrokerError) -> None:
        first = await self._brokers.offset(self._partition, FIRST)
        end = await self._brokers.offset(self._partition, END, committed=False)
        await self._brokers.refresh()
        if await self._brokers.leader(self._partition) != leader:
            return
        if first > self.offset:
            lost = f"{self._name} offsets {self.offset} to {first - 1} were deleted unread"
            self._reject("lost_to_retention", first - self.offset, lost)
            self.offset, self.epoch = first, -1
        elif self.offset <= end:
            raise error
        elif self.topic_id:
            self._truncated(end)
        else:  # Without an id, a new topic is the likelier cause.
            self._reset(first, f"ends before offset {self.offset}")

    def _truncated(self, end: int) -> None:
        self._reset(end, f"was truncated, and lost {self.offset - end} records that we had read")

    def _reset(self, offset: int, cause: str) -> None:
        self._reject("offset_reset", 1, f"{self._name} {cause}; going on from offset {offset}")
        self.offset, self.epoch = offset, -1


def _id_of(leader: Leader) -> str:
    return "" if leader.topic_id == messages.NO_ID else leader.topic_id.hex()
