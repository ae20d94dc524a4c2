"""Records of every sort on their way in and out, against a real broker."""

import asyncio
import contextlib
import random
import subprocess

import pytest
from aiokafka import AIOKafkaProducer

from streamfit_connectors.kafka.clients import running
from streamfit_connectors.kafka.sender import KafkaSender
from support.connectors import until, working
from support.needs import program

CODECS = ["gzip", "snappy", "lz4", "zstd"]


async def test_every_codec_is_read(kafka, topic):
    kafka.create(topic)
    for codec in CODECS:
        kafka.produce(topic, [(0, codec.encode(), b"x" * 99)] * 50, compression_type=codec)
    async with working(kafka.bootstrap, topic) as worker:
        await until(lambda: worker.streams == dict.fromkeys(CODECS, b"x" * 4950))


async def test_every_codec_of_an_independent_client_is_read(kafka, topic):
    kafka.create(topic)
    for codec in CODECS:
        command = [program("kcat"), "-P", "-b", kafka.bootstrap, "-t", topic, "-z", codec]
        subprocess.run([*command, "-k", codec], input=(b"x" * 99 + b"\n") * 5000, check=True)
    async with working(kafka.bootstrap, topic) as worker:
        await until(lambda: worker.streams == dict.fromkeys(CODECS, b"x" * 495_000))


async def test_tombstones_are_counted_and_aborted_records_are_never_seen(kafka, topic):
    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", None), (0, b"s", b"a"), (0, b"s", None), (0, None, b"keyless")])
    async with running(AIOKafkaProducer(**kafka.cluster.options(), transactional_id=topic)) as p:
        for value, end in [(b"aborted", p.abort_transaction), (b"b", p.commit_transaction)]:
            await p.begin_transaction()
            await p.send_and_wait(topic, value, b"s")
            await end()
    async with working(kafka.bootstrap, topic) as worker:
        await until(lambda: worker.streams == {"s": b"ab", "": b"keyless"})
        assert worker.rejected == {"tombstone": 2}
        await until(lambda: kafka.committed(topic) == {(topic, 0): 8})
        assert worker.metric("streamfit_kafka_lag_records") == 0


async def test_interleaved_transactions_over_many_fetches_match_an_ordinary_consumer(kafka, topic):
    kafka.create(topic)
    rng = random.Random(3)

    async def transact(name):
        producer = AIOKafkaProducer(**kafka.cluster.options(), transactional_id=f"{topic}-{name}")
        async with running(producer):
            for commit in (True, False, False, True, False, True):
                await producer.begin_transaction()
                for _ in range(5):
                    await producer.send_and_wait(topic, rng.randbytes(70_000), b"s")
                await (producer.commit_transaction if commit else producer.abort_transaction)()

    await asyncio.gather(*map(transact, "abc"))
    async with working(kafka.bootstrap, topic) as worker:
        await until(lambda: kafka.committed(topic) == {(topic, 0): 3 * 6 * 6})
        committed = [record.value for record in kafka.read(topic)]
        assert len(committed) == 3 * 3 * 5
        assert worker.streams["s"] == b"".join(committed)


async def test_a_start_inside_a_batch_leaves_out_the_records_before_it(kafka, topic):
    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", b"%d" % i) for i in range(10)], linger_ms=200)
    kafka.delete_before(topic, 0, 4)
    async with working(kafka.bootstrap, topic) as worker:
        await until(lambda: worker.streams == {"s": b"456789"})
        assert not worker.rejected


async def test_a_batch_damaged_on_disk_is_counted_and_costs_no_other_record(kafka, broker, topic):
    kafka.create(topic)
    for value in (b"a", b"DAMAGE", b"b"):
        kafka.produce(topic, [(0, b"s", value)] * 5, linger_ms=200)
    (segment,) = (broker.data / f"{topic}-0").glob("*.log")
    with segment.open("r+b") as file:
        file.seek(file.read().index(b"DAMAGE"))
        file.write(b"?")
    async with working(kafka.bootstrap, topic) as worker:
        await until(lambda: worker.streams == {"s": b"aaaaabbbbb"})
        assert worker.rejected == {"undecodable_record": 5}


