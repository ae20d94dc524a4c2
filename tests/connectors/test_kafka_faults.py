"""Clusters with quotas and limits, and logs that change under the reader."""

import asyncio
import contextlib
import random
import struct
import time
from dataclasses import replace
from pathlib import Path

import aiokafka.client
import pytest
from aiokafka import TopicPartition

from streamfit.store import codec
from streamfit_connectors.kafka import messages, topics
from streamfit_connectors.kafka.brokers import Brokers
from support.connectors import until, working

pytestmark = pytest.mark.usefixtures("short_waits")


def letters(partition, text):
    return [(partition, b"s%d" % partition, letter.encode()) for letter in text]


async def test_a_fetch_quota_slows_the_input_and_the_restore_and_stops_neither(kafka, topic):
    kafka.create(topic)
    kafka.limit_fetching(topic, 600_000)
    values = [random.Random(i).randbytes(50_000) for i in range(28)]
    kafka.produce(topic, [(0, b"%d" % i, v) for i, v in enumerate(values)], max_batch_size=60_000)
    sent = {str(i): value for i, value in enumerate(values)}
    began = time.monotonic()
    for _ in ("from the input", "from the state"):
        async with working(kafka.bootstrap, topic, client_id=topic) as worker:
            await until(lambda: worker.streams == sent)
            assert worker.restores == {f"{topic}:0": 1}
    assert time.monotonic() - began > 2  # 2.8 MB, of which the first 1.2 MB are free


def drop_last_batch(broker, topic, partition):
    (segment,) = (broker.data / f"{topic}-{partition}").glob("*.log")
    data, start = segment.read_bytes(), 0
    while (end := start + 12 + struct.unpack_from(">i", data, start + 8)[0]) < len(data):
        start = end
    segment.write_bytes(data[:start])


async def test_a_crash_is_waited_out_and_a_truncated_log_is_read_on_even_if_it_has_grown_since(
    kafka, broker, topic
):
    """Partitions 0 and 1 lose their last batch, and partition 2 nothing."""
    kafka.create(topic, 3)
    for text in ("abcde", "LOST"):
        kafka.produce(topic, [r for p in range(3) for r in letters(p, text)], linger_ms=200)
    read, output = dict.fromkeys(("s0", "s1", "s2"), b"abcdeLOST"), f"{topic}-out"
    async with working(kafka.bootstrap, f"{topic}-away", [topic]) as away:
        await until(lambda: away.streams == read)
    async with working(kafka.bootstrap, topic, output_topic=output) as present:
        await until(lambda: kafka.committed(topic) == {(topic, p): 9 for p in range(3)})
        broker.kill()
        for partition in (0, 1):
            drop_last_batch(broker, topic, partition)
        await until(lambda: not present.service.ready)
        assert present.streams == read
        present.service.publish("", "socket", b"meanwhile")
        async with working(kafka.bootstrap, f"{topic}-late", [topic], ready=False) as late:
            await asyncio.to_thread(broker.start)
            await until(lambda: present.rejected["offset_reset"] == 2)
            kafka.produce(topic, letters(0, "x") + letters(1, "uvwxyz") + letters(2, "x"))
            wanted = {"s0": b"abcdeLOSTx", "s1": b"abcdeLOSTuvwxyz", "s2": b"abcdeLOSTx"}
            await until(lambda: present.streams == wanted)
            await until(lambda: late.streams == wanted | {"s0": b"abcdex", "s1": b"abcdeuvwxyz"})
            await until(lambda: present.service.ready and late.service.ready)
        await until(lambda: "socket" in kafka.latest(output))
    assert kafka.latest(output) == wanted | {"socket": b"meanwhile"}
    async with working(kafka.bootstrap, f"{topic}-away", [topic]) as back:
        await until(lambda: back.streams == wanted)
    assert present.rejected == back.rejected == {"offset_reset": 2}


async def test_a_topic_made_anew_is_known_by_its_id_however_long_it_is(kafka, topic):
    def make_anew(text):
        kafka.delete(topic)
        kafka.create(topic)
        kafka.produce(topic, letters(0, text))

    kafka.create(topic)
    kafka.produce(topic, letters(0, "ab"))
    async with working(kafka.bootstrap, topic) as first:
        await until(lambda: first.streams == {"s0": b"ab"})
    make_anew("cde")
    async with working(kafka.bootstrap, topic) as second:
        await until(lambda: second.streams == {"s0": b"abcde"})
        make_anew("fghi")  # This blocks the loop, so the worker never sees the topic missing.
        await until(lambda: second.streams == {"s0": b"abcdefghi"})
        assert second.rejected == {"offset_reset": 2}


