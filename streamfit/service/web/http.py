"""The HTTP server: TLS, access, and errors as JSON."""

import logging
import ssl
from collections.abc import Iterable, Iterator

from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import Metric

from streamfit.errors import FitError, InputError
from streamfit.service.config.address import Address, cannot_listen
from streamfit.service.config.settings import HttpSettings
from streamfit.service.metrics.families import gauge
from streamfit.service.web.access import Access
from streamfit.service.web.routes import json_response

log = logging.getLogger(__name__)


class HttpServer:
    def __init__(self, routes: Iterable[web.AbstractRouteDef], settings: HttpSettings) -> None:
        self._address = Address.parse(settings.address)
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
        """Read the tokens and the certificate again."""
        self._access, self._external_url = Access(settings), settings.external_url
        if settings.tls:
            self._latest_tls = settings.tls.context()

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

    def collect(self) -> Iterator[Metric]:
        text = "Where the page is, for the links in alerts."
        scheme, url = "https" if self._tls else "http", (self._external_url or "").rstrip("/")
        yield gauge("page_info", text, {(scheme, url): 1}, "scheme", "url")

    @web.middleware
    async def _guard(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            self._access.check(request)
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


def _error(status: int, message: str) -> web.Response:
    return json_response({"status": status, "message": message}, status)
