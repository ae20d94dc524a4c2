"""Runs the refits that are due, off the event loop and within a CPU budget."""

import asyncio
import time
from collections.abc import Iterable

from prometheus_client import Counter, Histogram, Metric

from streamfit.engine.planner import Assignment, Planner
from streamfit.service.config import RefitSettings
from streamfit.service.host import Host
from streamfit.service.worker import Worker

_IDLE_SECONDS = 0.1
_MODELS = ("hyper_erlang", "map", "tmap", "phase_type", "marginal", "queue")


class Refits:
    def __init__(self, host: Host, settings: RefitSettings) -> None:
        self.settings = settings
        self._host = host
        self._threads = settings.threads
        self._worker = Worker("refit", self._threads)
        self._planner = Planner(host.engine)
        self._done = Counter("streamfit_refits", "Fits tried.", ["model"], registry=None)
        self._failed = Counter(
            "streamfit_refit_failures", "Fits that left the last model.", ["model"], registry=None
        )
        self._seconds = Histogram(
            "streamfit_refit_duration_seconds",
            "The time of one fit.",
            ["model"],
            registry=None,
            buckets=(0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30),
        )
        for model in _MODELS:
            self._done.labels(model)
            self._failed.labels(model)

    async def run(self) -> None:
        await asyncio.gather(*(self._take_turns() for _ in range(self._threads)))

    async def _take_turns(self) -> None:
        while True:
            assignment = await self._host.call(self._planner.next, self.settings.every)
            if assignment is None:
                await asyncio.sleep(_IDLE_SECONDS)
                continue
            started = time.monotonic()
            used = await self._worker.run(self._fit, assignment)
            await self._host.call(self._planner.finish, assignment)
            share = self.settings.cpu / self._threads
            await asyncio.sleep(used / share - (time.monotonic() - started))

    def _fit(self, assignment: Assignment) -> float:
        """Returns the CPU time that it took."""
        started = time.thread_time()
        assignment.refit.run()
        for model, seconds, failed in assignment.refit.attempts:
            self._done.labels(model).inc()
            self._failed.labels(model).inc(failed)
            self._seconds.labels(model).observe(seconds)
        return time.thread_time() - started

    def collect(self) -> Iterable[Metric]:
        return [*self._done.collect(), *self._failed.collect(), *self._seconds.collect()]