async def test_small_limits_on_records_and_transactions_are_adapted_to(kafka, topic):
    """The test broker allows transactions of 60 s."""
    kafka.create(topic)
    kafka.create(f"{topic}-state", 2, {"cleanup.policy": "compact", "max.message.bytes": "100000"})
    kafka.create(f"{topic}-out", 1, {"max.message.bytes": "20000"})
    rng = random.Random(1)
    held = {"big": rng.randbytes(1_300_000)} | {f"s{i}": rng.randbytes(9000) for i in range(30)}
    async with working(kafka.bootstrap, topic, output_topic=f"{topic}-out") as first:
        for name, state in held.items():
            first.replace(f"{topic}:0", name, state)
        first.service.publish(f"{topic}:0", "large", bytes(30_000))
    assert first.restores == {f"{topic}:0": 1} and not first.checkpoints[False]
    assert kafka.latest(f"{topic}-out").keys() == held.keys() - {"big"}
    assert first.metric("streamfit_kafka_documents_dropped_total") == 2
    async with working(kafka.bootstrap, topic) as second:
        assert second.streams == held


async def test_a_checkpoint_begun_again_with_smaller_chunks_still_deletes(kafka, topic):
    kafka.create(topic)
    kafka.create(f"{topic}-state", 2, {"cleanup.policy": "compact", "max.message.bytes": "100000"})
    rng, held = random.Random(1), {}
    # Each worker finds the limit anew, and the second only after it has listed all its records.
    for sizes in (
        {"large": 1, "shrinks": 300_000, "goes": 1},
        {"large": 150_000, "shrinks": 1},
        {},
    ):
        async with working(kafka.bootstrap, topic, checkpoint_every=3600) as worker:
            assert worker.streams == held
            changes = dict.fromkeys(held) | {name: rng.randbytes(n) for name, n in sizes.items()}
            for name, state in changes.items():
                worker.replace(f"{topic}:0", name, state)
            held = worker.streams
            worker.snapshot = lambda _, changes=changes: asyncio.sleep(0, changes)  # in this order


async def test_every_version_of_our_own_requests_is_understood(kafka, broker, topic):
    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", b"the record")])
    async with contextlib.aclosing(Brokers(lambda: kafka.cluster)) as brokers:
        leader = await brokers.leader(TopicPartition(topic, 0))

        async def answers(request):
            for version in range(request.oldest, request.API_VERSION + 1):
                asked = replace(request, API_VERSION=version)
                reply = await brokers.connections.send(leader.address, asked)
                yield version, reply.topics[0].partitions[0]

        async for version, found in answers(messages.metadata([topic])):
            assert (found.in_sync, found.epoch) == ([broker.node], 0 if version >= 9 else None)
        wanted = {(topic, leader.topic_id): [(0, 0, 0)]}
        async for _, found in answers(messages.fetch(wanted, 1000, 1000)):
            assert found.last_stable == 1 and b"the record" in found.records


@pytest.mark.parametrize("setting, asked", [(None, [3, -1]), (2, [2])])
async def test_three_replicas_are_asked_for_before_the_default_and_a_setting_has_no_fallback(
    kafka, broker, topic, monkeypatch, setting, asked
):
    replicas, request = [], topics.CreateTopicsRequest

    def noted(new, *more):
        replicas.append(new[0][2])
        return request(new, *more)

    monkeypatch.setattr(topics, "CreateTopicsRequest", noted)
    refusal = pytest.raises(OSError, match="INVALID_REPLICATION_FACTOR")
    async with contextlib.aclosing(Brokers(lambda: kafka.cluster)) as brokers:
        with refusal if setting else contextlib.nullcontext():
            assert await topics.ensure_topic(brokers, topic, 2, {}, setting) == 2
    assert replicas == asked


def connections_to(address):
    """Of this process. Linux only."""
    ours = set()
    for link in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(OSError):
            ours.add(str(link.readlink()))
    port = f":{int(address.rpartition(':')[2]):04X}"
    rows = [line.split() for line in Path("/proc/self/net/tcp").read_text().splitlines()[1:]]
    return sum(row[2].endswith(port) and f"socket:[{row[9]}]" in ours for row in rows)


@pytest.mark.skipif(not Path("/proc/self/net/tcp").exists(), reason="needs Linux's /proc")
async def test_twelve_partitions_share_five_connections(kafka, broker, topic):
    kafka.create(topic, 12)
    kafka.produce(topic, [record for p in range(12) for record in letters(p, "a")])
    before = connections_to(kafka.bootstrap)
    async with working(kafka.bootstrap, topic, output_topic=f"{topic}-out") as worker:
        await until(lambda: len(worker.streams) == 12 and worker.checkpoints[True] > 24)
        assert 0 < connections_to(kafka.bootstrap) - before <= 5