async def test_records_deleted_before_they_were_read_are_counted(kafka, topic):
    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", b"a")] * 3)
    async with working(kafka.bootstrap, topic) as first:
        await until(lambda: first.streams == {"s": b"aaa"})
    kafka.produce(topic, [(0, b"s", b"lost")] * 7 + [(0, b"s", b"b")])
    kafka.delete_before(topic, 0, 10)
    async with working(kafka.bootstrap, topic) as second:
        await until(lambda: second.streams == {"s": b"aaab"})
        assert second.rejected == {"lost_to_retention": 7}


async def test_a_topic_made_anew_is_read_from_its_start(kafka, topic):
    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", b"a")] * 3)
    async with working(kafka.bootstrap, topic) as first:
        await until(lambda: first.streams == {"s": b"aaa"})
    kafka.delete(topic)
    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", b"b")])
    async with working(kafka.bootstrap, topic) as second:
        await until(lambda: second.streams == {"s": b"aaab"})
        assert second.rejected == {"offset_reset": 1}


async def test_lag_is_what_the_handler_has_yet_to_apply(kafka, topic):
    kafka.create(topic)
    async with working(kafka.bootstrap, topic, checkpoint_every=3600) as worker:
        feed, go = worker.feed_records, asyncio.Event()

        async def held_back(*arguments):
            await go.wait()
            await feed(*arguments)

        worker.feed_records = held_back
        kafka.produce(topic, [(0, b"s", b"a")] * 40, linger_ms=200)
        await until(lambda: worker.metric("streamfit_kafka_lag_records", partition="0") == 40)
        go.set()
        await until(lambda: worker.metric("streamfit_kafka_lag_records") == 0)


async def test_documents_of_socket_streams_are_published_without_any_input(kafka, topic):
    async with working(kafka.bootstrap, topic, [], output_topic=topic, ready=False) as worker:
        for document in (b"old", b"new"):
            worker.service.publish("", "é", document)
        worker.service.publish("", "huge", bytes(2_000_000))
        await until(lambda: worker.service.ready)
        worker.service.publish("", "last", b"words")
    assert [(r.key.decode(), r.value) for r in kafka.read(topic)] == [
        ("é", b"new"),
        ("last", b"words"),
    ]
    assert worker.metric("streamfit_kafka_documents_published_total") == 2
    assert worker.metric("streamfit_kafka_documents_dropped_total") == 1


def test_the_sender_keeps_each_stream_whole_and_on_one_partition(kafka, topic):
    kafka.create(topic, 4)
    sent = {f"s{i}": b"".join(b"s%d gap %d\n" % (i, k) for k in range(100)) for i in range(9)}
    sent["big"] = b"".join(b"big gap %d\n" % k for k in range(200_000))
    with contextlib.closing(KafkaSender(kafka.cluster, topic)) as sender:
        sender.send(sent.items())
        sender.send(sent.items())
    records = kafka.read(topic)
    assert len({record.partition for record in records}) > 1
    assert all(record.value.endswith(b"\n") for record in records)
    for name, lines in sent.items():
        own = [record for record in records if record.key == name.encode()]
        assert len({record.partition for record in own}) == 1
        assert b"".join(record.value for record in own) == 2 * lines


def test_the_sender_creates_its_topic_and_reports_a_line_that_cannot_fit(kafka, topic):
    with contextlib.closing(KafkaSender(kafka.cluster, topic)) as sender:
        sender.send([("s", b"s gap 1\n")])
        with pytest.raises(OSError, match="larger than"):
            sender.send([("s", b"1 " * 1_000_000 + b"\n")])
    assert kafka.latest(topic) == {"s": b"s gap 1\n"}
