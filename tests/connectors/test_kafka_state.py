"""State, offsets and ownership, against a real broker."""

import random

import pytest
from aiokafka import AIOKafkaProducer

from streamfit_connectors.kafka.clients import running
from support.connectors import until, working


def numbered(partitions, start, stop):
    return [(p, b"s%d" % p, b"%d," % i) for i in range(start, stop) for p in range(partitions)]


def expected(partitions, stop):
    return {f"s{p}": b"".join(b"%d," % i for i in range(stop)) for p in range(partitions)}


def transactional(kafka, name):
    return running(AIOKafkaProducer(**kafka.cluster.options(), transactional_id=name))


async def test_a_restart_goes_on_from_the_last_record_even_when_the_input_is_gone(kafka, topic):
    kafka.create(topic, 2)
    kafka.produce(topic, numbered(2, 0, 50))
    async with working(kafka.bootstrap, topic, checkpoint_every=3600) as first:
        await until(lambda: first.streams == expected(2, 50))
    assert kafka.committed(topic) == {(topic, 0): 50, (topic, 1): 50}
    kafka.delete_before(topic, 0, 50)
    kafka.produce(topic, numbered(2, 50, 80))
    async with working(kafka.bootstrap, topic) as second:
        await until(lambda: second.streams == expected(2, 80))
        assert not second.rejected


async def test_the_released_layout_of_the_state_topic_is_restored(kafka, topic):
    kafka.create(topic)
    kafka.create(f"{topic}-state", 2, {"cleanup.policy": "compact"})
    kafka.produce(topic, numbered(1, 0, 5))
    prefix = f"{topic} {topic}:0 ".encode()
    stored = {b"claim": b"", b"state 0 s0": b"stored ", b"state 1 s0": b"before,", b"offset": b"3"}
    kafka.produce(f"{topic}-state", [(1, prefix + key, value) for key, value in stored.items()])
    async with working(kafka.bootstrap, topic) as worker:
        await until(lambda: worker.streams.get("s0", b"").endswith(b"4,"))
        assert worker.streams == {"s0": b"stored before,3,4,"}


async def test_a_join_moves_half_of_the_partitions_and_a_leave_brings_them_back(kafka, topic):
    kafka.create(topic, 4)
    kafka.produce(topic, numbered(4, 0, 20))
    async with working(kafka.bootstrap, topic, checkpoint_every=3600) as first:
        await until(lambda: first.streams == expected(4, 20))
        async with working(kafka.bootstrap, topic, checkpoint_every=3600) as second:
            await until(lambda: len(first.origins) == len(second.origins) == 2)
            kept = set(first.origins)
            kafka.produce(topic, numbered(4, 20, 40))
            await until(lambda: first.streams | second.streams == expected(4, 40))
        await until(lambda: first.streams == expected(4, 40))
    assert {origin for origin, count in first.restores.items() if count == 1} == kept


async def test_snapshots_of_any_size_grow_shrink_and_go(kafka, topic):
    kafka.create(topic)
    origin, big = f"{topic}:0", random.Random(1).randbytes(3_000_000)
    steps = [
        {"big": big, "a name with spaces é": b"x", "empty": b"", "exact": big[: 1 << 20]},
        {"big": big[:700_000], "exact": None},
        {"big": None, "empty": None},
    ]
    held = {}
    for changes in [*steps, {}]:
        async with working(kafka.bootstrap, topic) as worker:
            assert worker.streams == held
            for name, snapshot in changes.items():
                worker.replace(origin, name, snapshot)
            held = worker.streams
    assert held == {"a name with spaces é": b"x"}


async def test_a_fenced_owner_writes_neither_state_nor_documents(kafka, topic):
    kafka.create(topic)
    kafka.produce(topic, numbered(1, 0, 10))
    origin, output = f"{topic}:0", f"{topic}-out"
    async with working(kafka.bootstrap, topic, output_topic=output) as worker:
        await until(lambda: kafka.committed(topic).get((topic, 0)) == 10)
        async with transactional(kafka, f"{topic}:{origin}"):
            worker.replace(origin, "s0", b"stale")
            await worker.publish_now(origin)
            await until(lambda: not worker.origins)
        await until(lambda: worker.restores[origin] == 2)
        assert worker.streams == expected(1, 10)
    for written in (output, f"{topic}-state"):
        assert b"stale" not in [r.value for r in kafka.read(written, "read_uncommitted")]
    assert kafka.latest(output) == expected(1, 10)