async def test_a_missing_topic_holds_up_no_other_and_shows_in_a_metric(kafka, broker, topic):
    late = f"{topic}-late"
    kafka.create(topic)
    kafka.produce(topic, [(0, b"early", b"a")])
    async with working(kafka.bootstrap, topic, [late, topic]) as worker:
        await until(lambda: worker.streams == {"early": b"a"})
        await until(lambda: worker.metric("streamfit_kafka_stalled_seconds", topic=late))
        kafka.create(late)
        kafka.produce(late, [(0, b"late", b"b")])
        await until(lambda: worker.streams == {"early": b"a", "late": b"b"})
        await until(lambda: not worker.metric("streamfit_kafka_stalled_seconds"))
        assert set(worker.restores.values()) == {1}


async def test_a_pattern_finds_new_topics_never_our_own_and_lets_a_deleted_one_go(
    kafka, topic, monkeypatch
):
    monkeypatch.setattr("streamfit_connectors.kafka.inputs.LIST_SECONDS", 0)

    def make(name):
        kafka.create(name)
        kafka.produce(name, [(0, name.encode(), b"x")])

    make(f"{topic}-a")
    make(f"not-{topic}-a")
    own = {"patterns": [f"{topic}-.*"], "output_topic": f"{topic}-out"}
    # A broker with auto.create.topics.enable would bring back any topic that aiokafka names.
    named, request = [], aiokafka.client.MetadataRequest
    monkeypatch.setattr(
        aiokafka.client, "MetadataRequest", lambda t: named.extend(t or ()) or request(t)
    )
    async with working(kafka.bootstrap, topic, [], **own) as worker:
        assert not named
        make(f"{topic}-b")
        await until(lambda: worker.streams == {f"{topic}-a": b"x", f"{topic}-b": b"x"})
        assert worker.origins.keys() == {f"{topic}-a:0", f"{topic}-b:0"}
        kafka.delete(f"{topic}-a")
        await until(lambda: worker.origins.keys() == {f"{topic}-b:0"})
        assert worker.restores[f"{topic}-b:0"] == 1


@pytest.mark.parametrize("read_only", [False, True])
async def test_a_move_keeps_the_models_and_is_made_once(kafka, topic, tmp_path, read_only):
    async def run(wanted, **move):
        mode = {"read_only": read_only, "directory": tmp_path}
        async with working(kafka.bootstrap, topic, **mode, **move) as worker:
            await until(lambda: worker.service.behind(f"{topic}:0") < 60)
            assert worker.streams == {"s0": wanted}

    def produce(text, second):
        kafka.produce(topic, [(*r, 1000 * (second + i)) for i, r in enumerate(letters(0, text))])

    kafka.create(topic, config={"retention.ms": "-1"})
    produce("ab", 0)
    await run(b"ab")
    produce("cdef", 10)
    await run(b"abef", move_to="1970-01-01T01:00:12+01:00")
    await run(b"abefdef", move_to=f"{topic}:0=3")
    await run(b"abefdef", move_to="1970-01-01T00:00:12Z")


async def test_a_partition_is_behind_while_records_wait_and_not_while_it_is_quiet(kafka, topic):
    kafka.create(topic)
    async with working(kafka.bootstrap, topic) as worker:
        feed, go = worker.feed_records, asyncio.Event()

        async def held_back(*arguments):
            await go.wait()
            await feed(*arguments)

        def current_as_of():
            return time.monotonic() - worker.service.behind(f"{topic}:0")

        worker.feed_records, quiet = held_back, time.monotonic()
        await until(lambda: current_as_of() > quiet)
        kafka.produce(topic, letters(0, "a"))
        sent = time.monotonic()
        await asyncio.sleep(0.7)
        assert current_as_of() < sent
        go.set()
        await until(lambda: current_as_of() > sent)
        assert worker.streams == {"s0": b"a"}
        assert worker.service.behind(f"{topic}:1") == float("inf")


async def test_state_of_a_newer_format_is_left_alone(kafka, topic, monkeypatch, caplog):
    kafka.create(topic)
    kafka.produce(topic, letters(0, "a"))
    newer = codec.VERSION + 1
    with monkeypatch.context() as patch:
        patch.setattr(codec, "VERSION", newer)
        async with working(kafka.bootstrap, topic) as first:
            await until(lambda: first.streams == {"s0": b"a"})
    # The first release fails on a chunk's number that is none, before it has changed anything.
    assert f"{topic} {topic}:0 state upgrade-this-worker format" in kafka.latest(f"{topic}-state")
    kafka.produce(topic, letters(0, "b"))
    async with working(kafka.bootstrap, topic, ready=False) as older:
        await until(lambda: "a newer release wrote its state" in caplog.text)
        assert not older.service.ready and not older.restores
    monkeypatch.setattr(codec, "VERSION", newer)
    async with working(kafka.bootstrap, topic) as last:
        await until(lambda: last.streams == {"s0": b"ab"})
