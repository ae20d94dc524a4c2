"""Reloads, limits and access control, with real processes."""

import contextlib
import json
import os
import signal
import socket
import ssl
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from support.daemon import ANY_PORT, Daemon, wait_for
from support.engines import lines
from support.needs import program

GAPS = np.random.default_rng(0).exponential(size=3000)


def reload(daemon, text, outcome):
    seen = daemon.log.count(outcome)
    daemon.config_path.write_text(text)
    daemon.process.send_signal(signal.SIGHUP)
    wait_for(lambda: daemon.log.count(outcome) > seen)


def test_a_bad_reload_is_refused_and_a_good_one_migrates_the_streams():
    with Daemon("--tcp", ANY_PORT, config="log.format = 'json'") as daemon:
        daemon.send(lines("s", "gap", GAPS))
        before = daemon.wait_for_document("s", lambda document: document["hyper_erlang"])
        reload(daemon, "limits.stream = 1", "did you mean 'limits.streams'")
        assert daemon.metric("streamfit_config_reload_ok") == 0
        good = "log.format = 'json'\n[defaults]\nmixture.components = 2\nhyper_erlang.orders = [3]"
        reload(daemon, good, "was reloaded")
        after = daemon.wait_for_document("s", lambda d: d["hyper_erlang"]["orders"] == [3])
        assert (after["samples"], after["acf"]) == (3000, before["acf"])
        assert daemon.metric("streamfit_state_resets_total") == 1
        assert daemon.metric("streamfit_config_reload_ok") == 1
        messages = [json.loads(line)["message"] for line in daemon.log.splitlines()]
        assert "stream 's': mixture started afresh, because components changed" in messages


def test_limits_bound_streams_and_series_and_dead_streams_leave():
    with Daemon("--tcp", ANY_PORT, config="limits = { streams = 20, series = 100 }") as daemon:
        daemon.send("".join(f"s{i} gap 1\n" for i in range(50_000)).encode() + b"s0 gap 1\n")
        daemon.wait_for_samples("s0", 2)
        assert daemon.metric("streamfit_rejected_total", reason="too_many_streams") == 49_980
        assert daemon.metric("streamfit_samples_total") == 21
        assert daemon.metrics().count("{stream=") == 100
        assert daemon.metric("streamfit_series_dropped") > 0
        reload(daemon, "limits.expire_after = 0.5", "was reloaded")
        wait_for(lambda: daemon.metric("streamfit_streams_expired_total") == 20)
        assert "{stream=" not in daemon.metrics()
        assert daemon.document("s0") is None


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_the_refit_process_is_replaced_when_it_dies_and_ends_with_the_daemon():
    config = "refit.every = 0.1\ndefaults = { models = ['hyper_erlang'], hyper_erlang.phases = 2 }"

    def refitted(window):
        daemon.send(lines("s0", "gap", GAPS[:100]))
        return daemon.document("s0")["hyper_erlang"]["window"] > window

    with Daemon("--tcp", ANY_PORT, config=config) as daemon:
        daemon.send(b"".join(lines(f"s{i}", "gap", GAPS[:100]) for i in range(70)))
        wait_for(lambda: daemon.metric("streamfit_refits_total", model="hyper_erlang") >= 70)
        (child,) = daemon.children()
        os.kill(child, signal.SIGKILL)
        wait_for(lambda: refitted(200))
        assert daemon.metric("streamfit_refit_failures_total", model="process") >= 1
        (child,) = daemon.children()
        daemon.stop(signal.SIGKILL)
    memory = Path(f"/proc/{child}/statm")
    wait_for(lambda: not memory.exists() or memory.read_text().startswith("0 "))


def make_certificate(path):
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test"
    extras = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", path, "-out", path]
    subprocess.run([program("openssl"), *request.split(), *extras], check=True, capture_output=True)
    return path


def test_tls_client_certificates_and_the_token_guard_the_daemon(tmp_path):
    server, client = (make_certificate(tmp_path / name) for name in ("server.pem", "client.pem"))
    token = tmp_path / "token"
    token.write_text("first-secret\n")
    tls = f"tls = {{ certificate = '{server}', client_ca = '{client}' }}"
    config = f"[http]\ntoken_file = '{token}'\n{tls}\n[[sources]]\ntype = 'tcp'\n{tls}"

    def context(known):
        context = ssl.create_default_context(cafile=server)
        if known:
            context.load_cert_chain(client)
        return context

    def send(known, data):
        plain = socket.create_connection(daemon.tcp)
        with context(known).wrap_socket(plain, server_hostname="127.0.0.1") as connection:
            connection.sendall(data)
            connection.unwrap()

    with Daemon("--tcp", ANY_PORT, config=config, ready=False) as daemon:
        daemon.ssl_context = context(known=True)
        daemon.wait_until_ready()
        for path in ("/metrics", "/api/v1/streams", "/api/v1/streams/s"):
            assert daemon.get(path)[0] == 401
        daemon.headers = {"Authorization": "Bearer first-secret"}
        with contextlib.suppress(OSError):  # in TLS 1.3 the client may finish before the verdict
            send(False, b"stranger gap 1\n")
        send(True, b"friend gap 1\n")
        daemon.wait_for_samples("friend", 1)
        wait_for(lambda: daemon.metric("streamfit_rejected_total", reason="tls_handshake"))
        assert daemon.document("stranger") is None

        reload(daemon, config.replace("token_file", "#"), "taking the token off")
        make_certificate(server)
        token.write_text("second-secret")
        reload(daemon, config, "was reloaded")
        daemon.ssl_context = context(known=True)
        assert daemon.get("/metrics")[0] == 401
        daemon.headers = {"Authorization": "Bearer second-secret"}
        send(True, b"friend gap 1\n")
        daemon.wait_for_samples("friend", 2)
        daemon.ssl_context = context(known=False)
        with pytest.raises(OSError):
            daemon.get("/healthz")
        assert "secret" not in daemon.log


def test_a_cold_start_says_so_is_alive_but_not_ready_and_stops_at_once(tmp_path):
    with Daemon("--tcp", ANY_PORT, env={"NUMBA_CACHE_DIR": str(tmp_path)}, ready=False) as daemon:
        daemon.wait_for_log("compiling")
        assert (daemon.get("/healthz")[0], daemon.get("/readyz")[0]) == (200, 503)
        assert daemon.stop() == 0
        assert " ready" not in daemon.log
