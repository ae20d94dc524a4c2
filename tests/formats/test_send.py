import contextlib
import os
import pty
import socket
import subprocess
import sys
import threading

import numpy as np
import pytest

from streamfit.cli import send as send_command
from streamfit.cli.main import main
from streamfit.cli.pacing import Pacer
from streamfit.cli.progress import Progress
from streamfit.ingest.lines import parse_lines
from support.certificates import Certificates
from support.daemon import COLD_START, Daemon, wait_for
from support.needs import program

GAPS = np.random.default_rng(2).exponential(size=30_000).tolist()


class Receiver:
    """Keeps what arrives over TCP, one connection after another."""

    def __init__(self):
        self._server = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._server.getsockname()[1]}"
        self.data = b""
        self.connections = 0
        self._open = True
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def _serve(self):
        while self._open:
            with contextlib.suppress(OSError), self._server.accept()[0] as connection:
                self.connections += 1
                while chunk := connection.recv(1 << 16):
                    self.data += chunk

    def close(self):
        self._open = False
        with self._server:
            self._server.shutdown(socket.SHUT_RDWR)
            self._thread.join(10)  # or it could accept on the next receiver's reused descriptor


@pytest.fixture
def receiver():
    with contextlib.closing(Receiver()) as receiver:
        yield receiver


@pytest.fixture
def gaps(tmp_path):
    path = tmp_path / "gaps.txt"
    path.write_text("".join(f"{gap!r}\n" for gap in GAPS))
    return str(path)


def values(data):
    batch = parse_lines(data)
    assert not batch.rejected
    return {(s.stream, s.kind): s.values.tolist() for s in batch.samples}


def test_every_value_has_arrived_exactly_when_send_returns(receiver, gaps, capsys):
    assert main(["send", gaps, "--tcp", receiver.address]) == 0
    assert values(receiver.data) == {("gaps", "gap"): GAPS}
    output = capsys.readouterr()
    assert (output.out, "sent 30,000 values of stream gaps" in output.err) == ("", True)


def test_a_newest_first_table_is_sent_oldest_first(receiver, tmp_path):
    (tmp_path / "up.csv").write_text("time;bits\n1706702460;2,5\n1706702400;1,5\n")
    main(["send", str(tmp_path / "up.csv"), "--kind", "rate", "--tcp", receiver.address])
    (samples,) = parse_lines(receiver.data).samples
    assert (samples.values.tolist(), samples.at.tolist()) == ([1.5, 2.5], [1706702400, 1706702460])


def test_datagrams_hold_whole_lines_and_fit_in_a_frame(tmp_path):
    (tmp_path / "g").write_text("".join(f"{gap!r}\n" for gap in GAPS[:500]))
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind(("127.0.0.1", 0))
        server.settimeout(10)
        main(["send", str(tmp_path / "g"), "--udp", f"127.0.0.1:{server.getsockname()[1]}"])
        found = []
        while len(found) < 500:
            datagram = server.recv(1 << 16)
            assert len(datagram) <= 1400
            found += values(datagram)["g", "gap"]
    assert found == GAPS[:500]


def test_kafka_records_are_keyed_by_stream(kafka, topic, tmp_path):
    (tmp_path / "lines").write_text("a gap 1\nb rate 2\na gap 3\n")
    assert (
        main(["send", str(tmp_path / "lines"), "--kafka", kafka.bootstrap, "--topic", topic]) == 0
    )
    found = {record.key: values(record.value) for record in kafka.read(topic)}
    assert found == {b"a": {("a", "gap"): [1, 3]}, b"b": {("b", "rate"): [2]}}


