"""Bearer tokens from an OIDC provider, by the client credentials grant (RFC 6749, section 4.4)."""

import base64
import json
import logging
import math
import re
import ssl
import threading
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import quote_plus, urlencode

from streamfit_connectors.kafka.web import basic, request_json

log = logging.getLogger(__name__)

TOKEN = re.compile(r"[\x21-\x7e]+")

_RENEW_AT = 0.7
"""The share of a token's life after which new connections get a new one."""
_UNKNOWN_LIFE_SECONDS = 60.0
_RETRY_SECONDS = 1.0


class ClientCredentials:
    """Call it, from any thread, for a token that is valid now."""

    def __init__(
        self,
        url: str,
        client_id: str,
        secret: Callable[[], str],
        scope: str | None = None,
        ssl_context: Callable[[], ssl.SSLContext | None] = lambda: None,
        clock: Callable[[], float] = time.time,
    ) -> None:
        self._url = url
        self._client_id = client_id
        self._secret = secret
        self._form = {"grant_type": "client_credentials"} | ({"scope": scope} if scope else {})
        self._ssl_context = ssl_context
        self._clock = clock
        self._lock = threading.Lock()
        self._token = ""
        self._failure = "it has expired"
        self._renew = self._expiry = -math.inf

    def __call__(self) -> str:
        with self._lock:
            if self._clock() >= self._renew:
                try:
                    self._fetch()
                except ConnectionError as error:
                    self._failure, self._renew = str(error), self._clock() + _RETRY_SECONDS
                    if self._clock() < self._expiry:
                        log.warning("Cannot renew the token, which is still valid: %s", error)
            if self._clock() >= self._expiry:
                raise ConnectionError(f"no OAuth token: {self._failure}")
            return self._token

    def _fetch(self) -> None:
        asked = self._clock()
        login = basic(quote_plus(self._client_id), quote_plus(self._secret()))
        answer = request_json(self._url, login, self._ssl_context(), urlencode(self._form).encode())
        token = answer.get("access_token")
        if not isinstance(token, str) or not TOKEN.fullmatch(token):
            raise ConnectionError(f"{self._url} gave no access_token")
        lives = (_number(answer.get("expires_in")), _number(_claims(token).get("exp")) - asked)
        life = min((seconds for seconds in lives if seconds > 0), default=_UNKNOWN_LIFE_SECONDS)
        self._token, self._renew, self._expiry = token, asked + _RENEW_AT * life, asked + life
        self._failure = "it has expired"


def _claims(token: str) -> dict[str, Any]:
    """Of a JWT, unverified: that is the broker's job. Other tokens have none."""
    try:
        return dict(json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "==")))
    except (IndexError, TypeError, ValueError):
        return {}


def _number(value: Any) -> float:
    try:
        return float(value) if math.isfinite(float(value)) else 0.0
    except (TypeError, ValueError, OverflowError):
        return 0.0
