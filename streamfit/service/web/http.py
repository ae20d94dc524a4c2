"""The HTTP server: TLS, the token, and errors as JSON."""

import hmac
import logging
import ssl
from collections.abc import Iterable
from dataclasses import replace

from aiohttp import web
from aiohttp.typedefs import Handler

from streamfit.errors import FitError, InputError
from streamfit.service.config.address import Address
from streamfit.service.config.security import read_token
from streamfit.service.config.settings import HttpSettings
from streamfit.service.sources.sockets import cannot_listen
from streamfit.service.web.routes import json_response

log = logging.getLogger(__name__)

_OPEN_PATHS = ("/", "/healthz", "/readyz")
_OPEN_FOLDER = "/static/"
"""Probes carry no token, and the page's own files hold no data: the page asks for the token."""


class HttpServer:
    def __init__(self, routes: Iterable[web.AbstractRouteDef], settings: HttpSettings) -> None:
        self._address = Address.parse(settings.address)
        self._at_start = settings.tls
        self._tls = self._latest_tls = settings.tls.context() if settings.tls else None
        if self._tls:
            self._tls.sni_callback = self._use_latest_certificate
        self.configure(settings)
        application = web.Application(middlewares=[self._guard], client_max_size=4096)
        application.add_routes(routes)
        self._runner = web.AppRunner(
            application, access_log=None, shutdown_timeout=1.0, keepalive_timeout=120.0
        )
        self.url = ""

    def configure(self, settings: HttpSettings) -> None:
        """Read the token and the certificate again."""
        self._token = read_token(settings.token, settings.token_file)
        if self._at_start and settings.tls:  # who must show a certificate is fixed at the start
            self._latest_tls = replace(settings.tls, client_ca=self._at_start.client_ca).context()

    def _use_latest_certificate(self, connection: ssl.SSLObject, *_: object) -> None:
        connection.context = self._latest_tls or connection.context

    async def start(self) -> None:
        await self._runner.setup()
        try:
            await web.TCPSite(self._runner, *self._address, ssl_context=self._tls).start()
        except OSError as error:
            raise cannot_listen("HTTP", self._address, error) from error
        address = Address(*self._runner.addresses[0][:2])
        self.url = f"{'https' if self._tls else 'http'}://{address}"
        log.info("HTTP on %s", self.url)

    async def stop(self) -> None:
        await self._runner.cleanup()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            self._check_token(request)
            return await handler(request)
        except web.HTTPError as error:
            kept = {k: v for k, v in error.headers.items() if k in ("Allow", "WWW-Authenticate")}
            response = _error(error.status, error.text or error.reason)
            response.headers.update(kept)
            return response
        except FitError as error:
            return _error(409, str(error))
        except InputError as error:
            return _error(400, str(error))
        except ConnectionError:  # the client left in the middle of a long answer
            return web.Response(status=499)
        except Exception:
            log.exception("%s failed", request.path)
            return _error(500, "the request failed; see the daemon's log")

    def _check_token(self, request: web.Request) -> None:
        route = request.match_info.route.resource
        path = route.canonical if route else request.path
        if self._token is None or path in _OPEN_PATHS or f"{path}/".startswith(_OPEN_FOLDER):
            return
        scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
        matches = hmac.compare_digest(offered.strip().encode(errors="replace"), self._token)
        if scheme.lower() != "bearer" or not matches:
            raise web.HTTPUnauthorized(
                text="send the header 'Authorization: Bearer TOKEN'",
                headers={"WWW-Authenticate": "Bearer"},
            )


def _error(status: int, message: str) -> web.Response:
    return json_response({"status": status, "message": message}, status)
