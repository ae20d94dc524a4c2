"""The routes that change a stream: accept and delete. `access.py` decides who may call them."""

import logging
from collections.abc import Awaitable, Callable

from aiohttp import web

from streamfit.engine.engine import Engine
from streamfit.engine.stream import Stream
from streamfit.engine.upkeep import accept, delete
from streamfit.service.web.routes import Api, json_response

log = logging.getLogger(__name__)


class Controls:
    def __init__(
        self, api: Api, engine: Engine, store: Callable[[Stream], Awaitable[bool]]
    ) -> None:
        """`store` writes a stream's state now, and says whether that worked."""
        self._api = api
        self._engine = engine
        self._store = store

    def routes(self) -> list[web.RouteDef]:
        return [
            web.post("/api/v1/streams/{name:[^/]+}/accept", self._accept),
            web.delete("/api/v1/streams/{name:[^/]+}", self._delete),
        ]

    async def _accept(self, request: web.Request) -> web.Response:
        return await self._change(request, accept, "accepted")

    async def _delete(self, request: web.Request) -> web.Response:
        return await self._change(request, delete, "deleted")

    async def _change(
        self, request: web.Request, change: Callable[[Engine, Stream], None], done: str
    ) -> web.Response:
        """Answers once the change is stored, so that a 200 outlasts a crash."""

        def change_all(shown: Stream) -> list[Stream]:
            streams = self._engine.streams.named(shown.name)  # one for each partition that has it
            for stream in streams:
                change(self._engine, stream)
            return streams

        streams = await self._api.with_stream(request.match_info["name"], change_all)
        name = streams[0].name
        fields = {"event": done, "stream": name, "client": request.remote}
        log.warning("%s %s the stream %r", request.remote, done, name, extra={"fields": fields})
        if not all([await self._store(stream) for stream in streams]):
            raise web.HTTPServiceUnavailable(
                text=f"the stream was {done}, but that is not stored yet, and may be undone"
            )
        return json_response({"status": 200, "message": f"the stream was {done}", "stream": name})
