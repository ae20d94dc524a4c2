"""The state folder that release 0.2.0 left of a large fleet opens whole, and goes on."""

import contextlib
import json
import re
import sqlite3

import pytest

from support import fleet
from support.results import assert_same, read_result
from support.seeded_traffic import MINUTE


@pytest.fixture(scope="module")
def recorded():
    return read_result(fleet.FIXTURE / "answers.json.xz")


def released_records(folder):
    with contextlib.closing(sqlite3.connect(folder / "state.sqlite")) as database:
        return dict(database.execute("SELECT key, snapshot FROM snapshots"))


def json_part(record):
    return json.loads(record[20 : 20 + int.from_bytes(record[16:20], "little")])


def stored_values(folder):
    """Every value in the folder's database, whatever its tables are."""
    with contextlib.closing(sqlite3.connect(folder / "state.sqlite")) as database:
        tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall()
        rows = (row for (table,) in tables for row in database.execute(f'SELECT * FROM "{table}"'))
        return {value for row in rows for value in row}


def assert_nothing_was_refused(daemon):
    for counter in ("snapshots_unreadable", "state_resets", "rejected", "checkpoint_failures"):
        assert daemon.metric(f"streamfit_{counter}_total") == 0, counter


def test_the_fixture_has_every_kind_of_record(tmp_path):
    records = released_records(fleet.unpack("stopped", tmp_path))

    def members(key_pattern):
        parts = [json_part(records[key]) for key in records if re.fullmatch(key_pattern, key)]
        return {member for part in parts for member in part if part[member]}

    assert sum(" " not in key for key in records) > 400
    assert {"parts", "fitted", "labels", "bookmark", "last_event"} <= members(r"\S+")
    of_additions = {"columns", "received", "fitted", "excused", "waiting", "last_event", "bookmark"}
    assert of_additions | {"pace", "refit"} <= members(r"\S+ \+\d{3}")
    assert "columns" in members(r" \S+")  # drafts
    assert "columns" in members(r"\S+ \S+ early")
    assert "parts" in members(r"\S+ kept-\w+")


def test_a_stopped_fleet_opens_whole_goes_on_and_opens_again(recorded, tmp_path):
    folder = fleet.unpack("stopped", tmp_path)
    set_aside = {record for key, record in released_records(folder).items() if " kept-" in key}
    with fleet.opened(folder, polled_until=fleet.SECOND_RUN) as (daemon, prometheus):
        assert_same(recorded["opened"], fleet.answers_at_the_start(daemon))
        assert fleet.first_time_read(prometheus) == recorded["first time read"]
        counts = fleet.go_on(daemon, prometheus, recorded["opened"])
        assert {name: daemon.document(name)["samples"] for name in counts} == counts
        assert_same(recorded["continued"], fleet.answers_later(daemon))
        assert_nothing_was_refused(daemon)
        assert daemon.stop() == 0
    assert set_aside <= stored_values(folder)
    later = fleet.OPENED + 20 * MINUTE
    with fleet.opened(folder, polled_until=fleet.OPENED, date=later) as (daemon, _):
        assert_same(recorded["continued"], fleet.answers_later(daemon))
        assert_nothing_was_refused(daemon)


def test_a_killed_daemon_opens_from_its_write_ahead_log(recorded, tmp_path):
    folder = fleet.unpack("killed", tmp_path)
    sizes = {path.name: path.stat().st_size for path in folder.iterdir()}
    assert sizes["state.sqlite"] == 4096 < sizes["state.sqlite-wal"]  # all is in the log
    with fleet.opened(folder, polled_until=fleet.FIRST_RUN) as (daemon, _):
        assert_same(recorded["killed"], fleet.answers_at_the_start(daemon))
        assert_nothing_was_refused(daemon)