async def test_a_checkpoint_that_its_owner_did_not_finish_is_not_restored(kafka, topic):
    kafka.create(topic)
    kafka.produce(topic, numbered(1, 0, 10))
    async with working(kafka.bootstrap, topic) as first:
        await until(lambda: first.streams == expected(1, 10))
    async with transactional(kafka, f"{topic}:{topic}:0") as dying:
        await dying.begin_transaction()
        key = f"{topic} {topic}:0 state 0 s0".encode()
        for _ in range(20):
            await dying.send_and_wait(f"{topic}-state", bytes(500_000), key, partition=1)
        async with working(kafka.bootstrap, topic) as second:
            assert second.streams == expected(1, 10)


async def test_an_open_transaction_of_another_partition_hides_no_checkpoint(kafka, topic):
    kafka.create(topic)
    kafka.produce(topic, numbered(1, 0, 10))
    async with transactional(kafka, f"{topic}-neighbour") as neighbour:
        async with working(kafka.bootstrap, topic, checkpoint_every=3600) as first:
            await until(lambda: first.streams == expected(1, 10))
            await neighbour.begin_transaction()
            await neighbour.send_and_wait(f"{topic}-state", b"", b"neighbour", partition=1)
        kafka.delete_before(topic, 0, 10)
        async with working(kafka.bootstrap, topic, ready=False) as second:
            claims = lambda: kafka.read(f"{topic}-state", "read_uncommitted")  # noqa: E731
            await until(lambda: sum(r.key.endswith(b"claim") for r in claims()) == 2)
            await neighbour.commit_transaction()
            await until(lambda: second.service.ready)
            assert second.streams == expected(1, 10)


async def test_several_topics_and_added_partitions_keep_their_own_state(kafka, topic):
    other = f"{topic}-b"
    kafka.create(topic)
    kafka.create(other)
    kafka.produce(topic, [(0, b"a", b"1")])
    kafka.produce(other, [(0, b"b", b"2")])
    everything = {f"{topic}:0": {"a": b"1"}, f"{other}:0": {"b": b"2"}, f"{other}:1": {"c": b"3"}}
    async with working(kafka.bootstrap, topic, [topic, other]) as first:
        kafka.grow(other, 2)
        kafka.produce(other, [(1, b"c", b"3")])
        await until(lambda: first.origins == everything)
    kafka.delete_before(other, 1, 1)
    async with working(kafka.bootstrap, topic, [topic, other]) as second:
        assert second.origins == everything


async def test_a_stream_on_two_workers_is_reported_to_both_until_it_leaves_one(kafka, topic):
    kafka.create(topic, 2)
    both = {f"{topic}:0", f"{topic}:1"}
    async with working(kafka.bootstrap, topic) as one, working(kafka.bootstrap, topic) as two:
        await until(lambda: len(one.origins) == len(two.origins) == 1)
        kafka.produce(topic, [(0, b"split", b"a"), (1, b"split", b"b"), (0, b"whole", b"c")])
        await until(lambda: one.shared == two.shared == {"split": both})
        assert {one.streams["split"], two.streams["split"]} == {b"a", b"b"}
        two.replace(*two.origins, "split", None)
        await until(lambda: one.shared == {"split": set(one.origins)})


@pytest.mark.parametrize("start, wanted", [("earliest", b"old,new"), ("latest", b"new")])
async def test_a_new_group_begins_where_it_is_told_to(kafka, topic, start, wanted):
    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", b"old,")])
    async with working(kafka.bootstrap, topic, start=start) as worker:
        kafka.produce(topic, [(0, b"s", b"new")])
        await until(lambda: worker.streams == {"s": wanted})


async def test_a_state_topic_that_is_not_compacted_is_warned_of(kafka, topic, caplog):
    kafka.create(topic)
    kafka.create(f"{topic}-state", config={"cleanup.policy": "delete"})
    async with working(kafka.bootstrap, topic):
        assert "set cleanup.policy=compact" in caplog.text
    caplog.clear()
    async with working(kafka.bootstrap, topic, state_topic=f"{topic}-made"):
        assert "cleanup.policy" not in caplog.text
