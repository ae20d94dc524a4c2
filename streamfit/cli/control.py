"""What `accept`, `delete` and `backup` share: asking a daemon for what needs `http.admin`."""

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

DEFAULT_URL = "http://127.0.0.1:9748"
TOKEN_VARIABLE = "STREAMFIT_HTTP_ADMIN_TOKEN"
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
        help=f"the daemon (default: {DEFAULT_URL}). For several workers, repeat it, or give a "
        f"name that has all their addresses. A token is read from {TOKEN_VARIABLE}",
    )


def control(arguments: argparse.Namespace, method: str, action: str, done: str) -> int:
    """Ask every worker, since only the one that reads the stream's partition knows it."""
    name, urls = arguments.stream, [parse_url(url) for url in arguments.url or [DEFAULT_URL]]
    path = f"/api/v1/streams/{quote(name, safe='', errors='replace')}{action}"
    headers, found, failures = admin_headers(), False, []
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


def parse_url(text: str) -> SplitResult:
    try:
        url = urlsplit(text if "://" in text else f"http://{text}")
        valid = url.scheme in ("http", "https") and url.hostname and url.port != 0
    except ValueError:
        valid = False
    if "@" in text:
        raise InputError(f"a URL cannot hold a password; put the token in {TOKEN_VARIABLE}")
    if not valid:
        raise InputError(f"--url must be like {DEFAULT_URL}, not {text!r}")
    return url


def admin_headers() -> dict[str, str]:
    token = os.environ.get(TOKEN_VARIABLE, "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{TOKEN_VARIABLE} must be one line of ASCII")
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
    return _Reply(*complaint(place, status, body))


def complaint(place: str, status: int, body: bytes) -> tuple[int, str]:
    """The status and the daemon's message, in a sentence."""
    try:
        message = json.loads(body)["message"]
    except (ValueError, KeyError, TypeError, RecursionError):
        return 502, f"{place} answered {status}, and not as streamfit does"
    hint = f"; set {TOKEN_VARIABLE}" if status == 401 else ""
    return status, f"{place} answered {status}: {message}{hint}"
