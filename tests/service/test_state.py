"""The state folder, with real processes."""

import resource
import signal
import socket
import sqlite3
import threading

import numpy as np
import pytest

from streamfit.errors import InputError
from streamfit.store.database import Database
from support.daemon import ANY_PORT, Daemon, wait_for
from support.engines import Rig, lines, online_part

GAPS = np.random.default_rng(3).exponential(size=60_000) * np.repeat([1, 3], 30_000)
OFTEN = {"STREAMFIT_STATE_CHECKPOINT_EVERY": "0.05"}


def start(folder, **options):
    return Daemon("--tcp", ANY_PORT, "--state", folder, **options)


def wait_for_checkpoint(daemon):
    """Until one has both begun and ended since this call."""
    for _ in range(2):
        last = daemon.metric("streamfit_checkpoint_timestamp_seconds")
        wait_for(lambda: daemon.metric("streamfit_checkpoint_timestamp_seconds") != last)  # noqa: B023


def test_a_stop_loses_nothing_and_continuing_equals_never_stopping(tmp_path):
    for piece, sig in ((GAPS[:30_100], signal.SIGTERM), (GAPS[30_100:45_000], signal.SIGINT)):
        with start(tmp_path) as daemon:
            daemon.send(lines("s", "gap", piece))
            assert daemon.stop(sig) == 0
    with start(tmp_path) as daemon:
        daemon.send(lines("s", "gap", GAPS[45_000:]))
        document = daemon.wait_for_samples("s", len(GAPS))
    assert online_part(document) == online_part(Rig().feed(lines("s", "gap", GAPS)).document("s"))


def test_a_stop_stores_derived_streams_up_to_their_last_interval(tmp_path):
    config = "defaults.arrival_rate.interval = 1"
    for _ in range(2):
        with start(tmp_path, config=config) as daemon:
            daemon.send(b"s gap" + b" 0.5" * 2000)
            assert daemon.stop() == 0
    with start(tmp_path, config=config) as daemon:
        assert daemon.document("s.rate")["samples"] == pytest.approx(2000, abs=2)


def test_a_kill_amid_constant_checkpoints_leaves_a_true_earlier_state(tmp_path):
    names = [f"s{i}" for i in range(50)]

    def keep_sending(address):
        try:
            with socket.create_connection(address) as connection:
                for piece in np.split(GAPS[5000:], 550):
                    connection.sendall(b"".join(lines(name, "gap", piece) for name in names))
        except OSError:
            return

    with start(tmp_path, env=OFTEN) as daemon:
        daemon.send(b"".join(lines(name, "gap", GAPS[:5000]) for name in names))
        daemon.wait_for_samples(names[-1], 5000)
        sender = threading.Thread(target=keep_sending, args=[daemon.tcp])
        sender.start()
        wait_for_checkpoint(daemon)
        daemon.stop(signal.SIGKILL)
        sender.join()
    with start(tmp_path) as daemon:
        for name in names[::10]:
            document = daemon.document(name)
            assert document["samples"] >= 5000
            replayed = Rig().feed(lines(name, "gap", GAPS[: document["samples"]]))
            assert online_part(document) == online_part(replayed.document(name))


@pytest.mark.skipif(not hasattr(resource, "prlimit"), reason="needs Linux's prlimit")
def test_a_full_disk_does_not_stop_ingestion_and_is_made_good(tmp_path):
    with start(tmp_path, env=OFTEN) as daemon:
        unlimited = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (20_000, unlimited[1]))
        daemon.send(lines("s", "gap", GAPS[:20_000]))
        wait_for(lambda: daemon.metric("streamfit_checkpoint_failures_total"))
        daemon.send(lines("s", "gap", GAPS[:100]))
        daemon.wait_for_samples("s", 20_100)
        resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, unlimited)
        wait_for_checkpoint(daemon)
        daemon.stop(signal.SIGKILL)
    with start(tmp_path) as daemon:
        assert daemon.document("s")["samples"] == 20_100


def test_a_second_user_of_the_folder_is_refused_until_the_first_has_gone(tmp_path):
    first = Database(tmp_path)
    with pytest.raises(InputError, match="another streamfit"):
        Database(tmp_path)
    first.close()
    Database(tmp_path).close()


def overwrite(path):
    path.write_bytes(b"not a database" * 1000)


def upgrade(path):
    connection = sqlite3.connect(path)
    connection.execute("PRAGMA user_version = 99")
    connection.close()


@pytest.mark.parametrize("damage", [overwrite, upgrade])
def test_a_corrupt_or_newer_database_is_kept_and_reported(tmp_path, damage, caplog):
    store = Database(tmp_path)
    store.write({"a": b"1", "b": b"2"})
    store.write({"a": None})
    assert list(store.read()) == [("b", b"2")]
    store.close()
    damage(tmp_path / "state.sqlite")
    damaged = (tmp_path / "state.sqlite").read_bytes()
    store = Database(tmp_path)
    assert list(store.read()) == []
    store.write({"c": b"3"})
    store.close()
    (kept,) = tmp_path.glob("*.kept-*")
    assert kept.read_bytes() == damaged
    assert str(kept) in caplog.text
