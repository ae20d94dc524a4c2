"""Which input topics there are, and whether the cluster answers."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable

from streamfit_connectors.kafka import errors, messages
from streamfit_connectors.kafka.brokers import Brokers
from streamfit_connectors.kafka.errors import BrokerError, Denied
from streamfit_connectors.kafka.handler import GroupOptions
from streamfit_connectors.kafka.waiting import Trouble

log = logging.getLogger(__name__)

_LOOK_SECONDS = 1.0
_SILENCE_SECONDS = 8.0
LIST_SECONDS = 15.0
"""Only a pattern makes us list the cluster's topics, which on a large one is costly."""


class Inputs:
    """Looks again and again. A topic that is missing holds up no other."""

    def __init__(self, brokers: Brokers, options: GroupOptions, may_create: bool) -> None:
        self.partitions: dict[str, int] = {}
        """How many each topic has. A named one stays here once it has been seen."""
        self.missing = {name: Trouble("Waiting for an input topic") for name in options.topics}
        self.found = asyncio.Event()
        """Set once there is something to read."""
        self._brokers = brokers
        self._options = options
        self._may_create = may_create
        self._matched: set[str] = set()
        self._heard = self._listed = -math.inf
        self._trouble = Trouble("Waiting for Kafka")
        self._unmatched = Trouble("Waiting for an input topic")

    @property
    def reachable(self) -> bool:
        return not self._trouble.cause and time.monotonic() - self._heard < _SILENCE_SECONDS

    async def follow(self, changed: Callable[[], None]) -> None:
        """Until cancelled."""
        while True:
            before = self.partitions
            try:
                await self._look()
            except Exception as error:
                # One connection that the broker has closed, as at a token's expiry, is no outage.
                if time.monotonic() - self._heard > 2 * _LOOK_SECONDS:
                    self._trouble.note(error)
            else:
                if self._trouble.cause:
                    log.info("Kafka answers")
                self._trouble.clear()
                self._heard = time.monotonic()
                if self.partitions != before:
                    self.found.set()
                    changed()
            await asyncio.sleep(_LOOK_SECONDS)

    async def _look(self) -> None:
        if self._options.patterns and time.monotonic() - self._listed > LIST_SECONDS:
            await self._list()
        await self._brokers.refresh()
        names = [*self._options.topics, *sorted(self._matched)]
        counts = await asyncio.gather(*map(self._count, names), return_exceptions=True)
        found = {}
        for name, count in zip(names, counts, strict=True):
            if isinstance(count, BaseException):
                raise count
            if count := count or self.partitions.get(name, 0):
                found[name] = count
        self.partitions = found

    async def _list(self) -> None:
        listed = (await self._brokers.ask_any(messages.metadata(None))).topics
        matched = {t.name for t in listed if not t.internal and self._options.reads(t.name)}
        for name in self._matched - matched:
            self._brokers.forget(name)
        self._matched, self._listed = matched - set(self._options.topics), time.monotonic()
        if not matched:
            patterns = " or ".join(self._options.patterns)
            self._unmatched.note(LookupError(f"no topic that we may Describe matches {patterns}"))

    async def _count(self, name: str) -> int:
        trouble = self.missing.get(name)
        try:
            count = len((await self._brokers.topic(name)).partitions)
        except BrokerError as error:
            if trouble:
                denied = isinstance(error, Denied)
                trouble.note(Denied(error.code, f"Read on topic {name}") if denied else error)
                if self._may_create and error.code == errors.UNKNOWN_TOPIC:
                    with contextlib.suppress(OSError):
                        await self._brokers.ask_any(messages.metadata([name], create=True))
            return 0
        if trouble:
            trouble.clear()
        return count
