"""Which broker leads or coordinates what, and requests that follow when that changes."""

import asyncio
import contextlib
import math
import time
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple, TypeVar

from aiokafka.conn import collect_hosts
from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.offset import OffsetRequest

from streamfit_connectors.kafka import errors, messages
from streamfit_connectors.kafka.cluster import Cluster
from streamfit_connectors.kafka.connections import Address, Connections
from streamfit_connectors.kafka.errors import BrokerError, check
from streamfit_connectors.kafka.waiting import Trouble, cancel, ignore_result

T = TypeVar("T")

FIRST, END = -2, -1

_NEXT_BROKER_SECONDS = 0.5
"""How long one broker has a question to itself. One that hangs thus costs no more than this."""
_REFRESH_PAUSE_SECONDS = 0.1
_QUIET_SECONDS = 2.0
"""An election or a new topic passes within this, and is not logged."""


class Leader(NamedTuple):
    address: Address
    epoch: int
    """-1 from a broker that has none."""
    topic_id: bytes


class Brokers:
    """A worker's view of the cluster. It asks about no topic but those that it is asked about."""

    def __init__(self, cluster: Callable[[], Cluster]) -> None:
        self.cluster = cluster
        self.connections = Connections(cluster)
        self.addresses: dict[int, Address] = {}
        """Of the live brokers, by id."""
        self.controller = -1
        self.answering: Address | None = None
        """The broker that last answered."""
        self.departed_at = -math.inf
        """When a broker last left the cluster, on the monotonic clock."""
        self._bootstrap = [Address(*host[:2]) for host in collect_hosts(cluster().bootstrap)]
        self._topics: dict[str, Any] = {}
        self._coordinators: dict[tuple[str, str], Address] = {}
        self._refresh: asyncio.Task[None] | None = None
        self._refresh_is_sent = False
        self._refreshes: set[asyncio.Task[None]] = set()
        self._doubted: Address | None = None

    async def aclose(self) -> None:
        await cancel(*self._refreshes)
        await self.connections.close()

    async def ask_any(self, request: Any) -> Any:
        """The first reply of any broker. A further one is asked whenever one fails or is slow."""
        known = [self.answering, *self.addresses.values(), *self._bootstrap]
        waiting = [address for address in dict.fromkeys(known) if address]
        waiting.sort(key=lambda address: address == self._doubted)
        asked: dict[asyncio.Task[Any], Address] = {}
        failures: list[BaseException] = []
        try:
            while waiting or asked:
                if waiting:
                    address = waiting.pop(0)
                    asked[asyncio.create_task(self.connections.send(address, request))] = address
                ended, _ = await asyncio.wait(
                    asked, timeout=_NEXT_BROKER_SECONDS, return_when=asyncio.FIRST_COMPLETED
                )
                for task in ended:
                    address = asked.pop(task)
                    if failure := task.exception():
                        failures.append(failure)
                    else:
                        self.answering, self._doubted = address, None
                        return task.result()
        finally:
            await cancel(*asked)
        raise ConnectionError("; ".join(sorted(set(map(errors.describe, failures)))[:3]))

    async def refresh(self) -> None:
        """Learn how things stand, from a question that is sent after this call."""
        if self._refresh is None or self._refresh_is_sent:
            self._refresh_is_sent = False
            self._refresh = asyncio.create_task(self._ask_for_metadata(self._refresh))
            self._refreshes.add(self._refresh)
            self._refresh.add_done_callback(self._refreshes.discard)
            self._refresh.add_done_callback(ignore_result)
        await asyncio.shield(self._refresh)

    async def _ask_for_metadata(self, previous: asyncio.Task[None] | None) -> None:
        if previous and not previous.done():
            await asyncio.wait([previous])
            await asyncio.sleep(_REFRESH_PAUSE_SECONDS)
        del previous
        self._refresh_is_sent = True
        reply = await self.ask_any(messages.metadata(list(self._topics)))
        if not reply.brokers:
            raise ConnectionError("the cluster is still starting")
        addresses = {broker.id: Address(broker.host, broker.port) for broker in reply.brokers}
        if gone := set(self.addresses.values()) - set(addresses.values()):
            self.departed_at = time.monotonic()
            self.connections.hang_up(gone)
        self.addresses, self.controller = addresses, reply.controller
        for topic in reply.topics:
            topic.partitions = {partition.number: partition for partition in topic.partitions}
            if topic.name in self._topics:
                self._topics[topic.name] = topic

    async def topic(self, name: str) -> Any:
        """Its `id`, and its `partitions` by number. From now on, each refresh covers it."""
        if self._topics.setdefault(name, None) is None:
            await self.refresh()
        topic = self._topics.get(name)
        check(topic.error if topic else errors.UNKNOWN_TOPIC, "Describe", f"topic {name}")
        return topic

    def forget(self, name: str) -> None:
        """Ask about this topic no more."""
        self._topics.pop(name, None)

    async def leader(self, partition: Any) -> Leader:
        topic, about = await self.topic(partition.topic), f"partition {origin_of(partition)}"
        if (found := topic.partitions.get(partition.partition)) is None:
            raise BrokerError(errors.UNKNOWN_TOPIC, f"{about} does not exist")
        if found.leader not in self.addresses:
            raise BrokerError(found.error or errors.LEADER_NOT_AVAILABLE, f"{about} has no leader")
        epoch = -1 if found.epoch is None else found.epoch
        return Leader(self.addresses[found.leader], epoch, topic.id or messages.NO_ID)

    async def offset(self, partition: Any, when: int, committed: bool = True) -> int:
        """The FIRST or the END offset, or the first at or after a time in ms (-1 if none is)."""
        topic, number = partition
        request = OffsetRequest(-1, int(committed), [(topic, [(number, when)])])
        reply = await self.connections.send((await self.leader(partition)).address, request)
        ((_, ((_, code, _, offset, *_),)),) = reply.topics
        check(code, "Describe", f"topic {topic}")
        return int(offset)

    async def ask_coordinator(
        self, kind: str, key: str, request: Any, code_of: Callable[[Any], int]
    ) -> Any:
        """Send to the coordinator of a "group" or a "transactional id", and check its reply."""
        operation, resource = "Read" if kind == "group" else "Write", f"{kind} {key}"
        address = self._coordinators.pop((kind, key), None)
        if address not in self.addresses.values():
            found = await self.ask_any(FindCoordinatorRequest(key, int(kind != "group")))
            check(found.error_code, operation, resource)
            address = Address(found.host, found.port)
        assert address
        reply = await self.connections.send(address, request, "write")
        code = code_of(reply)
        if code in (0, errors.CONCURRENT_TRANSACTIONS):
            self._coordinators[kind, key] = address
        check(code, operation, resource)
        return reply

    async def persist(
        self,
        job: Callable[[], Awaitable[T]],
        trouble: Trouble,
        may_pass: Callable[[Exception], bool] = errors.may_pass,
    ) -> T:
        """Repeat the job for as long as it fails in ways that may pass."""
        delay = 0.01
        while True:
            try:
                result = await job()
            except Exception as error:
                if not may_pass(error):
                    raise
                trouble.note(error, quiet_for=_QUIET_SECONDS)
                await asyncio.sleep(delay)
                delay = min(2 * delay, 1.0)
                if getattr(error, "code", 0) != errors.CONCURRENT_TRANSACTIONS:
                    if trouble.seconds > _QUIET_SECONDS:  # Our informant may be out of date.
                        self._doubted = self.answering
                    with contextlib.suppress(OSError):
                        await self.refresh()
            else:
                trouble.clear()
                return result


def origin_of(partition: Any) -> str:
    """The name under which the handler knows a partition."""
    return f"{partition.topic}:{partition.partition}"
