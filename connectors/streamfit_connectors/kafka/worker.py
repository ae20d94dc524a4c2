"""A reader of topics, whose partitions bring their state along."""

import asyncio
import logging
import math
import time
from collections.abc import Collection, Coroutine
from dataclasses import replace
from typing import Any

from aiokafka import TopicPartition

from streamfit_connectors.kafka import topics
from streamfit_connectors.kafka.brokers import Brokers
from streamfit_connectors.kafka.errors import READ_ONLY_ADVICE
from streamfit_connectors.kafka.fetcher import Fetcher
from streamfit_connectors.kafka.handler import GroupOptions, PartitionHandler
from streamfit_connectors.kafka.inputs import Inputs
from streamfit_connectors.kafka.member import Member
from streamfit_connectors.kafka.output import Output
from streamfit_connectors.kafka.owner import Owner
from streamfit_connectors.kafka.partition_run import PartitionRun
from streamfit_connectors.kafka.publisher import Publisher
from streamfit_connectors.kafka.state_topic import Directory, state_partition
from streamfit_connectors.kafka.stores import LocalStorage, LocalStore, Shared, Store, TopicStore
from streamfit_connectors.kafka.waiting import Trouble, cancel, until_first_ends

log = logging.getLogger(__name__)

_HAND_OVER_SECONDS = 20.0
_STALLED_SECONDS = 5.0
"""An ordinary election is over sooner, and leaves the worker ready."""


class Worker:
    """Keeps an Owner for each partition that is ours, and never gives up.

    Its two kinds differ in which partitions those are, and in where their state is kept.
    """

    _advice = ""

    def __init__(
        self,
        brokers: Brokers,
        options: GroupOptions,
        handler: PartitionHandler,
        output: Output | None,
    ) -> None:
        self.rebalances = 0
        self._shared = Shared(Fetcher(brokers), options, handler, output)
        self._inputs = Inputs(brokers, options, may_create=isinstance(self, GroupWorker))
        self._owners: dict[Any, Owner] = {}
        self._assignments: asyncio.Queue[Collection[Any]] = asyncio.Queue()
        self._assigned = False

    @property
    def ready(self) -> bool:
        """Whether the cluster answers, and every partition of ours is being read and stored."""
        owners = self._owners.values()
        working = all(owner.run and owner.stalled_seconds < _STALLED_SECONDS for owner in owners)
        return self._assigned and self._inputs.reachable and working

    def lags(self) -> dict[tuple[str, int], int]:
        """Records still to apply, by the topic and number of each partition that is being read."""
        return {partition: run.lag for partition, run in self._runs().items()}

    def stalls(self) -> dict[tuple[str, str], float]:
        """Seconds of failure, for each partition of ours. A missing topic has the partition ""."""
        missing = {(name, ""): t.seconds for name, t in self._inputs.missing.items() if t.cause}
        return missing | {(t, str(n)): o.stalled_seconds for (t, n), o in self._owners.items()}

    def behind(self, origin: str) -> float:
        """Seconds since the moment up to which the partition is known to be applied in full."""
        run = self._run_of(origin)
        return time.monotonic() - run.current_as_of if run else math.inf

    def publish(self, origin: str, stream: str, document: bytes) -> None:
        """Queue a document for the output topic, unless its partition is no longer ours."""
        if run := self._run_of(origin):
            run.outbox.put(stream, document)

    async def checkpoint(self, origin: str) -> bool:
        """Store the partition now. Returns whether that was done."""
        run = self._run_of(origin)
        return bool(run and await _all_true([run.write_now()], _HAND_OVER_SECONDS))

    def checkpoint_every(self, seconds: float) -> None:
        """Change the interval, at once."""
        self._shared.options = replace(self._shared.options, checkpoint_seconds=seconds)
        for run in self._runs().values():
            run.outbox.filled.set()

    def start(self) -> None:
        """Connect and work in the background."""
        self._task = asyncio.create_task(self._work())

    async def stop(self, patience: float) -> None:
        """Take up to `patience` seconds for a last checkpoint, then let go of all."""
        if not await _all_true(
            [run.write_now(last=True) for run in self._runs().values()], patience
        ):
            log.warning("The last checkpoint did not finish; those records will be read again")
        await cancel(self._task)

    def _jobs(self) -> list[Coroutine[Any, Any, None]]:
        """What finds out which partitions are ours, and puts that in `_assignments`."""
        raise NotImplementedError

    def _store(self, partition: Any, trouble: Trouble) -> Store:
        raise NotImplementedError

    def _runs(self) -> dict[Any, PartitionRun]:
        return {partition: owner.run for partition, owner in self._owners.items() if owner.run}

    def _run_of(self, origin: str) -> PartitionRun | None:
        topic, _, number = origin.rpartition(":")
        owner = self._owners.get((topic, int(number))) if number.isdecimal() else None
        return owner.run if owner else None

    async def _work(self) -> None:
        try:
            await until_first_ends(self._follow_assignments(), *self._jobs())
        except Exception:
            log.exception("The Kafka worker failed")
        finally:
            self._assigned = False
            await self._release(list(self._owners))
            await self._shared.fetcher.close()

    async def _follow_assignments(self) -> None:
        while True:
            assigned = await self._assignments.get()
            self.rebalances += 1
            for partition in sorted(set(assigned) - set(self._owners)):
                self._owners[partition] = Owner(self._shared, partition, self._store, self._advice)
            self._assigned = True
            await self._release(set(self._owners) - set(assigned))

    async def _release(self, partitions: Collection[Any]) -> None:
        await asyncio.gather(*(self._owners[partition].release() for partition in partitions))
        for partition in partitions:
            log.info("Gave up partition %s", self._owners.pop(partition).origin)


