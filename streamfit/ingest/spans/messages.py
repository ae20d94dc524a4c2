"""OTLP's messages in protobuf and JSON, read within a bound on memory.

An empty span is two bytes on the wire and a hundred times that once parsed, so a limit on the
body's size is not enough. Both readers count before they build anything.
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

import msgspec
from google.protobuf.message import DecodeError
from opentelemetry.proto.resource.v1.resource_pb2 import Resource
from opentelemetry.proto.trace.v1.trace_pb2 import Span

from streamfit.errors import InputError
from streamfit.ingest.formats.schema_records import read_varint
from streamfit.ingest.formats.typed_json import decode_json
from streamfit.ingest.settings import LineLimits
from streamfit.ingest.spans.settings import TooLarge

Attributes: TypeAlias = dict[str, str]
Group: TypeAlias = tuple[Attributes, Iterable[Any]]
"""A resource's attributes and its spans. Both encodings give spans the same fields.

A span that is too long to parse is None.
"""

_MOST_ATTRIBUTES = 256
"""Twice what an SDK keeps by default."""
_LONGEST_VALUE = 2048
"""Too long for a name already. A resource's value is handled again for each of its spans."""
_JSON_OBJECTS_A_SPAN = 4
_FIXED_WIDTHS = {1: 8, 5: 4}
_SCALARS = ("string_value", "bool_value", "int_value", "double_value")


def _too_many(most: int) -> TooLarge:
    return TooLarge(f"a request may hold {most:,} spans; send smaller batches")


def attributes_of(pairs: Sequence[Any]) -> Attributes:
    """The attributes that are text, numbers or booleans, as text."""
    found = {}
    for pair in pairs[:_MOST_ATTRIBUTES]:
        if pair.value and (which := pair.value.WhichOneof("value")) in _SCALARS:
            value = getattr(pair.value, which)
            text = str(value).lower() if which == "bool_value" else str(value)
            found[pair.key or ""] = text[:_LONGEST_VALUE]
    return found


def read_protobuf(body: bytes, limits: LineLimits) -> Iterator[Group]:
    """The groups of an ExportTraceServiceRequest. Iterating raises InputError if it is not one."""
    fields, inner, groups = _Fields(limits.max_values), _Fields(limits.max_values), []
    for resource_spans in fields.numbered(1, memoryview(body)):
        scopes = fields.numbered(2, resource_spans)
        if spans := [bytes(span) for scope in scopes for span in inner.numbered(2, scope)]:
            groups.append((b"".join(fields.numbered(1, resource_spans)), spans))
    for encoded, spans in groups:
        resource = _parse(Resource, encoded, limits)
        parsed = (resource and _parse(Span, span, limits) for span in spans)
        yield attributes_of(resource.attributes if resource else ()), parsed


def _parse(message: Any, data: bytes, limits: LineLimits) -> Any:
    try:
        return message.FromString(data) if len(data) <= limits.max_line_bytes else None
    except (DecodeError, UnicodeDecodeError) as error:
        raise InputError(f"the body is not OTLP in protobuf: {error}") from None


class _Fields:
    """Walks the three outer levels of a request, and counts their fields."""

    def __init__(self, most: int) -> None:
        self._most = self._left = most

    def numbered(self, wanted: int, data: memoryview) -> Iterator[memoryview]:
        """The contents of the length-delimited fields with this number."""
        at = 0
        while at < len(data):
            self._left -= 1
            if self._left < 0:
                raise _too_many(self._most)
            tag, at = _varint(data, at)
            number, wire_type = tag >> 3, tag & 7
            if number == 0 or wire_type not in (0, 2, *_FIXED_WIDTHS):
                raise InputError("the body is not OTLP in protobuf: a field has no valid tag")
            if wire_type in _FIXED_WIDTHS:
                at += _FIXED_WIDTHS[wire_type]
                continue
            length, at = _varint(data, at)
            if wire_type == 2:
                if number == wanted:
                    yield data[at : at + length]
                at += length
        if at > len(data):
            raise InputError("the body is not OTLP in protobuf: it ends inside a field")


def _varint(data: memoryview, at: int) -> tuple[int, int]:
    if at < len(data) and data[at] < 0x80:
        return data[at], at + 1
    try:
        number, length = read_varint(bytes(data[at : at + 10]), 0)
    except ValueError as error:
        raise InputError(f"the body is not OTLP in protobuf: {error}") from None
    return number, at + length


class _Message(msgspec.Struct, rename="camel", gc=False):
    """As in protobuf's JSON mapping, unknown fields are skipped and null is the default."""


class _Value(_Message):
    string_value: str | None = None
    bool_value: bool | None = None
    int_value: int | str | None = None
    double_value: float | str | None = None

    def WhichOneof(self, _: str) -> str | None:
        return next((name for name in _SCALARS if getattr(self, name) is not None), None)


class _Pair(_Message):
    key: str | None = None
    value: _Value | None = None


class _Resource(_Message):
    attributes: list[_Pair] | None = None


class _Span(_Resource):
    name: str | None = None
    kind: int | str | None = None
    trace_state: str | None = None
    start_time_unix_nano: int | float | str | None = None
    end_time_unix_nano: int | float | str | None = None


class _ScopeSpans(_Message):
    spans: list[_Span] | None = None


class _ResourceSpans(_Message):
    resource: _Resource | None = None
    scope_spans: list[_ScopeSpans] | None = None


class _Request(_Message):
    resource_spans: list[_ResourceSpans] | None = None
    misspelt: msgspec.Raw = msgspec.field(default=msgspec.Raw(b""), name="resource_spans")


_REQUEST = msgspec.json.Decoder(_Request)


def read_json(body: bytes, limits: LineLimits) -> Iterator[Group]:
    """As `read_protobuf`, for the JSON encoding."""
    if body.count(b"{") > _JSON_OBJECTS_A_SPAN * limits.max_values:
        raise _too_many(limits.max_values)
    try:
        request = decode_json(_REQUEST, body.removeprefix(b"\xef\xbb\xbf") or b"{}")
    except ValueError as error:
        raise InputError(f"the body is not OTLP in JSON: {error}") from None
    if len(request.misspelt) and request.resource_spans is None:
        raise InputError("the keys of OTLP in JSON are in lowerCamelCase, such as resourceSpans")
    groups = [
        (group.resource, [span for scope in group.scope_spans or () for span in scope.spans or ()])
        for group in request.resource_spans or ()
        if group.scope_spans
    ]
    if sum(len(spans) for _, spans in groups) > limits.max_values:
        raise _too_many(limits.max_values)
    for resource, spans in groups:
        if spans:
            yield attributes_of((resource and resource.attributes) or ()), spans
