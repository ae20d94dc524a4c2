"""One fetch at a time to each broker, for all the partitions that want records from it."""

import asyncio
from collections import defaultdict
from typing import Any, NamedTuple

from streamfit_connectors.kafka import messages
from streamfit_connectors.kafka.brokers import Brokers, Leader
from streamfit_connectors.kafka.connections import Address
from streamfit_connectors.kafka.errors import check
from streamfit_connectors.kafka.waiting import cancel

_PARTITION_BYTES = 1 << 20
_REPLY_BYTES = 16 << 20
_POLL_SECONDS = 0.2


class _Want(NamedTuple):
    partition: Any
    leader: Leader
    offset: int


class Fetcher:
    """A fetch never waits at the broker, where a quiet partition would hold up a busy one.

    Partitions that have caught up wait here instead, and then ask together.
    """

    def __init__(self, brokers: Brokers) -> None:
        self.brokers = brokers
        self.turn = asyncio.Lock()
        """Readers share it, so that one unpacks in each turn of the event loop."""
        self._wants: defaultdict[Address, dict[asyncio.Future[Any], _Want]] = defaultdict(dict)
        self._tasks: dict[Address, asyncio.Task[None]] = {}
        self._poll: asyncio.Event | None = None

    async def close(self) -> None:
        await cancel(*self._tasks.values())

    async def next_poll(self) -> None:
        """Wait for the moment at which the partitions that have caught up ask again."""
        if self._poll is None or self._poll.is_set():
            self._poll = asyncio.Event()
            asyncio.get_running_loop().call_later(_POLL_SECONDS, self._poll.set)
        await self._poll.wait()

    async def fetch(self, partition: Any, leader: Leader, offset: int) -> Any:
        """The partition's part of a reply. A quota makes this take longer."""
        address, answer = leader.address, asyncio.get_running_loop().create_future()
        self._wants[address][answer] = _Want(partition, leader, offset)
        if address not in self._tasks or self._tasks[address].done():
            self._tasks[address] = asyncio.create_task(self._serve(address))
        try:
            found = await answer
        finally:
            del self._wants[address][answer]
        check(found.error, "Read", f"topic {partition.topic}")
        return found

    async def _serve(self, address: Address) -> None:
        while asked := self._next_request(address):
            try:
                await self._ask(address, asked)
            except Exception as error:
                for answer in asked:
                    if not answer.done():
                        answer.set_exception(error)

    def _next_request(self, address: Address) -> dict[asyncio.Future[Any], _Want]:
        """The longest waiting first. A request can name a partition only once."""
        first: dict[Any, asyncio.Future[Any]] = {}
        for answer, want in self._wants[address].items():
            if not answer.done():
                first.setdefault(want.partition, answer)
        return {answer: self._wants[address][answer] for answer in first.values()}

    async def _ask(self, address: Address, asked: dict[asyncio.Future[Any], _Want]) -> None:
        wanted = defaultdict(list)
        for (topic, number), leader, offset in asked.values():
            wanted[topic, leader.topic_id].append((number, leader.epoch, offset))
        request = messages.fetch(wanted, _PARTITION_BYTES, _REPLY_BYTES)
        reply = await self.brokers.connections.send(address, request, "fetch")
        check(reply.error or 0, "Read", f"broker {address}")
        found = {(t.name or t.id, p.number): p for t in reply.topics for p in t.partitions}
        # A throttled reply has no partitions (KIP-219). They stay wanted, and the connection
        # holds the next request back for as long as the broker said.
        if not found and not reply.throttle_time_ms:
            await self.next_poll()
        for answer, ((topic, number), leader, _) in asked.items():
            part = found.get((leader.topic_id, number)) or found.get((topic, number))
            if part and not answer.done():
                part.by_name = (topic, number) in found
                answer.set_result(part)
