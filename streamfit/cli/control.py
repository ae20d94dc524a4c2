"""What `accept` and `delete` share: finding the worker that has the stream, and asking it."""

import argparse
import json
import os
import socket
import ssl
import sys
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import NamedTuple
from urllib.parse import SplitResult, quote, urlsplit

from streamfit.errors import InputError
from streamfit.text import printable

_DEFAULT_URL = "http://127.0.0.1:9748"
_TOKEN_VARIABLE = "STREAMFIT_HTTP_ADMIN_TOKEN"
_CONNECT_SECONDS = 5.0
_ANSWER_SECONDS = 60.0


class _Reply(NamedTuple):
    status: int
    """0 where no answer came."""
    message: str


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("stream", metavar="NAME", help="the stream")
    parser.add_argument(
        "--url",
        action="append",
        help=f"the daemon (default: {_DEFAULT_URL}). For several workers, repeat it, or give a "
        f"name that has all their addresses. A token is read from {_TOKEN_VARIABLE}",
    )


def control(arguments: argparse.Namespace, method: str, action: str, done: str) -> int:
    """Ask every worker, since only the one that reads the stream's partition knows it."""
    name, urls = arguments.stream, [_parsed(url) for url in arguments.url or [_DEFAULT_URL]]
    path = f"/api/v1/streams/{quote(name, safe='', errors='replace')}{action}"
    headers, found, failures = _headers(), False, []
    for url in urls:
        replies = [_ask(url, host, method, path, headers) for host in _addresses(url)]
        # `localhost` has two addresses, and the daemon listens on one.
        if url.hostname == "localhost" and any(reply.status for reply in replies):
            replies = [reply for reply in replies if reply.status]
        if any(reply.status == 200 for reply in replies):
            found = True
            print(f"{done} {printable(name)} at {url.geturl()}")
        failures += [reply for reply in replies if reply.status != 200]
    faults = [reply.message for reply in failures if reply.status != 404]
    if not found:
        raise InputError("; ".join(dict.fromkeys(faults)) or failures[0].message)
    for fault in faults:
        print(f"streamfit: {printable(fault)}", file=sys.stderr)
    return 1 if faults else 0


def _parsed(text: str) -> SplitResult:
    try:
        url = urlsplit(text if "://" in text else f"http://{text}")
        valid = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        valid = False
    if "@" in text:
        raise InputError(f"a URL cannot hold a password; put the token in {_TOKEN_VARIABLE}")
    if not valid:
        raise InputError(f"--url must be like {_DEFAULT_URL}, not {text!r}")
    return url


def _headers() -> dict[str, str]:
    token = os.environ.get(_TOKEN_VARIABLE, "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{_TOKEN_VARIABLE} must be one line of ASCII")
    return {"Authorization": f"Bearer {token}"} if token else {}


def _addresses(url: SplitResult) -> list[str]:
    try:
        found = socket.getaddrinfo(url.hostname, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise InputError(f"cannot find {url.hostname}: {error}") from None
    return list(dict.fromkeys(str(entry[4][0]) for entry in found))


def _ask(url: SplitResult, host: str, method: str, path: str, headers: dict[str, str]) -> _Reply:
    """One request to one address. The certificate is still checked against the URL's name."""
    secure = url.scheme == "https"
    connection = (HTTPSConnection if secure else HTTPConnection)(url.netloc)
    place = url.geturl() if host == url.hostname else f"{url.geturl()} ({host})"
    try:
        connection.sock = socket.create_connection((host, connection.port), _CONNECT_SECONDS)
        connection.sock.settimeout(_ANSWER_SECONDS)
        if secure:
            context = ssl.create_default_context()
            connection.sock = context.wrap_socket(connection.sock, server_hostname=url.hostname)
        connection.request(method, url.path.rstrip("/") + path, headers=headers)
        response = connection.getresponse()
        status, body = response.status, response.read(4096)
    except (OSError, HTTPException, ValueError) as error:
        return _Reply(0, f"no answer from {place}: {getattr(error, 'strerror', None) or error}")
    finally:
        connection.close()
    try:
        message = json.loads(body)["message"]
    except (ValueError, KeyError, TypeError, RecursionError):
        return _Reply(502, f"{place} answered {status}, and not as streamfit does")
    hint = f"; set {_TOKEN_VARIABLE}" if status == 401 else ""
    return _Reply(status, f"{place} answered {status}: {message}{hint}")
