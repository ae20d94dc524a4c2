"""Blocking JSON requests to the services beside a cluster: the token endpoint and the registry."""

import base64
import http.client
import json
import ssl
import urllib.error
import urllib.request
from typing import Any

_SECONDS = 8.0
_MOST_BYTES = 16 << 20


class Refusal(ConnectionError):
    """An HTTP error, with its JSON object if it came with one."""

    def __init__(self, url: str, status: int, details: Any) -> None:
        self.status = status
        self.details: dict[str, Any] = details if isinstance(details, dict) else {}
        code = self.details.get("error") or self.details.get("error_code")
        super().__init__(f"{url} answered {status}" + (f" ({code!r:.60})" if code else ""))


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A redirect would take the credentials to an address that nobody configured."""

    def redirect_request(self, *arguments: Any, **options: Any) -> None:
        return None


def basic(username: str, password: str) -> str:
    """The Authorization header for these credentials."""
    return "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()


def request_json(
    url: str, authorization: str | None, context: ssl.SSLContext | None, form: bytes | None = None
) -> dict[str, Any]:
    """GET a JSON object, or POST a form for one. Every failure is a ConnectionError."""
    opener = urllib.request.build_opener(_NoRedirects, urllib.request.HTTPSHandler(context=context))
    headers = {"Accept": "application/json"}
    if authorization:
        headers["Authorization"] = authorization
    try:
        try:
            response = opener.open(urllib.request.Request(url, form, headers), timeout=_SECONDS)
        except urllib.error.HTTPError as error:
            response = error
        with response:
            status, body = response.status, response.read(_MOST_BYTES)
    except (OSError, http.client.HTTPException) as error:
        raise ConnectionError(f"cannot reach {url}: {getattr(error, 'reason', error)}") from None
    try:
        answer = json.loads(body)
    except (ValueError, RecursionError):
        answer = None
    if status != 200:
        raise Refusal(url, status, answer)
    if not isinstance(answer, dict):
        raise ConnectionError(f"{url} did not answer with a JSON object")
    return answer