def test_tls_delivers_to_a_trusted_receiver_and_says_why_it_will_not(gaps, tmp_path, capsys):
    program("openssl")
    files = Certificates(tmp_path)
    tls = f"certificate = '{files.server}', key = '{files.server_key}', client_ca = '{files.ca}'"
    config = f"[[sources]]\ntype = 'tcp'\naddress = '127.0.0.1:0'\ntls = {{ {tls} }}"
    with Daemon(config=config) as daemon:
        command = ["send", gaps, "--tcp", "{}:{}".format(*daemon.tcp)]
        assert main([*command, "--tls"]) == 2
        assert "not trusted" in capsys.readouterr().err
        assert main(command) == main([*command, "--tls-ca", files.ca]) == 2
        ours = ["--tls-certificate", files.client, "--tls-key", files.client_key]
        assert main([*command, "--tls-ca", files.ca, *ours]) == 0
        daemon.wait_for_samples("gaps", len(GAPS))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--tcp {closed}", "nothing listens there"),
        ("--tcp nonsense", "not an address"),
        ("--tcp {closed} --udp {closed}", "not allowed with"),
        ("--kafka {closed}", "--topic"),
        ("--udp {closed} --tls", "no TLS"),
        ("--tcp {closed} --speed 0", "above 0"),
        ("--tcp {closed} --tls-ca absent.pem", "cannot use absent.pem"),
    ],
)
def test_a_mistake_gets_one_line_and_status_2(gaps, capsys, monkeypatch, flags, message):
    monkeypatch.setattr(send_command, "_START_SECONDS", 0.2)
    with socket.socket() as unlistening:
        unlistening.bind(("127.0.0.1", 0))
        flags = flags.format(closed=f"127.0.0.1:{unlistening.getsockname()[1]}")
        assert main(["send", gaps, *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line


def test_a_connection_that_sat_idle_is_opened_again(receiver, gaps, monkeypatch):
    monkeypatch.setattr(send_command, "_IDLE_SECONDS", -1)
    assert main(["send", gaps, "--tcp", receiver.address]) == 0
    assert receiver.connections > 1
    assert values(receiver.data) == {("gaps", "gap"): GAPS}


PCAP_START = bytes.fromhex("d4c3b2a1 0200 0400 00000000 00000000 ffff0000 01000000")
LIVE = {
    "log": (b"", b'a - - [31/Jan/2024:12:00:00 +0000] "GET / HTTP/1.1" 200 5\n', []),
    "table": (b"time,value\n", b"2024-01-31 12:00,5\n", ["--kind", "rate"]),
    "capture": (PCAP_START, bytes.fromhex("4036ba65 00000000 0e000000 3c000000") + bytes(14), []),
}


@pytest.mark.parametrize("name", LIVE)
def test_a_pipe_that_stays_open_delivers_each_record_as_it_comes(receiver, name):
    start, record, flags = LIVE[name]
    command = [sys.executable, "-m", "streamfit", "send", "-", "--tcp", receiver.address, *flags]
    with subprocess.Popen(command, stdin=subprocess.PIPE, bufsize=0) as process:
        process.stdin.write(start)
        wait_for(lambda: receiver.connections)
        for count in (1, 2):
            process.stdin.write(record + record[:7] if count == 1 else record[7:])
            wait_for(lambda n=count: receiver.data.count(b"\n") == n, COLD_START)
    assert process.returncode == 0
    assert [len(found) for found in values(receiver.data).values()] == [2]


def test_speed_releases_each_sample_at_its_time_across_streams_and_batches():
    now = [0.0]
    pacer = Pacer(2, lambda: now[0], lambda seconds: now.append(now.pop() + seconds))
    batches = [b"t time 100 104\nr rate 7 at=102\ng gap 6\nd duration 9", b"g gap 2\nt time 110 90"]
    released = [
        (now[0], samples.stream, len(samples.values))
        for data in batches
        for piece in pacer.release(parse_lines(data))
        for samples in piece
    ]
    assert released == [
        *((0, "t", 1), (0, "d", 1), (1, "r", 1), (2, "t", 1), (3, "g", 1)),
        *((4, "g", 1), (5, "t", 2)),
    ]
    assert pacer.untimed == {"d"}


def test_progress_is_drawn_only_on_a_terminal_and_is_wiped(monkeypatch, capsys):
    with Progress(delay=0) as progress:
        progress.tick("reading", 0.5)
    assert capsys.readouterr().err == ""
    screen, terminal = pty.openpty()
    with open(screen, "rb"), open(terminal, "w") as stderr:
        monkeypatch.setattr(sys, "stderr", stderr)
        with Progress(delay=0) as progress:
            progress.tick("reading", 0.5)
        shown = b""
        while not shown.endswith(b"\r\x1b[K"):
            shown += os.read(screen, 1000)
    assert b"50% reading" in shown
