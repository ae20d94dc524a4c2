"""The `otlp` source of a real daemon, with the real SDK and with requests made by hand."""

import asyncio
import gzip
import http.client
import json
import os
import re
import socket
import subprocess
import sys
import urllib.parse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import aiohttp
import numpy as np
import pytest
from google.rpc.status_pb2 import Status
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceResponse

from streamfit_connectors import otlp
from streamfit_connectors.otlp_bodies import _field
from support.certificates import Certificates
from support.daemon import ANY_PORT, Daemon, after, wait_for
from support.spans import as_json, as_protobuf, request, span

JSON, PROTOBUF = "application/json", "application/x-protobuf"
SHOP = Path(__file__).with_name("shop.py")


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--otlp", ANY_PORT, "--tcp", ANY_PORT) as running:
        yield running


def address(daemon):
    return "127.0.0.1", int(daemon.wait_for_log(r"OTLP on https?://[\d.]+:(\d+)")[1])


def post(daemon, body, kind=PROTOBUF, path="/v1/traces", method="POST", tls=None, **headers):
    connection = (
        http.client.HTTPSConnection(*address(daemon), timeout=60, context=tls)
        if tls
        else http.client.HTTPConnection(*address(daemon), timeout=60)
    )
    try:
        headers = {name.replace("_", "-"): value for name, value in headers.items()}
        connection.request(method, path, body, {"Content-Type": kind, **headers})
        response = connection.getresponse()
        assert response.getheader("Content-Type") == (JSON if kind == JSON else PROTOBUF)
        return response.status, response.read()
    finally:
        connection.close()


def test_a_service_with_the_sdks_defaults_gets_an_answer_about_its_latency(daemon):
    endpoint = "http://{}:{}".format(*address(daemon))
    environment = {"OTEL_SERVICE_NAME": "web", "OTEL_EXPORTER_OTLP_ENDPOINT": endpoint}
    done = subprocess.run(
        [sys.executable, SHOP, "600"],
        env=os.environ | environment,
        capture_output=True,
        timeout=120,
    )
    assert (done.returncode, done.stderr) == (0, b"")
    name = "web.GET_/cart"
    assert daemon.wait_for_samples(name, 600)["labels"]["service_name"] == "web"
    assert daemon.metric("streamfit_otlp_spans_total", outcome="ignored") >= 600
    route = f"/api/v1/streams/{urllib.parse.quote(name, safe='')}/capacity"
    question = route + "?target_latency=30&percentile=99"
    wait_for(lambda: daemon.get(question)[0] == 200, interval=0.2)
    answer = json.loads(daemon.get(question)[1])
    assert answer["servers"] >= 1
    assert 0.002 < answer["latency"] <= 30


def test_batches_of_several_instances_are_never_late_however_long_their_spans(daemon):
    random = np.random.default_rng(0)
    starts = np.sort(random.uniform(0, 200, 30_000))
    took = np.where(random.random(starts.size) < 0.01, 60, 0.2) * random.exponential(
        size=starts.size
    )
    instances, batches = random.integers(0, 3, starts.size), {}
    for start, length, instance in zip(starts, took, instances, strict=True):
        sent = np.ceil((start + length - 1.7 * instance) / 5) * 5 + 1.7 * instance
        batches.setdefault(sent, []).append(span(start, length, "many"))
    for sent in sorted(batches):
        assert post(daemon, as_protobuf(request(batches[sent]))) == (200, b"")
    daemon.wait_for_samples("shop.many", starts.size)
    assert daemon.metric("streamfit_rejected_total", reason="late") == 0


def test_both_encodings_are_taken_with_and_without_gzip(daemon):
    message = request([span(0, 1, "both")])
    for body, kind, reply in (
        (as_json(message), JSON, b"{}"),
        (as_protobuf(message), PROTOBUF, b""),
    ):
        assert post(daemon, body, kind) == (200, reply)
        members = gzip.compress(body[:9]) + gzip.compress(body[9:])
        assert post(daemon, members, kind, Content_Encoding="gzip") == (200, reply)
        assert post(daemon, b"", kind) == (200, reply)
    daemon.wait_for_samples("shop.both", 4)


def test_a_partial_success_counts_the_spans_that_were_refused(daemon):
    daemon.send(b"shop.taken rate 1\n")
    daemon.wait_for_samples("shop.taken", 1)
    message = request([span(0, 1, "partial"), span(0, -1), *[span(0, 1, "taken")] * 200])
    status, body = post(daemon, as_protobuf(message))
    partial = ExportTraceServiceResponse.FromString(body).partial_success
    assert (status, partial.rejected_spans) == (200, 201)
    assert re.fullmatch(r"bad_time: 1 .*; wrong_kind: 200 .*", partial.error_message)
    assert json.loads(post(daemon, as_json(message), JSON)[1]) == {
        "partialSuccess": {"rejectedSpans": "201", "errorMessage": partial.error_message}
    }
    daemon.wait_for_samples("shop.partial", 2)


