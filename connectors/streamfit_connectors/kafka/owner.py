"""Holding on to an input partition for as long as it is this worker's."""

import asyncio
import logging
from collections.abc import Callable
from typing import Any

from streamfit_connectors.kafka.brokers import origin_of
from streamfit_connectors.kafka.errors import Fenced
from streamfit_connectors.kafka.member import NotOurs
from streamfit_connectors.kafka.partition_run import PartitionRun
from streamfit_connectors.kafka.stores import Shared, Store
from streamfit_connectors.kafka.waiting import Trouble, cancel

log = logging.getLogger(__name__)


class Owner:
    """Starts one run after another, from its creation until release().

    A slow restore or a fault holds up no other partition, and one that stays with us is read
    right through a rebalance.
    """

    def __init__(
        self, shared: Shared, partition: Any, store: Callable[[Any, Trouble], Store], advice: str
    ) -> None:
        self.origin = origin_of(partition)
        self.run: PartitionRun | None = None
        """None until the state is restored."""
        self._shared = shared
        self._partition = partition
        self._store = store
        self._reading = Trouble(f"Cannot read partition {self.origin}")
        self._storing = Trouble(f"Cannot store or restore partition {self.origin}", advice)
        self._starting = Trouble(f"Partition {self.origin}", advice)
        self._task = asyncio.create_task(self._keep_running())

    @property
    def stalled_seconds(self) -> float:
        """How long reading or storing has been failing; 0 if both work."""
        last = self.run.handling if self.run else self._starting
        return max(self._reading.seconds, self._storing.seconds, last.seconds)

    async def release(self) -> None:
        """Stop at once, and have the handler forget the partition."""
        await cancel(self._task)
        await self._shared.handler.drop(self.origin)

    async def _keep_running(self) -> None:
        while True:
            try:
                await self._run_once()
            except NotOurs:
                await self._shared.handler.drop(self.origin)
                await asyncio.sleep(0.5)
            except Fenced as error:
                await self._shared.handler.drop(self.origin)
                await self._starting.rest_after(error)
            except Exception as error:
                # As far as we know the partition is still ours, so its models stay on show.
                await self._starting.rest_after(error)

    async def _run_once(self) -> None:
        store = self._store(self._partition, self._storing)
        run = PartitionRun(self._shared, self._partition, store, self._reading)
        await run.restore()
        log.info("Reading partition %s from offset %d", self.origin, run.position.offset)
        self._starting.clear()
        self._storing.clear()
        self.run = run
        try:
            await run.serve()
        finally:
            self.run = None
