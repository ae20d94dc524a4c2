"""The routes that answer with JSON or metrics."""

import time
import zlib
from collections.abc import Callable
from typing import TypeVar

from aiohttp import web

from streamfit.analysis.level_chart import trend
from streamfit.capacity.answer import answer
from streamfit.capacity.question import Question
from streamfit.durations import parse_seconds
from streamfit.engine.document import to_json
from streamfit.engine.status import Status
from streamfit.engine.stream import Stream
from streamfit.errors import InputError
from streamfit.forecast.outlook import horizon_seconds
from streamfit.models.document import Models
from streamfit.service.host import Host
from streamfit.service.job_thread import JobThread
from streamfit.service.metrics.exposition import Exposition
from streamfit.service.metrics.models import ModelSeries
from streamfit.service.web.health import Health
from streamfit.service.web.listing import SharedStatuses, page_of
from streamfit.types import Document

T = TypeVar("T")

_CATCH_UP_SECONDS = 0.1
"""What a scrape or a listing may spend on streams that have changed since they were published."""
_LONGEST_WAIT_SECONDS = 45.0
"""After this, a stream with a long history to model is shown as far as it has got."""
_QUESTIONS_WAITING = 4


def json_response(document: Document, status: int = 200) -> web.Response:
    return web.Response(text=to_json(document), status=status, content_type="application/json")


class Api:
    def __init__(self, host: Host, health: Health, series_limit: int) -> None:
        self.series_limit = series_limit
        self._host = host
        self._health = health
        self._formatter = JobThread("format")
        self._solver = JobThread("capacity")
        self._questions = 0
        self._shared = SharedStatuses(self._statuses)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/healthz", self._healthz),
            web.get("/readyz", self._readyz),
            web.get("/metrics", self._metrics),
            web.get("/api/v1/streams", self._streams),
            # The default pattern leaves out braces, which a name may hold.
            web.get("/api/v1/streams/{name:[^/]+}", self._document),
            web.get("/api/v1/streams/{name:[^/]+}/capacity", self._capacity),
            web.get("/api/v1/streams/{name:[^/]+}/forecast", self._forecast),
        ]

    async def with_stream(self, name: str, job: Callable[[Stream], T]) -> T:
        """Run the job on the engine's thread, once the stream has caught up; or answer 404."""
        host, engine = self._host, self._host.engine

        def run(is_last_try: bool) -> list[T]:
            # A browser drops "." and ".." from a path, so the page sends those with a space.
            stream = engine.find(name.strip(" "))
            if stream is None and host.starting:
                raise web.HTTPServiceUnavailable(
                    text="the daemon is starting; try again in a moment"
                )
            if stream is None:
                raise web.HTTPNotFound(text=f"there is no stream named {name[:200]!r}")
            return [job(stream)] if engine.advance(stream) or is_last_try else []

        deadline = time.monotonic() + _LONGEST_WAIT_SECONDS
        while not (results := await host.call(run, time.monotonic() > deadline)):
            pass
        return results[0]

    async def _healthz(self, request: web.Request) -> web.Response:
        return json_response({"status": "ok"})

    async def _readyz(self, request: web.Request) -> web.Response:
        if not self._health.is_ready():
            raise web.HTTPServiceUnavailable(text=f"the daemon is {self._waiting_for()}")
        return json_response({"status": "ready"})

    def _waiting_for(self) -> str | None:
        unready = None if self._health.is_ready() else "waiting for a source to answer, or stopping"
        return self._host.preparing or unready

    async def _statuses(self) -> list[tuple[Status, ModelSeries | None]]:
        await self._host.catch_up(seconds=_CATCH_UP_SECONDS)
        await self._host.publish(_CATCH_UP_SECONDS)
        return [(row.status, row.series) for row in await self._host.rows()]

    async def _metrics(self, request: web.Request) -> web.StreamResponse:
        exposition = Exposition(await self._statuses(), self.series_limit)
        families = exposition.families()
        response = web.StreamResponse()
        response.headers["Content-Type"] = "text/plain; version=0.0.4; charset=utf-8"
        gzip = None
        if "gzip" in request.headers.get("Accept-Encoding", ""):
            response.headers["Content-Encoding"] = "gzip"
            gzip = zlib.compressobj(1, wbits=31)

        def next_family() -> bytes | None:
            family = next(families, None)
            return gzip.compress(family) if family and gzip else family

        await response.prepare(request)
        if request.method != "HEAD":
            while (family := await self._formatter.run(next_family)) is not None:
                await response.write(family)
            own = self._health.render(exposition.dropped)
            await response.write(gzip.compress(own) + gzip.flush() if gzip else own)
        return response

    async def _streams(self, request: web.Request) -> web.Response:
        query = request.query
        statuses = await (self._shared.recent() if "cached" in query else self._statuses())
        page = await self._formatter.run(page_of, statuses, query, query.getall("label", []))
        if "trend" in query:
            await self._host.each(lambda: page["streams"], self._add_trend)
        page["waiting"] = self._waiting_for()
        following = page["offset"] + len(page["streams"])
        more = page["streams"] and following < page["total"]
        page["next"] = str(request.rel_url.update_query(offset=following)) if more else None
        return await self._formatter.run(json_response, page)

    def _add_trend(self, row: Document) -> None:
        engine = self._host.engine
        row["trend"] = []
        if stream := engine.streams.shown.get(row["stream"]):
            row["trend"] = trend(stream, engine.outage(stream), engine.load)

    async def _document(self, request: web.Request) -> web.Response:
        name = request.match_info["name"]
        return json_response(await self.with_stream(name, self._host.engine.document))

    async def _forecast(self, request: web.Request) -> web.Response:
        if unknown := request.query.keys() - {"horizon", "history"}:
            raise InputError(f"the parameters are horizon and history, not {min(unknown)[:40]!r}")
        horizon = horizon_seconds(request.query.get("horizon", "1d"))
        past = parse_seconds(request.query.get("history", "4w"))
        name, kind, forecast = await self.with_stream(
            request.match_info["name"], lambda s: (s.name, s.kind, s.hot.forecast())
        )

        def respond() -> web.Response:
            return json_response(
                {"stream": name, "kind": kind} | forecast.to_document(horizon, past)
            )

        return await self._formatter.run(respond)

    async def _capacity(self, request: web.Request) -> web.Response:
        engine = self._host.engine
        document, samples = await self.with_stream(
            request.match_info["name"],
            lambda s: (engine.document(s), engine.load(s).windows.latest()),
        )
        question, service = Question.from_query(request.query), None
        if question.service_stream:
            service = await self.with_stream(question.service_stream, engine.document)
        if self._questions >= _QUESTIONS_WAITING:
            raise web.HTTPTooManyRequests(text="other capacity questions are waiting; try again")

        def solve() -> Document:
            models = Models.from_document(document)
            times = Models.from_document(service) if service else None
            return answer(models, question, samples=samples, service=times)

        self._questions += 1
        try:
            return json_response(await self._solver.run(solve))
        finally:
            self._questions -= 1