def test_spans_for_a_stream_that_is_not_restored_yet_are_taken_and_said_to_be(tmp_path):
    flags, body = ("--otlp", ANY_PORT, "--state", tmp_path), as_protobuf(request([span(0, 1)]))
    never_restored = """
import asyncio
from streamfit.service import checkpoints, daemon
checkpoints.Checkpoints.restore = lambda *_, **__: asyncio.sleep(0.1)
"""
    for program in None, after(never_restored):
        with Daemon(*flags, program=program) as daemon:
            assert daemon.metric("streamfit_streams_restoring") == bool(program)
            assert post(daemon, body) == (200, b"")
            assert daemon.metric("streamfit_otlp_spans_total", outcome="taken") == 1
            assert daemon.stop() == 0
    with Daemon(*flags) as daemon:
        assert daemon.document("shop.GET_/cart")["samples"] == 2


def test_mistakes_get_their_status_and_a_message(daemon):
    good = as_protobuf(request([span(0, 1, "never")]))
    for expected, body, options in (
        (400, good[:-3], {}),
        (400, good, {"Content_Encoding": "gzip"}),
        (400, gzip.compress(good)[:-5], {"Content_Encoding": "gzip"}),
        (404, good, {"path": "/v1/metrics"}),
        (405, None, {"method": "GET"}),
        (415, good, {"kind": "text/plain"}),
        (415, good, {"Content_Encoding": "br"}),
    ):
        status, reply = post(daemon, body, **options)
        assert (status, bool(Status.FromString(reply).message)) == (expected, True)
    for body in (b"{", b"[]", b'{"resource_spans": []}', b'{"x":' + b"[" * 10**6):
        status, reply = post(daemon, body, JSON)
        assert (status, bool(json.loads(reply)["message"])) == (400, True)
    assert daemon.document("shop.never") is None


def memory(daemon, key):
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.search(key + r":\s*(\d+)", status)[1]) << 10


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_huge_and_over_compressed_bodies_are_refused_within_a_bound_on_memory(daemon):
    empty_spans = _field(1, _field(2, b"\x12\x00" * 10**7))
    empty_objects = b'{"resourceSpans":[' + b"{}," * 6_000_000 + b"{}]}"
    bombs = [
        (gzip.compress(bytes(50 << 20)) * 20, PROTOBUF),
        (gzip.compress(empty_spans), PROTOBUF),
        (gzip.compress(empty_objects), JSON),
    ]
    before = max(memory(daemon, "VmRSS"), memory(daemon, "VmHWM"))
    with ThreadPoolExecutor(9) as pool:
        replies = pool.map(lambda bomb: post(daemon, *bomb, Content_Encoding="gzip"), bombs * 3)
        assert {413} <= {status for status, _ in replies} <= {413, 503}
    assert post(daemon, None, Content_Length=str(10**10))[0] == 413
    assert post(daemon, (bytes(1 << 20) for _ in range(21)))[0] == 413  # chunked
    assert memory(daemon, "VmHWM") - before < 200 << 20
    assert post(daemon, b"")[0] == 200


def test_tls_and_the_token_of_http_guard_it(tmp_path):
    files = Certificates(tmp_path)
    config = f"""
        http.token = "hidden"
        [[sources]]
        type = "otlp"
        address = "{ANY_PORT}"
        tls = {{ certificate = "{files.server}", key = "{files.server_key}" }}
    """
    with Daemon(config=config) as daemon:
        body, tls = as_protobuf(request([span(0, 1)])), files.client_context()
        assert post(daemon, body, tls=tls)[0] == 401
        assert post(daemon, body, tls=tls, Authorization="Bearer hidden")[0] == 200
        with pytest.raises((OSError, http.client.HTTPException)):
            post(daemon, body, Authorization="Bearer hidden")
        with tls.wrap_socket(
            socket.create_connection(address(daemon)), server_hostname="localhost"
        ) as raw:
            raw.sendall(b"POST /v1/traces HTTP/1.1\r\nAuthorization: Bearer hidden\r\r\n\r\n")
            assert b" 400 " in raw.recv(100)
        daemon.headers = {"Authorization": "Bearer hidden"}
        daemon.wait_for_samples("shop.GET_/cart", 1)
        assert daemon.stop() == 0
        assert "hidden" not in daemon.log


async def test_clients_are_pushed_back_and_connections_are_bounded(monkeypatch):
    monkeypatch.setattr(otlp, "_LONGEST_WAIT_SECONDS", 0.05)
    entered, release, rejected = asyncio.Event(), asyncio.Event(), []

    async def take(body, is_json):
        entered.set()
        await release.wait()
        return otlp.Rejected()

    receiver = otlp.OtlpReceiver("127.0.0.1", 0, take, lambda reason, *_: rejected.append(reason))
    await receiver.start()
    async with aiohttp.ClientSession("http://{}:{}".format(*receiver.address)) as session:

        async def send():
            async with session.post(otlp.PATH, json={}) as response:
                return response.status, response.headers.get("Retry-After")

        assert await send() == (503, "1")  # still starting
        receiver.accepting = True
        first = asyncio.create_task(send())
        await entered.wait()
        assert await send() == (503, "1")
        receiver.limits = otlp.OtlpLimits(connections=2)
        reader, writer = await asyncio.open_connection(*receiver.address)
        assert await reader.read() == b""
        writer.close()
        receiver.limits = otlp.OtlpLimits(idle_seconds=0.05)
        reader, writer = await asyncio.open_connection(*receiver.address)
        assert await reader.read() == b""
        writer.close()
        stopping = asyncio.create_task(receiver.stop(60))
        await asyncio.sleep(0.01)
        release.set()
        assert await first == (200, None)
        await stopping
    assert (rejected, receiver.held_bytes) == (["too_many_connections", "idle_connection"], 0)