class GroupWorker(Worker):
    """Shares the partitions with the others of its group, and keeps state in the state topic."""

    _advice = READ_ONLY_ADVICE

    def _jobs(self) -> list[Coroutine[Any, Any, None]]:
        shared = self._shared
        self._prepared = asyncio.Event()
        self._directory = Directory(shared.options, shared.handler)
        self._member = Member(
            shared.fetcher.brokers,
            shared.options,
            self._inputs,
            self._before_rebalance,
            self._assignments.put_nowait,
        )
        return [self._inputs.follow(lambda: None), self._take_part(), self._follow_directory()]

    def _store(self, partition: Any, trouble: Trouble) -> Store:
        return TopicStore(self._shared, self._member, self._directory, partition, trouble)

    async def _before_rebalance(self) -> list[Any]:
        await _all_true([run.write_now() for run in self._runs().values()], _HAND_OVER_SECONDS)
        return list(self._runs())

    async def _take_part(self) -> None:
        """Our partitions are read on while the consumer is replaced. Fencing makes that safe."""
        trouble = Trouble(f"Cannot join group {self._shared.options.group}", self._advice)
        await self._inputs.found.wait()
        while True:
            try:
                await self._prepare_state_topic()
                await self._member.take_part()
            except Exception as error:
                self._assigned = False
                await trouble.rest_after(error)

    async def _prepare_state_topic(self) -> None:
        brokers, options = self._shared.fetcher.brokers, self._shared.options
        needed = state_partition(max(self._inputs.partitions.values(), default=1))
        name = options.state_topic
        await brokers.refresh()
        await topics.ensure_topic(brokers, name, needed, topics.STATE_CONFIG, options.replicas)
        if not self._prepared.is_set():
            await topics.warn_of_unsafe_state(brokers, name)
            self._prepared.set()

    async def _follow_directory(self) -> None:
        await self._prepared.wait()
        await self._directory.follow(self._shared.fetcher)


class LoneWorker(Worker):
    """Reads every partition, joins no group, and keeps state on a storage or nowhere."""

    def __init__(
        self,
        brokers: Brokers,
        options: GroupOptions,
        handler: PartitionHandler,
        publisher: Publisher | None,
        storage: LocalStorage | None,
    ) -> None:
        super().__init__(brokers, options, handler, publisher.output if publisher else None)
        self._publisher = publisher
        self._storage = storage

    def _jobs(self) -> list[Coroutine[Any, Any, None]]:
        return [self._inputs.follow(self._take_all)]

    def _store(self, partition: Any, trouble: Trouble) -> Store:
        return LocalStore(self._shared, self._storage, self._publisher, partition, trouble)

    def _take_all(self) -> None:
        counts = self._inputs.partitions.items()
        self._assignments.put_nowait([TopicPartition(t, n) for t, c in counts for n in range(c)])


async def _all_true(requests: list[asyncio.Future[bool]], patience: float) -> bool:
    if requests:
        await asyncio.wait(requests, timeout=patience)
    return all(request.done() and request.result() for request in requests)
