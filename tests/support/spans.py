"""OTLP requests, built with OpenTelemetry's own message classes."""

import json

from google.protobuf.json_format import MessageToDict
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

START = 1_750_000_000 * 10**9
_FIELDS = {str: "string_value", bool: "bool_value", int: "int_value"}


def _attributes(values):
    return [{"key": key, "value": {_FIELDS[type(v)]: v}} for key, v in values.items()]


def span(start, took, name="GET /cart", kind=2, state="", **attributes):
    """`start` is in seconds after START."""
    begin = START + round(start * 1e9)
    times = {"start_time_unix_nano": begin, "end_time_unix_nano": begin + round(took * 1e9)}
    return times | {
        "name": name,
        "kind": kind,
        "trace_state": state,
        "attributes": _attributes(attributes),
    }


def request(spans, **resource):
    attributes = _attributes({"service.name": "shop"} | resource)
    group = {"resource": {"attributes": attributes}, "scope_spans": [{"spans": spans}]}
    return ExportTraceServiceRequest(resource_spans=[group])


def as_protobuf(message):
    return message.SerializeToString()


def as_json(message):
    return json.dumps(MessageToDict(message, use_integers_for_enums=True)).encode()
