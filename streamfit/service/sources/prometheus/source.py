"""Keeps a query running through the server's failures and our reloads, and says how it fares."""

import asyncio
import logging
import random
from collections.abc import Iterator

from prometheus_client import Metric

from streamfit.service.config.settings import ServiceSettings
from streamfit.service.host import Host
from streamfit.service.metrics.families import counter, gauge
from streamfit.service.sources.base import Source
from streamfit.service.sources.prometheus.bookmarks import Bookmarks
from streamfit.service.sources.prometheus.follower import Follower
from streamfit.service.sources.prometheus.reader import Reader
from streamfit.service.sources.prometheus.settings import PrometheusSettings
from streamfit_connectors.prometheus import QueryError

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 15.0


class Prometheus(Source[PrometheusSettings]):
    Settings = PrometheusSettings

    def __init__(self, settings: PrometheusSettings, service: ServiceSettings, host: Host) -> None:
        super().__init__(settings, service, host)
        self._service = service
        self._reader = Reader(settings)
        self._fingerprint = settings.fingerprint
        self._follower = self._new_follower(0)
        self._following: asyncio.Task[None] | None = None
        self._stopped = self._up = False

    def _new_follower(self, start: int) -> Follower:
        queries = (s for s in self._service.sources if isinstance(s, PrometheusSettings))
        own = self.settings.fingerprint
        others = {query.fingerprint for query in queries} - {own}
        bookmarks = Bookmarks(self.host.engine, own, others, self.settings.step)
        return Follower(self._reader, bookmarks, self.host, start)

    async def run(self) -> None:
        """A reload cancels the inner task. The bookmarks make up for a page that it cuts short."""
        await self.host.restored.wait()  # where to go on from is a matter of all bookmarks
        while not self._stopped:
            requests, self._reader = self._reader.requests, Reader(self.settings)
            self._reader.requests = requests
            before, self._fingerprint = self._fingerprint, self.settings.fingerprint
            self._follower = self._new_follower(self._follower.next * (before == self._fingerprint))
            self._following = asyncio.create_task(self._follow())
            await asyncio.wait([self._following])
            if not self._following.cancelled():
                self._following.result()

    async def _follow(self) -> None:
        name, follower, reader = self.settings.place[1], self._follower, self._reader
        pause, complaint, level = _FIRST_PAUSE, "", False
        log.info("reading %s", name)
        try:
            while True:
                try:
                    await follower.advance()
                except QueryError as error:
                    self._up = False
                    if str(error) != complaint:
                        complaint = str(error)
                        log.error("%s failed, and will be tried again: %s", name, complaint)
                    await asyncio.sleep(max(pause * random.uniform(0.7, 1), error.retry_after))
                    pause = min(2 * pause, _LONGEST_PAUSE)
                    continue
                if complaint:
                    log.info("%s answers again", name)
                self._up, pause, complaint = True, _FIRST_PAUSE, ""
                if not level and self._lag() <= 2 * self.settings.step:
                    level = True
                    say = log.info if follower.series else log.warning
                    say("%s is read up to the present, with %d series", name, follower.series)
        finally:
            await reader.close()

    async def stop(self, deadline: float) -> None:
        self._stopped = True
        if self._following:
            self._following.cancel()
            await asyncio.wait([self._following])

    def reconfigure(self, settings: PrometheusSettings, service: ServiceSettings) -> None:
        changed = settings.tls or service.sources != self._service.sources  # or new certificates
        self.settings, self._service = settings, service
        if changed and self._following:
            self._following.cancel()

    def _lag(self) -> float:
        until = self._follower.asked_until
        return 0.0 if until is None else max(self._reader.ripe() - until, 0) / 1000

    def collect(self) -> Iterator[Metric]:
        follower, source = self._follower, self.settings.place[1]
        for name, text, value in (
            ("up", "1 if the query's latest request was answered in full.", self._up),
            ("lag_seconds", "The time that is ready to be read and is not yet.", self._lag()),
            ("series", "Series in the query's latest reply.", follower.series),
            ("streams_behind", "New streams that are reading their history.", follower.behind),
        ):
            yield gauge(f"prometheus_{name}", text, {source: value}, "source")
        outcomes = ("ok", "partial", "failed")
        requests = {(source, outcome): self._reader.requests[outcome] for outcome in outcomes}
        yield counter("prometheus_requests", "Range queries.", requests, "source", "outcome")
