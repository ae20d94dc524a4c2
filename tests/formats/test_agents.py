"""The example configurations, with records as each agent's documentation shows them."""

import json
import socket
import subprocess
from pathlib import Path

import pytest

from streamfit.ingest.formats.decoder import make_decoder
from streamfit.service.config.file import load_config
from support.daemon import Daemon, wait_for
from support.needs import program

CONFIG = Path(__file__).parents[2] / "config"


def decoded(name, text, source=0):
    config = load_config(str(CONFIG / name))
    settings = config.service.sources[source].format
    batch = make_decoder(settings, config.service.limits.for_lines()).decode(text.encode())
    assert not batch.rejected
    return config, {samples.stream: samples for samples in batch.samples}


def net(second):
    return {
        "fields": {"bytes_recv": 10**12 + 500 * second, "bytes_sent": 7, "err_in": 0},
        "name": "net",
        "tags": {"host": "web1", "interface": "eth0"},
        "timestamp": 1706702400 + second,
    }


def test_telegraf_json_single_and_batched():
    probe = {"name": "http_response", "tags": {"server": "http://a"}, "timestamp": 1706702400}
    probe["fields"] = {"response_time": 0.25, "http_response_code": 200}
    messages = [net(0), {"metrics": [net(10), probe, {"name": "cpu", "fields": {"idle": 9}}]}]
    config, found = decoded("telegraf.toml", "\n".join(map(json.dumps, messages)))
    assert {name: len(samples.values) for name, samples in found.items()} == {
        "net.web1.eth0.bytes_recv": 2,
        "net.web1.eth0.bytes_sent": 2,
        "http.http://a": 1,
    }
    assert found["net.web1.eth0.bytes_recv"].at.tolist() == [1706702400, 1706702410]
    assert config.streams("net.web1.eth0.bytes_recv").counter is not None


def test_telegraf_influx_lines():
    line = "net,interface=eth0,host=web1 bytes_recv=3284081640i,err_in=0i 1706702400000000000"
    _, found = decoded("telegraf.toml", line, source=1)
    assert {n: s.values.tolist() for n, s in found.items()} == {
        "net.web1.eth0.bytes_recv": [3284081640]
    }


def test_zeek_conn_log_with_and_without_its_optional_fields():
    short = {"ts": 1706702400.511204, "uid": "C1", "id.orig_h": "192.0.2.1", "proto": "tcp"}
    whole = short | {"ts": "2024-01-31T12:00:01.5Z", "duration": 0.066, "resp_bytes": 141}
    _, found = decoded("zeek.toml", f"{json.dumps(short)}\n{json.dumps(whole)}")
    assert {name: samples.values.tolist() for name, samples in found.items()} == {
        "zeek.tcp.connections": [1706702400_511204000, 1706702401_500000000],
        "zeek.tcp.duration": [0.066],
        "zeek.tcp.resp_bytes": [141],
    }
    assert found["zeek.tcp.connections"].flows.all()


def test_goflow2_records():
    record = {"type": "SFLOW_5", "sampler_address": "192.0.2.1", "src_addr": "fd01::1"}
    record |= {"time_flow_start_ns": 1706702400157626001, "bytes": 1500}
    config, found = decoded("goflow2.toml", json.dumps(record))
    starts = found["flows.192.0.2.1.starts"]
    assert (starts.values.tolist(), starts.sizes.tolist()) == ([1706702400157626001], [1500])
    assert found["flows.192.0.2.1.bytes"].values.tolist() == [1500]
    assert config.streams(starts.stream).arrival_rate.measure == "bytes"


def test_the_statsd_and_datadog_clients_feed_the_daemon():
    statsd, datadog = pytest.importorskip("statsd"), pytest.importorskip("datadog")
    with Daemon(config=(CONFIG / "statsd.toml").read_text().replace(":8125", ":0")) as daemon:
        with statsd.StatsClient(*daemon.udp, prefix="app").pipeline() as pipeline:
            for i in range(100):
                pipeline.timing("took", 200 + 100 * (i % 2))
                pipeline.gauge("depth", i)
            pipeline.incr("hits")
        host, port = daemon.udp
        client = datadog.DogStatsd(host, port, disable_telemetry=True, disable_buffering=False)
        for i in range(100):
            client.histogram("size", 3 + i % 2, tags=["route:/a", "env:prod"])
            client.distribution("wait", 1 + i)
        client.flush()
        client.stop()
        for name, kind, mean in [
            ("app.took", "duration", 0.25),
            ("app.depth", "rate", 49.5),
            ("size,env=prod,route=/a", "duration", 3.5),
            ("wait", "duration", 50.5),
        ]:
            assert daemon.wait_for_samples(name, 100)["kind"] == kind
            document = daemon.wait_for_document(name, lambda found: found["summary"])
            assert document["summary"]["mean"] == pytest.approx(mean, rel=0.02)
        wait_for(lambda: daemon.metric("streamfit_rejected_total", reason="unsupported") == 1)


def test_kcat_feeds_the_daemon_with_telegrafs_json(kafka, topic):
    kcat = program("kcat")
    kafka.create(topic)
    records = [json.dumps(net(10 * i)) for i in range(201)]
    records.insert(50, '{"name": "net", "fields": {')
    command = [kcat, "-P", "-b", kafka.bootstrap, "-t", topic]
    subprocess.run(command, input="\n".join(records), text=True, check=True, timeout=60)
    config = (CONFIG / "telegraf.toml").read_text().replace("localhost:9092", kafka.bootstrap)
    config = config.replace('"telegraf"', f'"{topic}"').replace("streamfit-telegraf", f"{topic}-g")
    with Daemon(config=config.replace(":8094", ":0")) as daemon:
        document = daemon.wait_for_document(
            "net.web1.eth0.bytes_recv", lambda found: found["samples"] >= 200 and found["summary"]
        )
        assert document["summary"]["mean"] == pytest.approx(500)
        assert daemon.metric("streamfit_rejected_total", reason="malformed") == 1


def test_goflow2_version_1_needs_only_the_names_that_the_example_gives(tmp_path):
    text = (CONFIG / "goflow2.toml").read_text().replace("time_flow_start_ns", "TimeFlowStart")
    (tmp_path / "v1.toml").write_text(text.replace("sampler_address", "SamplerAddress"))
    record = {"SamplerAddress": "192.0.2.1", "TimeFlowStart": 1706702400}
    _, found = decoded(tmp_path / "v1.toml", json.dumps(record))
    assert found["flows.192.0.2.1.starts"].values.tolist() == [1706702400 * 10**9]


def test_tags_reach_the_document_and_the_metrics():
    with Daemon(config=(CONFIG / "statsd.toml").read_text().replace(":8125", ":0")) as daemon:
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.sendto(b'took:5|ms|#team:shop,k8s.pod:a"b\\', daemon.udp)
        document = daemon.wait_for_document('took,k8s.pod=a"b\\,team=shop', lambda d: d["labels"])
        assert document["labels"] == {"k8s_pod": 'a"b\\', "team": "shop"}
        wait_for(lambda: daemon.metric("streamfit_stream_info", team="shop") == 1)
