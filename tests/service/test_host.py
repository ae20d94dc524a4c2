"""What a Kafka worker and the state folder ask of the engine's host, with no process around it."""

import asyncio
import threading
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.drift_streams import DAY, daily_cycle
from streamfit.ingest.lines import parse_lines
from streamfit.service import daemon
from streamfit.service.checkpoints import Checkpoints
from streamfit.service.config.file import load_config
from streamfit.service.host import Host
from streamfit.store.database import Database
from support.daemon import ANY_PORT
from support.engines import Rig, lines

PARTITION = "traffic:0"


async def document(host, name):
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
        await worker.restore(PARTITION, stored)
        await worker.feed(parse_lines(b"".join(records[first:end])), PARTITION)
        stored = {k: v for k, v in (stored | await worker.snapshot(PARTITION)).items() if v}
        await worker.feed(parse_lines(b"".join(records[end : end + 2])), PARTITION)
    wanted, found = await document(calm, "s"), await document(worker, "s")
    assert rigs[0].stream("s").online.drift.level.is_mature
    assert (
        wanted["drift"]["events"] and len(wanted["drift"]["events"] + wanted["drift"]["spikes"]) > 1
    )
    assert found["drift"] == wanted["drift"]


async def test_what_a_cancelled_checkpoint_took_is_in_the_next(tmp_path):
    host = Host(Rig().engine)
    checkpoints, loop = Checkpoints(host, tmp_path), asyncio.get_running_loop()
    await host.feed(parse_lines(b"a gap 1 2\nb gap 3\n"))
    take, cancelled = host.persistence.take, threading.Event()

    def take_and_be_cancelled(*arguments):
        host.persistence.take = take
        loop.call_soon_threadsafe(lambda: (writing.cancel(), cancelled.set()))
        cancelled.wait(60)
        return take(*arguments)

    host.persistence.take = take_and_be_cancelled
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
