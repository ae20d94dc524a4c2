"""One daemon, used as producers and operators use it."""

import gzip
import json
import socket
import subprocess
import sys

import numpy as np
import pytest

import streamfit as sf
from support.daemon import ANY_PORT, Daemon, wait_for
from support.engines import Rig, lines, online_part
from support.needs import program

CONFIG = """
[[streams]]
match = "poisson"
queues = [{ name = 'p"ool', buffer = 5, service_rate = 1.25 }]
"""
GAPS = np.random.default_rng(0).exponential(size=30_000)
AWKWARD_NAMES = ["<script>alert(1)</script>", 'a/b%20"c', "back\\slash{x}", "größe✓", "a/capacity"]


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--tcp", ANY_PORT, "--udp", ANY_PORT, "--refit-every", 0.2, config=CONFIG) as d:
        d.send(lines("poisson", "gap", GAPS))
        d.wait_for_document("poisson", lambda doc: (doc["hyper_erlang"] or {}).get("window") == 3e4)
        yield d
        assert d.stop() == 0
        assert "Traceback" not in d.log


def test_the_document_has_every_model_that_applies(daemon):
    models = sf.load(f"{daemon.url}/api/v1/streams/poisson")
    for model in (models.mixture, models.hyper_erlang, models.map):
        assert model.mean() == pytest.approx(1, rel=0.05)
    assert (models.samples, models.tmap, models.phase_type) == (len(GAPS), None, None)
    assert models.acf.variance == pytest.approx(1, rel=0.1)


def test_packets_cut_anywhere_give_the_same_models(daemon):
    data = lines("cut", "gap", GAPS, per_line=3)
    cuts = np.sort(np.random.default_rng(1).integers(0, len(data), 300)).tolist()
    with socket.create_connection(daemon.tcp) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
            connection.sendall(data[start:stop])
    expected = Rig().feed(lines("cut", "gap", GAPS)).document("cut")
    assert online_part(daemon.wait_for_samples("cut", len(GAPS))) == online_part(expected)


def test_udp_and_json_lines_arrive(daemon):
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        sender.sendto(b'{"stream": "db", "kind": "duration", "values": [0.21, 0.04]}', daemon.udp)
        sender.sendto(b"db duration 0.05\n", daemon.udp)
    assert daemon.wait_for_samples("db", 3)["summary"]["mean"] == pytest.approx(0.1)


def test_bad_lines_are_counted_by_reason_and_cost_no_good_line(daemon):
    bad = {
        "malformed": [b"mixed gap one", b"mixed gap", b'{"stream": "mixed"'],
        "not_finite": [b"mixed gap 1 nan", b"mixed gap inf", b"mixed gap 1e999"],
        "negative": [b"mixed gap 1 -1"],
        "unknown_kind": [b"mixed gaps 1"],
        "wrong_kind": [b"mixed rate 1"],
        "bad_name": [b"\xff\xfe gap 1", rb'{"stream": "\ud800", "kind": "gap", "value": 1}'],
        "too_long": [b"mixed gap" + b" 1" * 2_000_000],
        "too_deep": [b'{"stream": "mixed", "x": ' + b"[" * 50_000],
    }
    every = [line for group in bad.values() for line in group]
    daemon.send(b"mixed gap 0\r\n# note\n\n" + b"".join(x + b"\nmixed gap 2\n" for x in every))
    daemon.wait_for_samples("mixed", 1 + len(every))
    counted = {reason: daemon.metric("streamfit_rejected_total", reason=reason) for reason in bad}
    assert counted == {reason: len(group) for reason, group in bad.items()}


@pytest.mark.parametrize("name", AWKWARD_NAMES)
def test_an_awkward_name_stays_text_in_the_api_and_the_metrics(daemon, name):
    daemon.send(f"{name} rate 1 2\n".encode())
    assert daemon.wait_for_samples(name, 2)["stream"] == name
    assert daemon.metric("streamfit_samples_total", stream=name) == 2


def test_promtool_finds_the_metrics_clean(daemon):
    daemon.send(b"".join(lines(name + "!", "gap", GAPS[:500]) for name in AWKWARD_NAMES))
    daemon.wait_for_document(AWKWARD_NAMES[-1] + "!", lambda document: document["map"])
    command = [program("promtool"), "check", "metrics"]
    result = subprocess.run(command, input=daemon.metrics(), text=True, capture_output=True)
    assert (result.returncode, result.stdout + result.stderr) == (0, "")


