"""The write-ahead log of the state folder: its size, and whose it is."""

import resource
import shutil

import numpy as np
import pytest

from streamfit.store.database import Database

LOG = "state.sqlite-wal"


def records(rng, count=40, size=25_000):
    return {f"s{i}": rng.bytes(size) for i in range(count)}


def crashed(database, folder):
    """A copy of its files, as a kill would leave them."""
    return shutil.copytree(database.directory, folder)


def contents(folder):
    database = Database(folder)
    try:
        return dict(database.read()), database.damaged
    finally:
        database.close()


def test_the_log_stays_in_proportion_to_the_state(tmp_path):
    database, rng, largest = Database(tmp_path), np.random.default_rng(0), 0
    for _ in range(40):
        database.write(latest := records(rng))
        largest = max(largest, sum(path.stat().st_size for path in tmp_path.iterdir()))
    database.close()
    assert largest < 4 * sum(map(len, latest.values()))
    assert contents(tmp_path) == (latest, False)


def test_a_write_that_finds_no_room_empties_the_log_and_succeeds(tmp_path):
    database, rng = Database(tmp_path), np.random.default_rng(0)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (400_000, limits[1]))
    try:
        for _ in range(20):
            database.write(latest := records(rng, 4))
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    database.close()
    assert contents(tmp_path) == (latest, False)


@pytest.mark.parametrize("count", [1, 15, 40])
def test_a_crash_keeps_its_own_log_however_often_that_was_emptied(tmp_path, count):
    database, rng = Database(tmp_path / "live"), np.random.default_rng(0)
    for turn in range(12):
        database.write(latest := records(rng, count))
        folder = crashed(database, tmp_path / str(turn))
        assert contents(folder) == (latest, False)
        assert not list(folder.glob("*.kept-*"))
    database.close()


def test_a_crash_while_the_log_is_copied_into_the_database_loses_nothing(tmp_path):
    database, rng = Database(tmp_path / "live"), np.random.default_rng(0)
    database.write(latest := records(rng, 10))
    folder = crashed(database, tmp_path / "crashed")
    database.close()
    with (folder / "state.sqlite").open("r+b") as file:
        file.write((tmp_path / "live/state.sqlite").read_bytes()[:40_960])
    assert contents(folder) == (latest, False)


def test_a_first_page_that_a_crash_has_torn_is_mended_from_the_log(tmp_path):
    database = Database(tmp_path / "live")
    database.write(latest := records(np.random.default_rng(0), 10))
    folder = crashed(database, tmp_path / "crashed")
    database.close()
    with (folder / "state.sqlite").open("r+b") as file:
        file.write(bytes(512))
    assert contents(folder) == (latest, False)


def test_an_old_copy_over_a_crashed_folder_opens_as_it_was(tmp_path, caplog):
    live, rng = tmp_path / "live", np.random.default_rng(0)
    old = records(rng)
    for written in old, records(rng, 60), records(rng, 50):
        database = Database(live)
        database.write(written)
        database.close()
        if written is old:
            shutil.copy(live / "state.sqlite", tmp_path / "copy")
    database = Database(live)
    database.write(records(rng, 20))
    folder = crashed(database, tmp_path / "crashed")
    database.close()
    shutil.copy(tmp_path / "copy", folder / "state.sqlite")
    assert contents(folder) == (old, False)
    (kept,) = folder.glob(f"{LOG}.kept-*")
    assert str(kept) in caplog.text


def test_a_frozen_database_is_as_it_was_while_writes_go_on(tmp_path):
    database, rng = Database(tmp_path / "live"), np.random.default_rng(0)
    database.write(first := records(rng))
    size = database.freeze()
    for _ in range(5):
        database.write(latest := records(rng))
    (tmp_path / "copy").mkdir()
    (tmp_path / "copy/state.sqlite").write_bytes(database.read_frozen(0, size))
    assert contents(crashed(database, tmp_path / "crashed")) == (latest, False)
    database.thaw()
    with pytest.raises(OSError, match="had to be changed"):
        database.read_frozen(0, size)
    database.close()
    assert contents(tmp_path / "copy") == (first, False)
