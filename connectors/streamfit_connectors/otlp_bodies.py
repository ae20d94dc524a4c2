"""The bodies of OTLP/HTTP: inflating a request's, and writing a reply's."""

import json
import zlib
from typing import NamedTuple

from aiohttp import web

JSON, PROTOBUF = "application/json", "application/x-protobuf"
WINDOW_BITS = {"gzip": 31, "x-gzip": 31, "deflate": 15}
_MOST_MEMBERS = 64


class Rejected(NamedTuple):
    """The spans of a request that were not taken, and why."""

    spans: int = 0
    message: str = ""


class Refusal(Exception):
    """A request is refused whole. Clients send it again after a 503, and drop it otherwise."""

    def __init__(self, status: int, reason: str, message: str) -> None:
        super().__init__(message)
        self.status, self.reason = status, reason


def encoding_of(request: web.BaseRequest) -> str:
    return request.headers.get("Content-Encoding", "").strip().lower() or "identity"


def too_large(most: int) -> Refusal:
    return Refusal(413, "too_long", f"a body may hold {most:,} bytes, also once it is inflated")


def inflate(data: bytes, encoding: str, most: int) -> bytes:
    parts: list[bytes] = []
    room = most
    while data:  # gzip allows several members in a row
        inflater = zlib.decompressobj(WINDOW_BITS[encoding])
        try:
            parts.append(inflater.decompress(data, room + 1))
        except zlib.error as error:
            raise Refusal(400, "malformed", f"the body is not {encoding}: {error}") from None
        if (room := room - len(parts[-1])) < 0:
            raise too_large(most)
        if not inflater.eof or len(parts) > _MOST_MEMBERS:
            raise Refusal(400, "malformed", f"the body's {encoding} has no end")
        data = inflater.unused_data
    return b"".join(parts)


def success(rejected: Rejected, is_json: bool) -> web.Response:
    """An ExportTraceServiceResponse, whose `partial_success` is unset if all was taken."""
    spans, message = rejected
    if is_json:
        partial = {"partialSuccess": {"rejectedSpans": str(spans), "errorMessage": message}}
        return web.Response(body=json.dumps(partial if spans else {}).encode(), content_type=JSON)
    body = _field(1, b"\x08" + _varint(spans) + _field(2, _utf8(message))) if spans else b""
    return web.Response(body=body, content_type=PROTOBUF)


def failure(status: int, message: str, is_json: bool) -> web.Response:
    """A google.rpc.Status. OTLP has no use for its code."""
    body = json.dumps({"message": message}).encode() if is_json else _field(2, _utf8(message))
    headers = {
        401: {"WWW-Authenticate": "Bearer"},
        405: {"Allow": "POST"},
        503: {"Retry-After": "1"},
    }
    return web.Response(
        status=status,
        body=body,
        content_type=JSON if is_json else PROTOBUF,
        headers=headers.get(status),
    )


def _utf8(text: str) -> bytes:
    return text.encode(errors="replace")


def _field(number: int, content: bytes) -> bytes:
    return bytes([number << 3 | 2]) + _varint(len(content)) + content


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([value & 0x7F | 0x80]) + _varint(value >> 7)
