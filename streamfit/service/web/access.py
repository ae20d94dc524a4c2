"""Who may read, and who may change a stream or take a backup."""

import hmac
import ipaddress
from urllib.parse import urlsplit

from aiohttp import web

from streamfit.service.config.settings import HttpSettings

_OPEN_PATHS = ("/", "/healthz", "/readyz")
_OPEN_FOLDER = "/static/"
"""Probes carry no token, and the page's own files hold no data: the page asks for the token."""


class Access:
    def __init__(self, settings: HttpSettings) -> None:
        """Reads the tokens."""
        self._settings = settings
        self._token, self._admin_token = settings.tokens()

    def check(self, request: web.Request) -> None:
        """Raise the HTTP error that the request deserves, if any."""
        route = request.match_info.route.resource
        path = route.canonical if route else request.path
        if route and request.method not in ("GET", "HEAD"):
            self._check_change(request)
        elif self._token and not (path in _OPEN_PATHS or f"{path}/".startswith(_OPEN_FOLDER)):
            _require(request, self._token, "TOKEN")

    def _check_change(self, request: web.Request) -> None:
        if not self._settings.admin:
            raise web.HTTPForbidden(
                text="accept, delete and backup are off; set admin = true under [http]"
            )
        if self._is_from_another_site(request):
            raise web.HTTPForbidden(
                text="another site's page may not change a stream; "
                "if this is streamfit's own page, set http.external_url to its address"
            )
        if self._admin_token:
            _require(request, self._admin_token, "ADMIN_TOKEN")
        elif self._token:
            raise web.HTTPForbidden(
                text="the token for reading does not grant this; set http.admin_token_file"
            )

    def _is_from_another_site(self, request: web.Request) -> bool:
        """A browser says which page a POST or DELETE comes from. Other clients say nothing."""
        if request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
            return True
        origin = request.headers.get("Origin", "").lower()
        external = urlsplit((self._settings.external_url or "").lower())
        if not origin or origin == f"{external.scheme}://{external.netloc}":
            return False
        if origin.partition("://")[2] != request.host.lower():
            return True
        # Any site can point its own name at our address. It would still lack the token.
        return not (self._admin_token or _is_bare_address(origin))


def _is_bare_address(origin: str) -> bool:
    try:
        host = urlsplit(origin).hostname or ""
        return host == "localhost" or bool(ipaddress.ip_address(host))
    except ValueError:
        return False


def _require(request: web.Request, token: bytes, name: str) -> None:
    scheme, _, offered = request.headers.get("Authorization", "").partition(" ")
    matches = hmac.compare_digest(offered.strip().encode(errors="replace"), token)
    if scheme.lower() != "bearer" or not matches:
        raise web.HTTPUnauthorized(
            text=f"send the header 'Authorization: Bearer {name}'",
            headers={"WWW-Authenticate": "Bearer"},
        )