def test_metrics_carry_quantiles_parameters_and_queues(daemon):
    def read(name, **labels):
        return daemon.metric(f"streamfit_{name}", stream="poisson", **labels)

    assert read("quantile", probability="0.9") == pytest.approx(np.log(10), rel=0.05)
    assert read("hyper_erlang_weight") == pytest.approx(1)
    assert read("fit_cdf_distance", model="hyper_erlang") < 0.01
    assert read("queue_loss_ratio", queue='p"ool') == pytest.approx(0.0888, rel=0.15)
    assert (read("drift_active"), read("drift_events_total")) == (0, 0)


def test_metrics_are_compressed_on_request(daemon, monkeypatch):
    monkeypatch.setattr(daemon, "headers", {"Accept-Encoding": "gzip"})
    text = gzip.decompress(daemon.get("/metrics")[1]).decode()
    assert 'streamfit_samples_total{stream="poisson"} 30000\n' in text
    assert "streamfit_ready 1" in text


def test_the_list_is_searched_sorted_and_paged(daemon):
    daemon.send(b"".join(lines(f"page{n}", "rate", GAPS[:n]) for n in range(1, 6)))
    daemon.wait_for_samples("page5", 5)
    names, path = [], "/api/v1/streams?search=PAGE&sort=-samples&limit=2"
    while path:
        page = json.loads(daemon.get(path)[1])
        names += [row["stream"] for row in page["streams"]]
        path = page["next"]
    assert (names, page["total"]) == (["page5", "page4", "page3", "page2", "page1"], 5)


def test_the_capacity_route_agrees_with_m_m_1_k(daemon):
    status, body = daemon.get("/api/v1/streams/poisson/capacity?service_rate=1.25&buffer=5")
    answer = json.loads(body)
    assert status == 200
    for outcome in (answer, answer["replay"], *answer["by_model"].values()):
        assert outcome["loss"] == pytest.approx(0.0888, rel=0.2)


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("/api/v1/streams/nobody", 404, "nobody"),
        ("/api/v1/streams/%ff%00", 404, "no stream"),
        ("/api/v1/streams/nobody/capacity", 404, "nobody"),
        ("/api/v1/streams/poisson/capacity?buffer=x", 400, "buffer"),
        ("/api/v1/streams/poisson/capacity?buffer=1e9&service_rate=1", 400, "buffer"),
        ("/api/v1/streams?limit=-1", 400, "limit"),
        ("/api/v1/streams?sort=age", 400, "sort"),
        ("/nothing", 404, "Not Found"),
    ],
)
def test_errors_are_json_with_a_message(daemon, path, status, words):
    found, body = daemon.get(path)
    assert found == status
    assert words in json.loads(body)["message"]


def test_a_drift_event_reaches_the_log_and_the_metrics(daemon):
    daemon.send(lines("shift", "gap", np.concatenate([GAPS[:10_000], GAPS[10_000:14_000] * 3])))
    daemon.wait_for_log(r"drift in 'shift': level")
    assert wait_for(lambda: daemon.metric("streamfit_drift_active", stream="shift")) == 1
    assert daemon.metric("streamfit_drift_last_event_info", stream="shift", aspect="level") == 1


def test_a_port_in_use_is_one_line_and_status_2(daemon):
    flags = ["--tcp", "{}:{}".format(*daemon.tcp), "--http", ANY_PORT, "--log-level", "error"]
    result = subprocess.run(
        [sys.executable, "-m", "streamfit", "run", *flags], capture_output=True, text=True
    )
    assert result.returncode == 2
    assert result.stderr.count("\n") == 1
    assert "already in use" in result.stderr


def test_bellcore_sent_over_tcp_is_counted_and_modelled(daemon, trace_path):
    flags = ["--tcp", "{}:{}".format(*daemon.tcp), "--stream", "bellcore"]
    path = trace_path("bellcore-gaps.txt.gz")
    subprocess.run([sys.executable, "-m", "streamfit", "send", path, *flags], check=True)
    daemon.wait_for_samples("bellcore", 1_000_000)
    document = daemon.wait_for_document("bellcore", lambda document: document["map"])
    assert all(document[key] for key in ("mixture", "acf", "hyper_erlang"))
