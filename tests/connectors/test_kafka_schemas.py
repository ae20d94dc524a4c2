"""Avro and Protobuf records, as confluent-kafka's own serializers write them."""

import importlib.util
import io
import json
import subprocess
import sys
import time
import tomllib
from decimal import Decimal
from ipaddress import ip_address
from pathlib import Path

import fastavro
import numpy as np
import pytest
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import SerializationContext

from streamfit.config.limits import EngineLimits
from streamfit.config.schema import build
from streamfit.config.streams import StreamSettings
from streamfit.engine.engine import Engine
from streamfit.errors import InputError
from streamfit.ingest.formats.schema_settings import RecordFormat
from streamfit.ingest.settings import LineLimits
from streamfit.service.config.kafka import KafkaSettings
from streamfit.service.host import Host
from streamfit.service.sources import kafka_decoding
from streamfit_connectors.kafka.handler import NotYet
from support.daemon import Daemon, wait_for
from support.kafka_services import Registry

ROOT = Path(__file__).parents[2]
MAPPING = {"stream": "{host}.{zone|nowhere}", "kind": "duration", "value": "took", "time": "at"}
PROTO = """syntax = "proto3";
package shop;
import "google/protobuf/timestamp.proto";
message Other { string unused = 1; }
message Log {
  message Request {
    enum Zone { nowhere = 0; east = 1; }
    string host = 1; float took = 2; google.protobuf.Timestamp at = 3; Zone zone = 4;
  }
}
"""


def avro_schema(*more):
    at = {"type": "long", "logicalType": "timestamp-millis"}
    fields = [("host", "string"), ("took", "float"), ("at", at), *more]
    return {
        "type": "record",
        "name": "Request",
        "fields": [{"name": n, "type": t} for n, t in fields],
    }


