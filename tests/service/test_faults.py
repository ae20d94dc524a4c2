"""The daemon under reloads, stops, damage and a careless sender, with real processes."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

from streamfit.cli.main import main
from support.certificates import Certificates
from support.daemon import ANY_PORT, COLD_START, Daemon, after, wait_for
from support.engines import lines

GAPS = np.random.default_rng(0).exponential(size=200)
LIGHT = "defaults = { models = ['hyper_erlang'], hyper_erlang.phases = 2 }\n"


def reload(daemon, text):
    """Returns whether the daemon took it."""
    pattern = "was reloaded|is refused"
    seen = len(re.findall(pattern, daemon.log))
    daemon.config_path.write_text(text)
    daemon.process.send_signal(signal.SIGHUP)
    return wait_for(lambda: re.findall(pattern, daemon.log)[seen:])[0] == "was reloaded"


def send(address, text, *flags):
    command = [sys.executable, "-m", "streamfit", "send", "-", "--tcp", address, *flags]
    return subprocess.run(command, input=text, capture_output=True, text=True, timeout=COLD_START)


def source(address=ANY_PORT, more=""):
    return f"[[sources]]\ntype = 'tcp'\naddress = '{address}'\n{more}\n"


@pytest.fixture(scope="module")
def plain():
    with Daemon("--tcp", ANY_PORT) as daemon:
        yield daemon


def test_a_listener_keeps_its_tls_when_its_entry_leaves_the_file(tmp_path):
    files = Certificates(tmp_path)
    tls = f"tls = {{ certificate = '{files.server}', key = '{files.server_key}' }}"
    with Daemon(config=source()) as daemon:
        assert reload(daemon, source(more=tls))
        assert reload(daemon, source("localhost:0", tls))
        daemon.send(b"plain gap 1\n")
        wait_for(
            lambda: (
                daemon.document("plain")
                or daemon.metric("streamfit_rejected_total", reason="tls_handshake")
            )
        )
        assert daemon.document("plain") is None
        assert not reload(daemon, source())
        assert daemon.metric("streamfit_config_reload_ok") == 0


def test_a_request_that_cannot_be_parsed_is_not_quoted_in_the_log(plain):
    with socket.create_connection(plain.http) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nAuthorization: Bearer hunter2\r\r\nHost: x\r\n\r\n")
        assert b" 400 " in connection.recv(100)
    plain.wait_for_log("request")
    assert "hunter2" not in plain.log


def test_a_second_pipe_of_another_kind_is_told_that_it_was_rejected(plain):
    address = "{}:{}".format(*plain.tcp)
    assert send(address, "1\n2\n3\n", "--kind", "gap").returncode == 0
    second = send(address, "4\n5\n", "--kind", "duration")
    assert second.returncode == 2
    assert "stdin is a gap stream" in second.stderr
    assert "sent" not in second.stderr
    document = plain.document("stdin")
    assert document["samples"] == 3
    assert any("kind duration" in sentence for sentence in document["warnings"])


def test_a_sender_is_told_of_its_own_rejections_only(plain):
    plain.send(b"shared gap 1\n")
    plain.wait_for_samples("shared", 1)
    with socket.create_connection(plain.tcp) as right, socket.create_connection(plain.tcp) as wrong:
        for connection, line in (right, b"shared gap 1\n"), (wrong, b"shared rate 1\n"):
            connection.sendall(line)
            connection.shutdown(socket.SHUT_WR)
        assert right.recv(1000) == b""
        assert wrong.recv(1000).startswith(b"# refused: shared is a gap stream")


def test_the_counter_of_samples_does_not_fall_when_a_producer_is_hours_ahead(plain):
    counts, start = [], 1_800_000_000
    for second in range(12):
        ahead = "".join(f"skew time {start + 7200 + second}.{i}\n" for i in range(1, 6))
        behind = "".join(f"skew time {start + second}.{i}\n" for i in range(1, 6))
        for text in (behind, ahead, behind):
            marker = f"marker{len(counts)}"
            plain.send(f"{text}{marker} gap 1\n".encode())
            plain.wait_for_samples(marker, 1)
            plain.document("skew")
            counts.append(plain.metric("streamfit_samples_total", stream="skew"))
    assert counts == sorted(counts)
    assert counts[-1] > counts[0]


def test_the_quantile_metrics_are_those_of_the_window(plain):
    """A pile at a ceiling, as where requests are cut off at a limit, defeats a smooth model."""
    values = np.minimum(np.random.default_rng(1).lognormal(7, 1.2, 20_000), 4000).round()
    plain.send(lines("capped", "duration", values))
    plain.wait_for_samples("capped", values.size)
    for probability in ("0.5", "0.9", "0.99", "0.999"):
        found = wait_for(
            lambda: plain.metric("streamfit_quantile", stream="capped", probability=probability)  # noqa: B023
        )
        assert found == pytest.approx(np.quantile(values, float(probability)), rel=0.02)


def test_a_shorter_time_between_checkpoints_holds_at_once(tmp_path):
    with Daemon(
        "--tcp", ANY_PORT, "--state", tmp_path, config="state.checkpoint_every = '1h'"
    ) as d:
        assert reload(d, "state.checkpoint_every = 0.1")
        assert wait_for(lambda: d.metric("streamfit_checkpoint_timestamp_seconds"), timeout=20)


def test_a_stop_under_a_backlog_ends_in_time_with_a_checkpoint(tmp_path):
    """Parsing is slowed to 500 KB a second, so the outcome does not depend on the machine."""
    slow = """
