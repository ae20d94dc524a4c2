"""What a Kafka worker and the state folder ask of the engine's host, with no process around it."""

import asyncio
import gc
import threading
import tracemalloc
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.drift_streams import DAY, daily_cycle
from streamfit.config.streams import StreamSettings
from streamfit.engine.engine import Engine
from streamfit.ingest.lines import parse_lines
from streamfit.service import daemon
from streamfit.service.checkpoints import Checkpoints
from streamfit.service.config.file import load_config
from streamfit.service.host import Host
from streamfit.service.sources.kafka_partitions import Partitions
from streamfit.store.database import Database
from support.daemon import ANY_PORT
from support.engines import Rig, lines

PARTITION = "traffic:0"


async def document(host, name):
    await host.catch_up()
    return await host.call(lambda: host.engine.document(host.engine.streams.shown[name]))


def rates_with_a_spike_and_a_surge():
    """Lines, and those before which the partition moves: ahead of, inside and after each event."""
    at = 1.7e9 + np.arange(0, 7 * DAY, 300)
    values = daily_cycle(at) * np.random.default_rng(0).lognormal(0, 0.05, at.size)
    values[1500] *= 6
    values[1800:1840] *= 3
    records = [f"s rate {x} at={t}\n".encode() for x, t in zip(values, at, strict=True)]
    return records, [700, 1500, 1501, 1799, 1801, 1803, 1805, 1820, 1841, 1845]


def arrivals_that_stop_and_then_triple():
    rng, counts = np.random.default_rng(0), [150] * 1000 + [0] * 6 + [150] * 94 + [450] * 24
    times = (300 * (i + np.sort(rng.random(rng.poisson(n)))) for i, n in enumerate(counts))
    records = [lines("s", "time", 1.7e9 + part) for part in times]
    return records, [500, 999, 1003, 1007, 1100, 1101, 1102, 1104, 1110]


@pytest.mark.parametrize(
    "traffic", [rates_with_a_spike_and_a_surge, arrivals_that_stop_and_then_triple]
)
async def test_moves_between_workers_change_no_event_of_a_mature_clock(traffic):
    """Each worker reads some records that it never stores, and their wall clocks disagree."""
    (records, moves), rigs, stored = traffic(), [Rig(), Rig(), Rig()], {}
    rigs[1].now += 3600
    calm, *workers = (Host(rig.engine) for rig in rigs)
    await calm.feed(parse_lines(b"".join(records)), PARTITION)
    for turn, (first, end) in enumerate(pairwise([0, *moves, len(records)])):
        worker = workers[turn % 2]
        partitions = Partitions(worker, None)
        await partitions.restore(PARTITION, stored)
        await worker.feed(parse_lines(b"".join(records[first:end])), PARTITION)
        stored = {k: v for k, v in (stored | await partitions.snapshot(PARTITION)).items() if v}
        await worker.feed(parse_lines(b"".join(records[end : end + 2])), PARTITION)
    wanted, found = await document(calm, "s"), await document(worker, "s")
    assert rigs[0].stream("s").hot.drift.level.is_mature
    assert (
        wanted["drift"]["events"] and len(wanted["drift"]["events"] + wanted["drift"]["spikes"]) > 1
    )
    assert found["drift"] == wanted["drift"]


async def test_what_a_cancelled_checkpoint_took_is_in_the_next(tmp_path):
    rig = Rig(database=Database(tmp_path))
    host, store = Host(rig.engine, rig.folder), rig.folder.store
    checkpoints, loop = Checkpoints(host, rig.folder), asyncio.get_running_loop()
    await host.feed(parse_lines(b"a gap 1 2\nb gap 3\n"))
    take, cancelled = store.take, threading.Event()

    def take_and_be_cancelled(*arguments):
        store.take = take
        loop.call_soon_threadsafe(lambda: (writing.cancel(), cancelled.set()))
        cancelled.wait(60)
        return take(*arguments)

    store.take = take_and_be_cancelled
    writing = asyncio.create_task(checkpoints.write())
    with pytest.raises(asyncio.CancelledError):
        await writing
    assert await checkpoints.write()
    await checkpoints.close()
    store = Database(tmp_path)
    again = Rig().restore(dict(store.read()))
    store.close()
    assert {s.name: s.samples for s in again.engine.streams if s.kind == "gap"} == {"a": 2, "b": 1}


async def test_nothing_expires_during_a_restore_and_the_grace_counts_from_its_end(monkeypatch):
    rig = Rig()
    monkeypatch.setattr(daemon, "configure_logging", lambda _: None)
    monkeypatch.setattr(daemon, "Engine", lambda *_, **__: rig.engine)
    config = load_config(None, {"tcp": ANY_PORT}, {"STREAMFIT_LIMITS_EXPIRE_AFTER": "5m"})
    service = daemon.Daemon(config, lambda: config)

    async def streams_left(seconds_later):
        rig.now += seconds_later
        service._expiry._started -= seconds_later
        await service._expiry.make_round()
        return len(rig.engine.streams)

    rig.feed(b"s rate 1\n")
    service.host.restored.clear()
    assert await streams_left(3600) == 1
    service.host.restored.set()
    assert [await streams_left(200), await streams_left(200)] == [1, 0]


async def test_without_a_state_folder_nothing_remains_of_streams_that_expired():
    host = Host(engine := Engine(lambda name: StreamSettings(models=())))

    def come_and_go(first):
        engine.feed(parse_lines(b"".join(b"pod%d rate 1\n" % (first + i) for i in range(1000))))
        for stream in engine.streams:
            engine.catch_up(stream)
            engine.forget(stream, for_good=True)
        gc.collect()
        return tracemalloc.get_traced_memory()[0]

    await host.call(come_and_go, 0)
    tracemalloc.start()
    try:
        sizes = [await host.call(come_and_go, 1000 * turn) for turn in range(1, 5)]
    finally:
        tracemalloc.stop()
    assert sizes[-1] - sizes[1] < 20_000
