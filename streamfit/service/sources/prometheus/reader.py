"""A query's result page by page, for the daemon and for the commands. Times are in milliseconds."""

import asyncio
import logging
import time
from collections import Counter
from typing import NamedTuple

from streamfit.errors import InputError
from streamfit.ingest.batch import join
from streamfit.ingest.formats.prometheus import Reply, ReplyDecoder, keep
from streamfit.ingest.labels import common_labels
from streamfit.service.sources.prometheus.settings import PrometheusSettings
from streamfit_connectors.prometheus import PageSize, PrometheusClient, QueryError

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.1
_WORTH_A_VISIT, _MOST_POINTS = 2000, 12_000_000
"""Pages are joined up to so many steps, or so many points of 16 bytes."""
_REMARKS_LOGGED = 20
_CLASHES = ("duplicate series for the match group", "same labelset", "multiple matches for labels")


def is_fault_of_the_moment(error: QueryError) -> bool:
    """Whether the query fails on the series of some instant, however often it is asked."""
    return any(words in str(error) for words in _CLASHES)


class Page(NamedTuple):
    reply: Reply
    end: int
    """The last time that it covers."""


def _extend(reply: Reply, later: Reply) -> None:
    by_name = {samples.stream: samples for samples in reply.batch.samples}
    reply.batch.samples.clear()  # so that each is freed as it is replaced
    for samples in later.batch.samples:
        held = by_name.setdefault(samples.stream, samples)
        if held is not samples:
            by_name[held.stream] = joined = join([held, samples])
            joined.labels = common_labels(held.labels, samples.labels)
    reply.batch.samples = list(by_name.values())
    for reason, rejection in later.batch.rejected.items():
        reply.batch.reject(reason, rejection.first_line, rejection.example, rejection.count)
    reply.series, reply.latest = later.series, max(reply.latest, later.latest)


class Reader:
    """Asks one question at a time, and then leaves the server alone for as long as that took."""

    def __init__(self, settings: PrometheusSettings) -> None:
        self._settings, self.step = settings, settings.step_ms
        tls = settings.tls.context() if settings.tls else None
        self._client = PrometheusClient(
            settings.url, settings.request_headers, tls, settings.timeout
        )
        self._decoder = ReplyDecoder(settings.query, settings.stream, settings.kind, settings.share)
        self._size = PageSize(settings.page_points)
        self._answers = False
        self._rest_until = 0.0
        self._deferred_error: QueryError | None = None
        """What cut the latest `pages` short, for the next contact to raise."""
        self._remarks: set[str] = set()
        self.alive: set[str] = set()
        """The streams that had a point in the present, when contact was made."""
        self.requests: Counter[str] = Counter()
        """By outcome: ok, partial or failed."""

    def ripe(self) -> int:
        """The latest multiple of the step that late scrapes no longer change."""
        return (self._client.now() - self._settings.delay_ms) // self.step * self.step

    def seconds_until_ripe(self, moment: int) -> float:
        return (moment + self._settings.delay_ms - self._client.now()) / 1000

    def history_start(self, end: int) -> int:
        """The first time of the history that ends with `end`."""
        steps = round(self._settings.history * 1000) // self.step
        return max(end - (max(steps, 1) - 1) * self.step, 0)

    async def make_contact(self) -> None:
        """Try the query on one step, which shows its faults, its width and the server's clock."""
        if error := self._deferred_error:
            self._deferred_error = None
            raise error
        if not self._answers:
            now = self.ripe()
            reply = await self.ask(now, now, self.step)
            self._size.expect(reply.series)
            self.alive = {samples.stream for samples in reply.batch.samples}
            self._answers = True

    async def page(self, start: int, last: int) -> Page:
        """The points from `start` on, and up to `last` at most. Raises QueryError."""
        await self.make_contact()
        failures = 0
        while True:
            end = min(start + (self._size.steps - 1) * self.step, last)
            try:
                reply = await self.ask(start, end, self.step)
            except QueryError as error:
                if end == start and is_fault_of_the_moment(error):
                    skipped = Reply(latest=end / 1000)
                    skipped.batch.reject("query_failed", 1, str(error))
                    return Page(skipped, end)
                if end == start or not error.try_less:
                    self._size, self._answers = PageSize(self._settings.page_points), False
                    raise
                if (failures := failures + 1) > 1:  # one failure may be chance
                    self._size.failed((end - start) // self.step + 1)
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            if end > self.ripe():  # the reply has shown that our clock is ahead of the server's
                return Page(Reply(), start - self.step)
            self._size.expect(reply.series)
            self._size.succeeded()
            return Page(reply, end)

    async def pages(self, start: int, last: int) -> Page:
        """As `page`, with short ones joined: each visit to a stream has a fixed cost."""
        reply, end = await self.page(start, last)
        while start <= end < last:
            steps = (end - start) // self.step + 1
            if steps >= _WORTH_A_VISIT or steps * len(reply.batch.samples) >= _MOST_POINTS:
                break
            try:
                later, until = await self.page(end + self.step, last)
            except QueryError as error:
                self._deferred_error = error
                self._rest_until = max(self._rest_until, time.monotonic() + error.retry_after)
                break
            if until <= end:
                break
            await asyncio.to_thread(_extend, reply, later)
            end = until
        return Page(reply, end)

    async def ask(self, start: int, end: int, step: int) -> Reply:
        """One request, whose reply is whole."""
        await asyncio.sleep(self._rest_until - time.monotonic())
        began, outcome = time.monotonic(), "failed"
        try:
            try:
                body = await self._client.query_range(self._settings.query, start, end, step)
            finally:
                self._rest_until = 2 * time.monotonic() - began
            reply = await asyncio.to_thread(self._decode, body, start, end)
            outcome = "partial" if reply.missing else "ok"
        except InputError as error:
            raise QueryError(str(error)) from None
        finally:
            self.requests[outcome] += 1
        if reply.missing and not self._settings.accept_partial:
            raise QueryError(f"the reply is partial: {reply.missing}")
        for remark in reply.remarks:
            if remark not in self._remarks and len(self._remarks) < _REMARKS_LOGGED:
                self._remarks.add(remark)
                log.warning("%s says: %r", self._settings.server, remark[:500])
        return reply

    def _decode(self, body: bytearray, start: int, end: int) -> Reply:
        """A cache in front of the server may widen the range, and pages must not overlap."""
        reply, low, high = self._decoder.decode(body), (start - 0.5) / 1000, (end + 0.5) / 1000
        if reply.earliest < low or reply.latest > high:
            for samples in reply.batch.samples:
                assert samples.at is not None
                keep(samples, (samples.at > low) & (samples.at < high))
            reply.batch.samples = [samples for samples in reply.batch.samples if samples.records]
        return reply

    async def close(self) -> None:
        await self._client.close()