def compiled(folder, name, text):
    """The module that protoc makes, as a producer would have it."""
    (folder / f"{name}.proto").write_text(text)
    command = [sys.executable, "-m", "grpc_tools.protoc", "-I.", "--python_out=.", f"{name}.proto"]
    subprocess.run(command, cwd=folder, check=True)
    spec = importlib.util.spec_from_file_location(f"{name}_pb2", folder / f"{name}_pb2.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


@pytest.fixture(scope="module")
def request_class(tmp_path_factory):
    return compiled(tmp_path_factory.mktemp("proto"), "shop", PROTO).Log.Request


async def decode(values, registry=None, **settings):
    host = Host(Engine(lambda name: StreamSettings(), EngineLimits()))
    client = KafkaSettings(registry_url=registry and registry.url).registry()
    decoder = kafka_decoding.TopicDecoder(build(RecordFormat, settings), LineLimits(), client, host)
    deadline = time.monotonic() + 60
    while True:
        try:
            batch = await decoder.decode(values, [None] * len(values), [7000] * len(values))
        except NotYet:
            assert time.monotonic() < deadline
        else:
            rejected = {reason: found.count for reason, found in batch.rejected.items()}
            return {s.stream: s.values.tolist() for s in batch.samples}, rejected


def plain_avro(schema, record):
    fastavro.schemaless_writer(out := io.BytesIO(), schema, record)
    return out.getvalue()


def framed(number, body):
    return b"\0" + number.to_bytes(4) + body


def test_confluents_records_give_the_models_of_their_json_through_an_outage_of_the_registry(
    kafka, topic, request_class
):
    took = np.round(np.random.default_rng(1).lognormal(-2, 0.7, 3000), 4).tolist()
    records = [
        {"took": 0.0 if i == 5 else value, "at": 1_766_188_800_000 + 250 * i}
        | ({"zone": "east"} if i >= 1000 and i % 2 else {})
        for i, value in enumerate(took)
    ]
    with Registry(login="me:hush") as registry:
        client = SchemaRegistryClient({"url": registry.url, "basic.auth.user.info": "me:hush"})
        old = AvroSerializer(client, json.dumps(avro_schema()))
        new = AvroSerializer(client, json.dumps(avro_schema(("zone", ["null", "string"]))))
        protobuf = ProtobufSerializer(request_class, client)

        def as_protobuf(record, context):
            at = {"seconds": record["at"] // 1000, "nanos": record["at"] % 1000 * 10**6}
            return protobuf(request_class(**record | {"at": at}), context)

        writers = {
            "json": lambda record, _: json.dumps(record).encode(),
            "avro": lambda record, context: (new if "zone" in record else old)(record, context),
            "protobuf": as_protobuf,
        }
        config = f"""[kafka]
            bootstrap = "{kafka.bootstrap}"
            group = "{topic}"
            registry_url = "{registry.url}"
            registry_username = "me"
        """
        mapping = "".join(f', {key} = "{value}"' for key, value in MAPPING.items())
        for name, write in writers.items():
            context = SerializationContext(f"{topic}-{name}", "value")
            kafka.create(context.topic)
            values = [write(record | {"host": name}, context) for record in records]
            kafka.produce(context.topic, [(0, None, value) for value in values])
            source = "topic_pattern" if name == "avro" else "topic"
            config += f"""[[sources]]
                type = "kafka"
                {source} = "{context.topic}"
                format = {{ type = "{name}"{mapping} }}
            """
        registry.outage = 503
        secret = {"STREAMFIT_KAFKA_REGISTRY_PASSWORD": "hush"}
        with Daemon(config=config, env=secret, ready=False) as daemon:
            daemon.wait_for_log("waiting for the Schema Registry: .* answered 503", timeout=600)
            wait_for(
                lambda: daemon.metric("streamfit_kafka_stalled_seconds", topic=f"{topic}-avro")
            )
            daemon.wait_for_samples("json.east", 1000)
            registry.outage = None
            for zone, count in {"nowhere": 2000, "east": 1000}.items():
                found = [daemon.wait_for_samples(f"{name}.{zone}", count) for name in writers]
                assert found[0]["mixture"] and found[0]["acf"]
                for key in ("mixture", "acf"):
                    assert found[0][key] == found[1][key] == found[2][key]
            assert not daemon.metric("streamfit_rejected_total")
            assert "hush" not in daemon.log


async def test_what_does_not_fit_its_schema_is_counted_and_costs_no_other_record(monkeypatch):
    monkeypatch.setattr(kafka_decoding, "_SPREADING_SECONDS", 0.05)
    good = plain_avro(avro_schema(), {"host": "a", "took": 0.1, "at": 10**12})
    with Registry() as registry:
        registry.register("s", schema=json.dumps(avro_schema()))
        registry.register("s", schema=PROTO, schemaType="PROTOBUF")
        registry.register("s", schema='{"type": "unheard-of"}')
        unfit = [b"", b"{}", good, framed(1, good[:-1]), framed(1, good + b"\0")]
        unfit.append(framed(1 << 31, good))
        unknown = [framed(number, good) for number in (2, 3, 99)]
        values = [framed(1, good), *unfit, *unknown, framed(1, good)]
        found = await decode(values, registry, type="avro", **MAPPING)
    assert found == ({"a.nowhere": [0.1, 0.1]}, {"malformed": 6, "unknown_schema": 3})


async def test_avro_follows_references_and_a_readers_schema_bridges_a_rename(tmp_path):
    price = {"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2}
    part = {"type": "record", "name": "Cost", "fields": [{"name": "price", "type": price}]}

    def whole(cost, **field):
        return {
            "type": "record",
            "name": "Sale",
            "fields": [{"name": "cost", "type": cost} | field],
        }

    value = framed(2, plain_avro(whole(part), {"cost": {"price": Decimal("12.34")}}))
    reader = tmp_path / "sale.avsc"
    reader.write_text(json.dumps(whole(part, name="paid", aliases=["cost"])))
    mapping = {"type": "avro", "stream": "s", "kind": "rate"}
    with Registry() as registry:
        registry.register("a/part", schema=json.dumps(part))
        reference = {"name": "Cost", "subject": "a/part", "version": 1}
        registry.register("s", schema=json.dumps(whole("Cost")), references=[reference])
        assert await decode([value], registry, **mapping, value="cost.price") == (
            {"s": [12.34]},
            {},
        )
        mapping |= {"schema": str(reader), "value": "paid.price"}
        for values, more in [([value], {"framing": "confluent"}), ([value[5:]], {})]:
            assert await decode(values, registry, **mapping, **more) == ({"s": [12.34]}, {})


async def test_protobuf_text_from_a_registry_with_imports_and_from_a_file(request_class, tmp_path):
    body = request_class(host="a", took=0.1, zone="east", at={"seconds": 9**9}).SerializeToString()
    outer = """syntax = "proto3"; import "shop/log.proto";
        import "confluent/meta.proto"; import "google/type/date.proto";
        message Outer { repeated shop.Log.Request all = 1 [(confluent.field_meta).doc = "x"]; }"""
    wanted = ({"a.east": [0.1]}, {})
    with Registry() as registry:
        registry.register("log", schema=PROTO, schemaType="PROTOBUF")
        for name in ("shop/log.proto", "../log.proto"):
            reference = {"name": name, "subject": "log", "version": 1}
            registry.register("s", schema=outer, schemaType="PROTOBUF", references=[reference])
        listed = b"\0\x0a" + bytes([len(body)]) + body
        values = [framed(2, listed), framed(3, listed)]
        found = await decode(values, registry, type="protobuf", records="all", **MAPPING)
        assert found == (wanted[0], {"unknown_schema": 1})
    file = tmp_path / "log.proto"
    file.write_bytes(b"\xef\xbb\xbf" + PROTO.replace("\n", "\r\n").encode())
    settings = {"type": "protobuf", "schema": str(file), **MAPPING}
    assert await decode([body], **settings, message="shop.Log.Request") == wanted
    assert await decode([framed(8, b"\4\2\0" + body)], **settings, framing="confluent") == wanted
    with pytest.raises(InputError, match="one of its messages: Other, Log"):
        await decode([body], **settings)


async def test_a_map_that_the_registry_spells_out_is_still_a_map():
    spelt = """syntax = "proto3";
        message Span {
          repeated .Span.TagsEntry tags = 1; int32 took = 2;
          message TagsEntry { option map_entry = true; string key = 1; string value = 2; }
        }"""
    body = b"\x0a\x09" + b"\x0a\4host\x12\1a" + b"\x10\7"
    mapping = {"type": "protobuf", "stream": "{tags.host}", "kind": "duration", "value": "took"}
    with Registry() as registry:
        registry.register("s", schema=spelt, schemaType="PROTOBUF")
        assert await decode([framed(1, b"\0" + body)], registry, **mapping) == ({"a": [7]}, {})


async def test_the_example_for_goflow2_reads_its_protobuf_as_the_other_reads_its_json(tmp_path):
    def format_of(name):
        return tomllib.loads((ROOT / "config" / name).read_text())["sources"][0]["format"]

    flow_class = compiled(
        tmp_path,
        "flow",
        """syntax = "proto3"; package flowpb; message FlowMessage { uint64 sampling_rate = 3;
        bytes src_addr = 6; uint64 bytes = 9; bytes sampler_address = 11; uint32 proto = 20;
        uint64 time_flow_start_ns = 111; }""",
    ).FlowMessage
    texts, binaries = [], []
    for i, router in enumerate(["192.0.2.1", "2001:db8::1", "192.0.2.1"]):
        numbers = {
            "time_flow_start_ns": 1_766_188_800_123_456_789 + i,
            "bytes": 100 * i,
            "proto": 6,
        }
        addresses = {"sampler_address": router, "src_addr": f"198.51.100.{i}"}
        texts.append(json.dumps(numbers | addresses).encode())
        packed = {key: ip_address(text).packed for key, text in addresses.items()}
        body = flow_class(**numbers, **packed).SerializeToString()
        binaries.append(bytes([len(body)]) + body)
    settings = format_of("goflow2-protobuf.toml")
    settings["schema"] = str(ROOT / settings["schema"])
    streams, rejected = await decode([binaries[0], binaries[1] + binaries[2], b"\x7f"], **settings)
    assert streams == (await decode(texts, **format_of("goflow2.toml")))[0]
    assert streams["flows.192.0.2.1.bytes"] == [0, 200] and rejected == {"malformed": 1}


@pytest.mark.parametrize(
    "format, kind",
    [
        ({"type": "lines"}, b"s gap 1"),
        ({"type": "lines"}, b"s duration 1"),
        ({"type": "json", "stream": "s", "kind": "gap", "value": "v"}, b'{"v": 1}'),
        ({"type": "numbers", "stream": "s", "kind": "duration"}, b"1"),
        ({"type": "statsd"}, b"s:1|ms"),
    ],
)
async def test_a_sample_with_no_time_gets_that_of_its_own_record(format, kind):
    host = Host(Engine(lambda name: StreamSettings(), EngineLimits()))
    decoder = kafka_decoding.TopicDecoder(RecordFormat(**format), LineLimits(), None, host)
    batch = await decoder.decode([kind, kind + b"\n" + kind, kind], [None] * 3, [1500, 9000, -1])
    np.testing.assert_array_equal(batch.samples[0].at, [1.5, 9, 9, np.nan])
