"""A large fleet is served while it is read back from the state folder."""

import asyncio
import contextlib
import time

import pytest

from streamfit.config.limits import EngineLimits
from streamfit.engine.records import Reset
from streamfit.ingest.lines import parse_lines
from streamfit.service import checkpoints as checkpoints_module
from streamfit.service.checkpoints import Checkpoints
from streamfit.service.host import Host
from streamfit.store import folder as folder_module
from streamfit.store.database import Database
from support.engines import Rig

NAMES = [f"s{i:03d}" for i in range(300)]


def first_minutes():
    return Rig().feed(
        "".join(f"{n} rate {t} at={60 * t}\n" for t in (1, 2) for n in NAMES).encode()
    )


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints_module, "_WORTH_AN_OVERVIEW", 100)
    store = Database(tmp_path)
    store.write(first_minutes().save())
    store.close()
    return tmp_path


@contextlib.asynccontextmanager
async def half_restored(folder, now=None):
    rig = Rig(database=Database(folder))
    rig.now = now or rig.now
    host = Host(rig.engine, rig.folder)
    checkpoints = Checkpoints(host, rig.folder)
    await checkpoints.begin_recovery()
    await checkpoints.restore(until=lambda: True)
    assert "s299" in host.engine.streams.unrestored and not host.restored.is_set()
    yield host, checkpoints
    await checkpoints.close()


async def document(host, name):
    stream = await host.call(host.engine.find, name)
    await host.catch_up()
    return await host.call(host.engine.document, stream)


def keys_of(folder, name):
    with contextlib.closing(Database(folder)) as store:
        return list(store.read_stream(name))


async def test_samples_that_come_before_their_stream_count_once_through_any_stops(folder):
    straight = first_minutes()
    for minute in (3, 4, 5):
        straight.now, line = 60.0 * minute, b"s299 rate %d\n" % minute
        straight.feed(line)
        async with half_restored(folder, straight.now) as (host, checkpoints):
            await host.feed(parse_lines(line))
            assert "s299" in host.engine.streams.unrestored
            assert await checkpoints.write()
            if minute == 4:  # and then a crash
                await checkpoints.restore()
    for _ in range(2):
        async with half_restored(folder) as (host, checkpoints):
            await checkpoints.restore()
            assert host.restored.is_set() and len(host.engine.streams) == len(NAMES)
            assert host.engine.streams.shown["s298"].cold is None
            ours, theirs = await document(host, "s299"), straight.document("s299")
            assert ours["samples"] == 5
            assert (ours["summary"], ours["forecast"]) == (theirs["summary"], theirs["forecast"])
            assert await checkpoints.write()
    assert not [key for key in keys_of(folder, "s299") if "early" in key]


async def test_a_failed_write_keeps_deferred_samples_and_does_not_bring_back_those_taken(folder):
    async with half_restored(folder) as (host, checkpoints):
        await host.feed(parse_lines(b"s298 rate 3 at=180\ns299 rate 3 at=180\n"))
        failed = {}
        for name in await host.begin_checkpoint(""):
            failed |= await host.call(host.stores.take, "", name)
        await host.call(host.engine.restore, "s298")
        await host.call(checkpoints._folder.store.put_back, failed)
        assert await checkpoints.write()
    async with half_restored(folder) as (host, _):
        assert [(await document(host, name))["samples"] for name in NAMES[-3:]] == [2, 3, 3]


async def test_stored_streams_count_against_the_limit_and_deferred_samples_are_bounded(
    folder, monkeypatch
):
    monkeypatch.setattr(folder_module, "_MOST_DEFERRED_BYTES", 1000)
    async with half_restored(folder) as (host, _):
        engine = host.engine
        engine.limits = EngineLimits(streams=len(NAMES))
        await host.feed(parse_lines(b"new rate 1\ns298 gap 1\ns299 rate" + b" 1" * 200))
        assert "s298" in engine.streams.unrestored and "s299" not in engine.streams.unrestored
        assert (await document(host, "s298"))["samples"] == 2
        assert engine.rejections.counts() == {"too_many_streams": 1, "wrong_kind": 1}


