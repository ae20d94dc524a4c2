"""All of a daemon's sources, handled as one."""

import asyncio
import logging
import time
from collections.abc import Iterable, Iterator
from typing import Any

from prometheus_client import Metric

from streamfit.engine.registry import SOCKETS
from streamfit.service.config.settings import ServiceSettings
from streamfit.service.config.sources import source_class
from streamfit.service.host import Host
from streamfit.service.sources.base import Source
from streamfit.service.sources.sockets import socket_metrics
from streamfit.store.database import Database

log = logging.getLogger(__name__)

_GRACE_SECONDS = 1.0
"""How long a source may overrun its deadline before the stop goes on without it."""


class Sources:
    def __init__(self, service: ServiceSettings, host: Host) -> None:
        self._all = [cls(settings, service, host) for cls, settings in _wanted(service)]
        self._tasks: dict[Source[Any], asyncio.Task[None]] = {}

    @property
    def ready(self) -> bool:
        return all(source.ready for source in self._all)

    @property
    def hold_input(self) -> bool:
        return any(source.holds_input for source in self._all)

    async def start(self) -> None:
        for source in self._all:
            await source.start()

    def run_in(self, group: asyncio.TaskGroup, *, to_empty: bool) -> None:
        """Run them all, or `to_empty` only those that hold input."""
        chosen = [source for source in self._all if source.holds_input or not to_empty]
        self._tasks = {source: group.create_task(source.run()) for source in chosen}

    async def stop(self, deadline: float, *, carrying_output: bool = False) -> None:
        chosen = [source for source in self._all if source.carries_output == carrying_output]
        await asyncio.gather(*(self._stop(source, deadline) for source in chosen))

    async def _stop(self, source: Source[Any], deadline: float) -> None:
        try:
            async with asyncio.timeout(deadline + _GRACE_SECONDS - time.monotonic()):
                await source.stop(deadline)
        except TimeoutError:
            log.warning("the %s source did not stop in time", type(source).__name__)
        except Exception:  # the checkpoint must still be written
            log.exception("the %s source failed to stop", type(source).__name__)
        if task := self._tasks.pop(source, None):
            task.cancel()

    def reconfigure(self, service: ServiceSettings) -> None:
        """`service` holds the settings in effect, and so has the same sources in the same order."""
        for source, (_, settings) in zip(self._all, _wanted(service), strict=True):
            source.reconfigure(settings, service)

    async def checkpoint(self, origin: str) -> bool:
        return any([await source.checkpoint(origin) for source in self._all])

    def databases(self) -> dict[str, Database]:
        return {origin: each for source in self._all for origin, each in source.databases().items()}

    def behind(self, origin: str) -> float:
        return max(source.behind(origin) for source in self._all) if origin != SOCKETS else 0.0

    def publish(self, origin: str, stream: str, document: bytes) -> None:
        for source in self._all:
            source.publish(origin, stream, document)

    def collect(self) -> Iterable[Metric]:
        families = [family for source in self._all for family in source.collect()]
        return _added_up([*socket_metrics(), *families])  # those of sockets are there without any


def _wanted(service: ServiceSettings) -> Iterator[tuple[type[Source[Any]], Any]]:
    for name in service.source_types:
        cls = source_class(name)
        entries = [entry for entry in service.sources if entry.type == name]
        yield from ((cls, settings) for settings in cls.group(entries))


def _added_up(families: Iterable[Metric]) -> Iterable[Metric]:
    """One family for each name and one series for each set of labels, as Prometheus demands."""
    merged: dict[str, Metric] = {}
    positions: dict[object, int] = {}
    for family in families:
        blank = Metric(family.name, family.documentation, family.type)
        samples = merged.setdefault(family.name, blank).samples
        for sample in family.samples:
            at = positions.setdefault((sample.name, *sorted(sample.labels.items())), len(samples))
            if at == len(samples):
                samples.append(sample)
            else:
                samples[at] = sample._replace(value=samples[at].value + sample.value)
    return merged.values()
