"""Model documents from a file, standard input or a daemon's URL.

This is the one module below `service` that may open a connection.
"""

import json
import os
import re
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from streamfit.errors import InputError
from streamfit.models.document import Models
from streamfit.types import Document

_TOKEN_VARIABLE = "STREAMFIT_HTTP_TOKEN"
_MOST_BYTES = 1 << 29
_TIMEOUT = 30.0
# Between documents: white space, the marks of files joined together, and DOS's end of file.
_SPACE = re.compile(r"[\s\ufeff\x1a]*")


def load(source: Mapping[str, Any] | str | os.PathLike[str], stream: str | None = None) -> Models:
    """The models in a document, given as a dict, a path, a URL or "-" for standard input.

    `stream` chooses among several documents, as `streamfit fit --json` writes them one a line.
    A URL is sent the bearer token in the environment variable STREAMFIT_HTTP_TOKEN, if set.
    """
    if not isinstance(source, Mapping | str | os.PathLike):
        raise InputError(f"load takes a dict, a path or a URL, not {type(source).__name__}")
    return choose([source] if isinstance(source, Mapping) else read_documents(source), stream)


load.__module__ = Models.__module__  # its released address, which pickles hold


def choose(documents: Sequence[Mapping[str, Any]], stream: str | None) -> Models:
    """One stream's models. Of several documents for it, as in a topic's dump, the last counts."""
    latest = {str(document.get("stream", "")): document for document in documents}
    if stream is None and len(latest) == 1:
        return Models.from_document(documents[-1])
    if stream in latest:
        return Models.from_document(latest[stream])
    names = ", ".join(list(latest)[:5]) + (", ..." if len(latest) > 5 else "")
    if stream is None:
        raise InputError(f"there are {len(latest)} streams ({names}); choose one with --stream")
    raise InputError(f"there is no document for the stream {stream!r}, only for: {names}")


def read_documents(source: str | os.PathLike[str]) -> list[Document]:
    """The objects in one JSON value, a JSON array or JSON Lines. "-" is standard input."""
    name = os.fspath(source)
    if isinstance(source, str) and re.match("https?://", source, re.IGNORECASE):
        data = _fetch(source)
    elif source == "-":
        if sys.stdin is None:
            raise InputError("standard input is closed")
        name, data = "standard input", sys.stdin.buffer.read(_MOST_BYTES + 1)
    else:
        with Path(source).expanduser().open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise InputError(f"{name} is too large for a file of model documents")
    documents = _parse(_decode(data), name)
    if not documents:
        raise InputError(f"{name} is empty; 'streamfit fit FILE --json' writes a model document")
    return documents


def _decode(data: bytes) -> str:
    """PowerShell's `>` writes UTF-16, and its `Set-Content` the legacy code page."""
    try:
        return data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def _parse(text: str, name: str) -> list[Document]:
    decoder = json.JSONDecoder()
    documents: list[Document] = []
    hint = "'streamfit fit FILE --json' writes one"
    at = 0
    while (space := _SPACE.match(text, at)) and space.end() < len(text):
        try:
            value, at = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            raise InputError(f"{name} is not a model document ({error}); {hint}") from None
        except (RecursionError, ValueError):
            raise InputError(f"{name} is not a model document; {hint}") from None
        values = value if isinstance(value, list) else [value]
        if not all(isinstance(item, dict) for item in values):
            raise InputError(f"{name} is not a model document, which is a JSON object; {hint}")
        documents += values
    return documents


def _fetch(url: str) -> bytes:
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.parse import quote
    from urllib.request import Request, urlopen

    if re.match(r"\w+://[^/]*@", url):
        raise InputError(f"a URL cannot hold a password; put the token in {_TOKEN_VARIABLE}")
    token = os.environ.get(_TOKEN_VARIABLE, "").strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError(f"{_TOKEN_VARIABLE} must be one line of ASCII")
    try:
        request = Request(quote(url, safe="%/:?#[]@!$&'()*+,;="))
        if token:  # unredirected, so that a redirect cannot carry it to another host
            request.add_unredirected_header("Authorization", f"Bearer {token}")
        with urlopen(request, timeout=_TIMEOUT) as response:
            return bytes(response.read(_MOST_BYTES + 1))
    except HTTPError as error:
        with error:
            reason = _message(error.read(4096)) or error.reason
        hint = f"; set {_TOKEN_VARIABLE} to the daemon's token" if error.code == 401 else ""
        raise InputError(f"{url} answered {error.code}: {reason}{hint}") from None
    except (OSError, HTTPException, ValueError) as error:
        raise InputError(f"cannot read {url}: {getattr(error, 'reason', error)}") from None


def _message(body: bytes) -> str | None:
    """The sentence in one of the daemon's errors."""
    try:
        return str(json.loads(body)["message"])
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