import time
from streamfit.ingest.formats import decoder
make = decoder.make_decoder
class Slow:
    def __init__(self, *arguments):
        self.inner = make(*arguments)
    def decode(self, data):
        time.sleep(len(data) / 500_000)
        return self.inner.decode(data)
decoder.make_decoder = Slow
"""
    config = LIGHT + "state.checkpoint_every = '1h'\n" + source(more="format = 'statsd'")
    block = (b"db." + b"x" * 100 + b":1.5|ms\n") * 10_000

    def flood(address):
        with contextlib.suppress(OSError), socket.create_connection(address) as connection:
            for _ in range(100):
                connection.sendall(block)

    with Daemon("--state", tmp_path, config=config, program=after(slow)) as daemon:
        sender = threading.Thread(target=flood, args=[daemon.tcp], daemon=True)
        sender.start()
        wait_for(lambda: daemon.metric("streamfit_samples_total"))
        assert daemon.stop(timeout=15) == 0
    sender.join()
    assert (tmp_path / "state.sqlite").stat().st_size > 0


def test_a_stop_cuts_a_restore_short_and_stores_what_was_read_meanwhile(tmp_path):
    slow = """
import time
from streamfit.store.store import Store
restored = Store.restore
Store.restore = lambda *arguments: time.sleep(0.03) or restored(*arguments)
"""
    flags, config = ("--tcp", ANY_PORT, "--state", tmp_path), "defaults.models = []"
    with Daemon(*flags, config=config) as daemon:
        daemon.send(b"".join(b"s%04d gap 1 2\n" % i for i in range(1000)))
        daemon.wait_for_samples("s0999", 2)
        assert daemon.stop() == 0
    with Daemon(*flags, config=config, program=after(slow), ready=False) as daemon:
        wait_for(lambda: daemon.get("/api/v1/streams/s0000")[0] == 200, COLD_START)
        daemon.send(b"s0999 gap 3\nnew gap 1\n")
        assert daemon.stop(timeout=15) == 0
    with Daemon(*flags, config=config) as daemon:
        found = [daemon.document(name)["samples"] for name in ("s0500", "s0999", "new")]
    assert found == [2, 3, 1]


def test_a_wall_clock_that_jumps_days_ahead_for_a_moment_erases_nothing(tmp_path):
    flag = tmp_path / "ahead"
    jumping = f"""
import os, time
wall = time.time
time.time = lambda: wall() + 8 * 86400 * os.path.exists({str(flag)!r})
from streamfit.service import expiry
expiry._GRACE_SECONDS, expiry._SECONDS = 0, 0.05
"""
    with Daemon("--tcp", ANY_PORT, config=LIGHT, program=after(jumping)) as daemon:
        daemon.send(b"quiet gap 1 flow=a\n")
        daemon.wait_for_samples("quiet", 1)
        flag.touch()
        daemon.send(b"busy gap 1\n")
        daemon.wait_for_samples("busy", 1)
        time.sleep(0.5)
        assert daemon.document("quiet")
        assert daemon.metric("streamfit_open_flows") == 1
        seen = daemon.metric("streamfit_last_sample_timestamp_seconds", stream="busy")
        assert seen <= time.time()


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_refit_that_is_lost_with_its_process_is_made_again():
    impatient = "from streamfit.service import refit_process; refit_process._SILENCE_SECONDS = 3"
    with Daemon("--tcp", ANY_PORT, config=LIGHT, program=after(impatient)) as daemon:
        daemon.send(b"".join(b"s%d gap 1\n" % i for i in range(70)) + lines("first", "gap", GAPS))
        daemon.wait_for_document("first", lambda document: document["hyper_erlang"], COLD_START)
        for fate in (signal.SIGKILL, signal.SIGSTOP):
            (child,) = daemon.children()
            os.kill(child, fate)
            daemon.send(lines(fate.name, "gap", GAPS))
            daemon.wait_for_document(fate.name, lambda document: document["hyper_erlang"])
        assert daemon.metric("streamfit_refit_failures_total", model="process") >= 2
        assert child not in daemon.children()


def test_while_the_daemon_starts_an_unknown_stream_is_not_called_missing():
    endless = """
import threading
from streamfit.service import warm_up
warm_up.warm_up = lambda *arguments: threading.Event().wait()
"""
    with Daemon("--tcp", ANY_PORT, program=after(endless), ready=False) as daemon:
        daemon.send(b"s gap 1\n")
        status, body = daemon.get("/api/v1/streams/s")
    assert (status, b"starting" in body) == (503, True)


@pytest.mark.parametrize("protocol", ["tcp", "udp"])
def test_send_waits_for_a_daemon_that_is_not_listening_yet(protocol, tmp_path, monkeypatch):
    kind = socket.SOCK_STREAM if protocol == "tcp" else socket.SOCK_DGRAM
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        address = probe.getsockname()
    received, sleep = [], time.sleep

    def receive(server):
        with server, server.accept()[0] if protocol == "tcp" else server as connection:
            received.append(connection.recv(1000))

    def listen_once_it_waits(seconds):
        monkeypatch.setattr(time, "sleep", sleep)
        server = socket.socket(type=kind)
        server.bind(address)
        server.settimeout(30)
        if protocol == "tcp":
            server.listen()
        threading.Thread(target=receive, args=[server], daemon=True).start()

    (path := tmp_path / "gaps.txt").write_text("1.5\n2.5\n")
    monkeypatch.setattr(time, "sleep", listen_once_it_waits)
    assert main(["send", str(path), f"--{protocol}", "{}:{}".format(*address)]) == 0
    assert wait_for(lambda: received, timeout=5) == [b"gaps gap 1.5 2.5\n"]
