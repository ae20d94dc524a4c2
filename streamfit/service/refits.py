"""Runs the refits that are due, off the event loop and within a CPU budget."""

import asyncio
import functools
import logging
import time
from collections.abc import Iterable

from prometheus_client import Counter, Histogram, Metric

from streamfit.catalog.entries import catalog
from streamfit.engine.refits.planner import Assignment, RefitPlanner
from streamfit.service.config.settings import RefitSettings
from streamfit.service.host import Host
from streamfit.service.job_thread import JobThread
from streamfit.service.pauses import pause
from streamfit.service.refit_process import RefitProcess, fit_here

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.1
_MOST_STREAMS_IN_THREADS = 64
"""Up to here, a process for the refits is not worth its memory."""
_OTHER_FITS = ("marginal", "queue", "process")


class Refits:
    def __init__(self, host: Host, settings: RefitSettings) -> None:
        self.settings = settings
        self._host = host
        self._threads = settings.threads
        self._jobs = JobThread("refit", self._threads)
        self._planner = RefitPlanner(host.engine)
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
        for model in (*(name for name, entry in catalog().items() if entry.refit), *_OTHER_FITS):
            self._done.labels(model)
            self._failed.labels(model)

    async def run(self) -> None:
        await asyncio.gather(*(self._run_batches() for _ in range(self._threads)))

    async def _run_batches(self) -> None:
        """The next batch is copied while this one is fitted, as the engine may be slow to ask."""
        host, planner, process = self._host, self._planner, RefitProcess()
        while True:
            batch = await host.call(planner.next_batch, self.settings.every)
            while batch:
                started = time.monotonic()
                fitting = self._jobs.run(self._fit, batch, process)
                following = await host.call(planner.next_batch, self.settings.every)
                used = await fitting
                finishing = host.call(planner.finish, batch)
                await pause(functools.partial(self._budgeted_seconds, used), since=started)
                if not (batch := following):
                    await finishing
            await asyncio.sleep(_IDLE_SECONDS)

    def _budgeted_seconds(self, cpu_seconds: float) -> float:
        return cpu_seconds * self._threads / self.settings.cpu

    def _fit(self, batch: list[Assignment], process: RefitProcess) -> float:
        """Returns the CPU time that it took."""
        refits = [assignment.refit for assignment in batch]
        many = len(self._host.engine.streams) > _MOST_STREAMS_IN_THREADS
        results = process.fit(refits) if many else list(fit_here(refits))
        for refit, result in zip(refits, results, strict=True):
            refit.fitted, refit.attempts = result.fitted or refit.fitted, result.attempts
            refit.lost = result.fitted is None
            for model, seconds, failed, fault in refit.attempts:
                self._done.labels(model).inc()
                self._failed.labels(model).inc(failed)
                self._seconds.labels(model).observe(seconds)
                if fault:
                    log.error("the %s fit of %r failed: %s", model, refit.name, fault)
        return sum(result.cpu_seconds for result in results)

    def collect(self) -> Iterable[Metric]:
        return [*self._done.collect(), *self._failed.collect(), *self._seconds.collect()]
