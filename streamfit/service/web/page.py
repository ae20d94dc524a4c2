"""The live page: its files, and the numbers behind its charts."""

from pathlib import Path

import numpy as np
from aiohttp import web

from streamfit.analysis.charts import charts
from streamfit.analysis.level_chart import Stretch
from streamfit.analysis.observed import Observed
from streamfit.analysis.panels import unit_of
from streamfit.catalog.entries import catalog
from streamfit.engine.engine import Engine
from streamfit.engine.status import Status
from streamfit.engine.stream import Stream
from streamfit.models.document import READERS
from streamfit.service.job_thread import JobThread
from streamfit.service.web.routes import Api, json_response
from streamfit.types import Document, Floats
from streamfit.windows.describe import describe_values

_FOLDER = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
    ".txt": "text/plain",
}
_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",  # an upgrade must not meet the scripts of the release before
}
_MOST_WAITING = 16


class Page:
    def __init__(self, api: Api, engine: Engine) -> None:
        self.admin = False
        """Whether to offer accepting a drift."""
        self._api = api
        self._engine = engine
        self._files = {path.name: path for path in _FOLDER.iterdir() if path.suffix in _TYPES}
        self._drawing = JobThread("charts")
        self._waiting = 0

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._file),
            web.get("/static/{file}", self._file),
            web.get("/api/v1/streams/{name:[^/]+}/charts", self._charts),
        ]

    async def _file(self, request: web.Request) -> web.FileResponse:
        path = self._files.get(request.match_info.get("file", "index.html"))
        if path is None:
            raise web.HTTPNotFound(text="the page has no such file")
        content_type = f"{_TYPES[path.suffix]}; charset=utf-8"
        return web.FileResponse(path, headers={**_HEADERS, "Content-Type": content_type})

    async def _charts(self, request: web.Request) -> web.Response:
        if self._waiting >= _MOST_WAITING:
            raise web.HTTPTooManyRequests(text="other charts are waiting; try again")
        self._waiting += 1
        try:
            copies = await self._api.with_stream(request.match_info["name"], self._copy)
            return await self._drawing.run(_respond, *copies, Stretch.from_query(request.query))
        finally:
            self._waiting -= 1

    def _copy(self, stream: Stream) -> tuple[Document, Document, Observed]:
        engine = self._engine
        status = Status.of(stream, engine.clock(), engine.behind(stream.origin))
        silence, cold = engine.outage(stream), engine.load(stream)
        live = {
            "drift": status.drift,
            "present": status.present and status.present._asdict(),
            "outage": silence,
            "unit": unit_of(stream.name, stream.kind, dict(stream.labels)),
            "queues": [vars(queue) for queue in stream.settings.queues],
            "took": _service_times(cold.windows.latest().took),
            "admin": self.admin,
        }
        return live, engine.document(stream), Observed.of_stream(stream, cold, silence)


def _service_times(took: Floats | None) -> Document | None:
    known = None if took is None else took[np.isfinite(took)]
    return describe_values(known) if known is not None and known.size else None


def _respond(
    live: Document, document: Document, observed: Observed, stretch: Stretch
) -> web.Response:
    labels = {name: entry.label for name, entry in catalog().items() if name in READERS}
    panels = charts(document, observed, stretch)
    return json_response({**live, "document": document, "models": labels, "panels": panels})
