"""A query's history in place of a file."""

import argparse
import asyncio
import dataclasses
from collections.abc import Iterator
from datetime import datetime

from streamfit.cli.progress import Progress
from streamfit.cli.prometheus_options import given_query_flags
from streamfit.errors import InputError
from streamfit.ingest.batch import Batch
from streamfit.ingest.formats.prometheus import screen
from streamfit.service.config.file import load_config
from streamfit.service.sources.prometheus.reader import Page, Reader
from streamfit.service.sources.prometheus.settings import PrometheusSettings
from streamfit.zones import find_zone
from streamfit_connectors.prometheus import QueryError

_PAUSES = (1, 2, 4, 8)
"""Once the server has answered, a failure is given this many seconds to pass, each in turn."""
_FOR_FILES = (
    "column",
    "flow_column",
    "took_column",
    "size_column",
    "time_column",
    "unit",
    "pattern",
)


class PrometheusInput:
    """Like `Input`: the batches, in order of time for each stream, and what was lost."""

    clock = "the times of the query's points"

    def __init__(self, arguments: argparse.Namespace, progress: Progress) -> None:
        flags = given_query_flags(arguments)
        if arguments.file:
            if "prometheus" in flags or "://" not in arguments.file:
                raise InputError("give a FILE, or --prometheus and --query, but not both")
            flags["prometheus"] = arguments.file
        for name in _FOR_FILES:
            if getattr(arguments, name, None):
                raise InputError(f"--{name.replace('_', '-')} is for files, not for a query")
        flags |= {"stream": arguments.stream} if arguments.stream else {}
        sources = load_config(getattr(arguments, "config", None), flags).service.sources
        self._queries = [source for source in sources if isinstance(source, PrometheusSettings)]
        if not self._queries:
            raise InputError("give a FILE, or --prometheus and --query")
        if "query" in flags:  # which took the place of the configuration's first
            del self._queries[1:]
        if arguments.kind not in (None, "rate", "duration"):
            raise InputError("the --kind of a query is rate or duration")
        if arguments.kind:
            self._queries = [dataclasses.replace(q, kind=arguments.kind) for q in self._queries]
        self._until = arguments.until and _milliseconds(arguments.until, arguments.zone)
        self._progress = progress
        self.warnings: list[str] = []
        self.share: float | None = None
        self._names: set[str] = set()
        self._earlier: set[str] = set()
        """The streams so far, and those of them that earlier queries gave."""

    def __iter__(self) -> Iterator[Batch]:
        with self._progress, asyncio.Runner() as runner:
            for settings in self._queries:
                self._earlier |= self._names
                reader = Reader(settings)
                try:
                    yield from self._read(settings, reader, runner)
                except QueryError as error:
                    raise InputError(f"{settings.server}: {error}") from None
                finally:
                    runner.run(reader.close())

    def _read(
        self, settings: PrometheusSettings, reader: Reader, runner: asyncio.Runner
    ) -> Iterator[Batch]:
        runner.run(reader.make_contact())
        last = min(reader.ripe(), (self._until or reader.ripe()) // reader.step * reader.step)
        first = start = reader.history_start(last)
        skipped, points = Batch(), 0
        while start <= last:
            self.share = (start - first) / max(last - first, 1)
            self._progress.tick(f"reading {settings.server}: {points:,} points", self.share)
            reply, end = runner.run(self._page(reader, start, last))
            batch = Batch(rejected=reply.batch.rejected)
            screen(reply.batch.samples, batch)
            for reason, found in batch.rejected.items():
                skipped.reject(reason, 0, found.example, found.count)
            self._names.update(names := {samples.stream for samples in batch.samples})
            if twice := names & self._earlier:
                raise InputError(f"two queries give the stream {min(twice)!r}; set `stream` on one")
            points += sum(samples.records for samples in batch.samples)
            start, last = end + reader.step, min(last, reader.ripe())
            if batch.samples:
                yield Batch(batch.samples)
        for reason, found in skipped.rejected.items():
            what = f"{found.count:,} point{'s' * (found.count != 1)} ({reason.replace('_', ' ')})"
            self.warnings.append(f"skipped {what}, such as {found.example[:200]!r}")
            self._progress.say(self.warnings[-1])
        if not points and (self._names or settings is not self._queries[-1]):
            self._progress.say(f"no points in that time for {settings.query[:80]!r}")
        elif not points:
            raise InputError(f"{settings.server}: the query gives no points in that time")

    async def _page(self, reader: Reader, start: int, last: int) -> Page:
        for pause in _PAUSES:
            try:
                return await reader.page(start, last)
            except QueryError as error:
                self._progress.say(f"trying again after: {error}")
                await asyncio.sleep(max(pause, error.retry_after))
        return await reader.page(start, last)


def _milliseconds(text: str, zone: str | None) -> int:
    try:
        if text.replace(".", "", 1).isdecimal() and len(text) > 8:
            return round(float(text) * 1000)
        moment = datetime.fromisoformat(text)
    except (ValueError, OverflowError):
        raise InputError("--until must be such as 2025-03-01T12:00, or epoch seconds") from None
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=find_zone(zone or "UTC"))
    return round(moment.timestamp() * 1000)