async def test_the_last_metrics_stand_in_for_streams_that_are_not_back(folder, caplog):
    async with half_restored(folder) as (host, checkpoints):
        assert len(await host.rows()) == len(host.engine.streams) < len(NAMES)
        await checkpoints.restore()
        await host.publish()
        before = {row.status.stream: row for row in await host.rows()}
        await checkpoints.write_overview()
    async with half_restored(folder) as (host, checkpoints):
        assert {row.status.stream: row for row in await host.rows()} == before
        await checkpoints.restore()
        assert not host.outputs.unpublished()
        assert {row.status.stream: row for row in await host.rows()} == before
    (folder / "overview").write_bytes((folder / "overview").read_bytes()[:-9])
    async with half_restored(folder) as (host, checkpoints):
        assert "cannot read" in caplog.text
        await checkpoints.restore()
        assert len(await host.rows()) == len(NAMES)


def failing(select, names):
    def attempt(condition, name):
        if name in names:
            raise OSError("disk I/O error")
        return select(condition, name)

    return attempt


async def test_a_stream_that_cannot_be_read_just_now_costs_the_others_nothing(folder, monkeypatch):
    monkeypatch.setattr(folder_module, "_MOST_DEFERRED_BYTES", 0)
    async with half_restored(folder) as (host, checkpoints):
        store, engine = checkpoints.database, host.engine
        with monkeypatch.context() as disk:
            disk.setattr(store, "_select", failing(store._select, ("s000", "s298")))
            await host.feed(
                parse_lines(b"s000 rate 3 at=180\ns298 rate 3 at=180\ns299 rate 3 at=180")
            )
            await host.call(engine.streams.shown["s000"].apply, Reset("a test"))
            assert not await checkpoints.write()
            assert await host.begin_checkpoint("") == ["s000"]
            with pytest.raises(OSError, match="I/O"):
                await checkpoints.restore()
        await checkpoints.restore()
        assert await checkpoints.write()
    async with half_restored(folder) as (host, _):
        for name in "s000", "s298", "s299":
            assert (await document(host, name))["summary"]["window"] == 3


async def test_deferred_samples_are_written_again_after_damage(folder):
    async with half_restored(folder) as (host, checkpoints):
        await host.feed(parse_lines(b"s299 rate 3 at=180\n"))
        assert await checkpoints.write()
        store = checkpoints.database
        store.write({key: None for key in store.read_stream("s299") if "early" in key})
        store.damaged = True
        assert await checkpoints.write()
    async with half_restored(folder) as (host, _):
        assert (await document(host, "s299"))["samples"] == 3


def fail_once(database, before=lambda: None):
    def write(changes):
        del database.write
        before()
        raise OSError("disk I/O error")

    database.write = write


async def test_a_checkpoint_stores_what_another_has_taken_and_fails_to_write(folder):
    """A backup's checkpoint runs beside the regular one."""
    async with half_restored(folder) as (host, checkpoints):
        loop, writing = asyncio.get_running_loop(), asyncio.Event()

        def linger():
            loop.call_soon_threadsafe(writing.set)
            time.sleep(0.3)

        fail_once(checkpoints.database, linger)
        await host.feed(parse_lines(b"new rate 1\n"))
        regular = asyncio.create_task(checkpoints.write())
        await writing.wait()
        assert await checkpoints.write()
        assert checkpoints.database.read_one("new")
        assert not await regular


async def test_a_failed_write_of_one_stream_counts_as_a_failed_checkpoint(folder):
    async with half_restored(folder) as (host, checkpoints):
        await host.call(host.engine.touch, host.engine.streams.shown["s000"])
        fail_once(checkpoints.database)
        assert not await checkpoints.write_streams(["s000"])
        assert host.checkpoint_failures == 1
