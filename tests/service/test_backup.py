"""`streamfit backup`, against real daemons."""

import http.server
import io
import shutil
import signal
import tarfile
import threading

import numpy as np
import pytest

from streamfit.cli.main import main
from support.daemon import ANY_PORT, Daemon, wait_for
from support.engines import Rig, lines, online_part

ADMIN = "http.admin = true"
GAPS = np.random.default_rng(3).exponential(size=9000)
NAMES = [f"s{i}" for i in range(40)]


def start(folder, config=ADMIN, **options):
    state = ("--state", folder) if folder else ()
    return Daemon("--tcp", ANY_PORT, *state, config=config, **options)


def send(daemon, first, end):
    daemon.send(b"".join(lines(name, "gap", GAPS[first:end]) for name in NAMES))
    daemon.wait_for_samples(NAMES[-1], end)


def assert_holds(folder, samples):
    wanted = online_part(Rig().feed(lines("s0", "gap", GAPS[:samples])).document("s0"))
    with start(folder) as daemon:
        assert [daemon.document(name)["samples"] for name in NAMES] == [samples] * len(NAMES)
        assert online_part(daemon.document("s0")) == wanted
        assert "ERROR" not in daemon.log


@pytest.mark.parametrize("state", ["state", None])
def test_a_backup_has_every_sample_so_far_with_or_without_a_state_folder(state, tmp_path, capsys):
    with start(state and tmp_path / state) as daemon:
        send(daemon, 0, 3000)
        assert main(["backup", str(tmp_path / "a/copy"), "--url", daemon.url]) == 0
    assert capsys.readouterr() == (f"stored 40 streams in {tmp_path / 'a/copy'}\n", "")
    assert [path.name for path in (tmp_path / "a/copy").iterdir()] == ["state.sqlite"]
    assert_holds(tmp_path / "a/copy", 3000)


def test_a_backup_that_is_copied_over_a_crashed_folder_opens_as_it_was_taken(tmp_path):
    with start(tmp_path / "state", env={"STREAMFIT_STATE_CHECKPOINT_EVERY": "0.05"}) as daemon:
        send(daemon, 0, 3000)
        assert main(["backup", str(tmp_path / "copy"), "--url", daemon.url]) == 0
        send(daemon, 3000, 3100)
        wait_for((tmp_path / "state/state.sqlite-wal").read_bytes)
        daemon.stop(signal.SIGKILL)
    shutil.copytree(tmp_path / "copy", tmp_path / "state", dirs_exist_ok=True)
    assert_holds(tmp_path / "state", 3000)


def test_a_backup_needs_admin_and_its_token(tmp_path, capsys, monkeypatch):
    backup = ["backup", str(tmp_path / "copy"), "--url"]
    with start(None, None) as daemon:
        assert main([*backup, daemon.url]) == 2
        assert "set admin = true" in capsys.readouterr().err
    with start(None, f"{ADMIN}\nhttp.admin_token = 'hush'") as daemon:
        assert main([*backup, daemon.url]) == 2
        assert "STREAMFIT_HTTP_ADMIN_TOKEN" in capsys.readouterr().err
        assert not (tmp_path / "copy").exists()
        monkeypatch.setenv("STREAMFIT_HTTP_ADMIN_TOKEN", "hush")
        assert main([*backup, daemon.url]) == 0
        assert "stored 0 streams" in capsys.readouterr().out
        assert main([*backup, daemon.url]) == 2
        assert "is not empty" in capsys.readouterr().err
    assert main([*backup[:1], str(tmp_path / "other"), "--url", daemon.url]) == 2
    assert "no answer" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["copy"]


def archive_of(name, data):
    with tarfile.open(fileobj=(buffer := io.BytesIO()), mode="w") as archive:
        (member := tarfile.TarInfo(name)).size = len(data)
        archive.addfile(member, io.BytesIO(data))
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (archive_of("state.sqlite", bytes(40_000))[:20_000], "cut short"),
        (archive_of("state.sqlite", b"no database" * 1000), "cannot be opened"),
        (archive_of("../state.sqlite", b""), "no such file"),
    ],
    ids=["cut", "damaged", "misplaced"],
)
def test_a_bad_answer_leaves_nothing_behind(body, message, tmp_path, capsys):
    class Answer(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            self.wfile.write(b"HTTP/1.0 200 OK\r\nContent-Type: application/x-tar\r\n\r\n" + body)

    with http.server.HTTPServer(("127.0.0.1", 0), Answer) as server:
        threading.Thread(target=server.handle_request, daemon=True).start()
        assert main(["backup", str(tmp_path), "--url", f"127.0.0.1:{server.server_port}"]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
