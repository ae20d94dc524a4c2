"""The checkpoints that releases made of Kafka partitions open whole, at the right offsets."""

import base64
import contextlib
import json
import sqlite3
from collections import Counter

import pytest
from confluent_kafka import TopicCollection
from confluent_kafka.admin import AdminClient

from support import released_kafka as released
from support.released_kafka import FURTHER_ROUND, PARTITIONS, STORED_ROUNDS, WRITTEN_AS
from support.results import assert_same, condense, read_result


def create_input(kafka, topic):
    """Other records stand at the offsets that were read, so reading any of them again shows."""
    kafka.create(topic, PARTITIONS)
    stored = (record for number in STORED_ROUNDS for record in released.input_records(number))
    kafka.produce(topic, [(partition, None, b"read.again rate 1") for partition, *_ in stored])


def of_this_topic(position, kafka, topic):
    """A position names its topic by the id that the broker gave it, which cannot be chosen."""
    admin = AdminClient({"bootstrap.servers": kafka.bootstrap})
    found = admin.describe_topics(TopicCollection([topic]))[topic].result(60).topic_id
    halves = found.get_most_significant_bits(), found.get_least_significant_bits()
    topic_id = "".join(f"{half % 2**64:016x}" for half in halves)
    return json.dumps(json.loads(position) | {"topic_id": topic_id}).encode()


def only_keys_of(recorded, found):
    """Later releases add keys."""
    if isinstance(recorded, dict) and isinstance(found, dict):
        return {key: only_keys_of(recorded[key], found[key]) for key in recorded.keys() & found}
    if isinstance(recorded, list) and isinstance(found, list) and len(recorded) == len(found):
        return list(map(only_keys_of, recorded, found))
    return found


def assert_opens_whole_and_goes_on(dump, kafka, topic, folder=None):
    with released.worker(kafka, topic, folder) as daemon:
        found = condense(released.documents(daemon, STORED_ROUNDS))
        assert_same(dump["opened"], only_keys_of(dump["opened"], found))
        kafka.produce(topic, released.input_records(FURTHER_ROUND))
        found = condense(released.documents(daemon, range(FURTHER_ROUND + 1)))
        assert_same(dump["continued"], only_keys_of(dump["continued"], found))
        assert daemon.document("read.again") is None
        for counter in ("snapshots_unreadable", "state_resets", "rejected"):
            assert daemon.metric(f"streamfit_{counter}_total") == 0, counter
        assert daemon.stop() == 0


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_state_topic_opens_whole_and_goes_on(version, kafka, topic):
    dump = read_result(released.FIXTURES / f"topic-v{version}.json.xz")
    create_input(kafka, topic)
    records = []
    for partition, key, text in dump["records"]:
        value = None if text is None else base64.b64decode(text)
        if key.endswith(" position"):
            value = of_this_topic(value, kafka, topic)
        records.append((partition, key.replace(WRITTEN_AS, topic).encode(), value))
    snapshots = [value for *_, value in records if value and value.startswith(b"STREAMFT")]
    assert {int.from_bytes(snapshot[12:16], "little") for snapshot in snapshots} == {version}
    kafka.create(f"{topic}-state", PARTITIONS + 1, {"cleanup.policy": "compact"})
    kafka.produce(f"{topic}-state", records)

    assert_opens_whole_and_goes_on(dump, kafka, topic)
    ends = Counter((record.topic, record.partition) for record in kafka.read(topic))
    assert kafka.committed(topic) == ends


def test_the_released_folder_of_a_read_only_worker_opens_whole_and_goes_on(kafka, topic, tmp_path):
    dump = read_result(released.FIXTURES / "folder-v2.json.xz")
    create_input(kafka, topic)
    for partition, text in enumerate(dump["databases"]):
        path = tmp_path / "kafka" / f"{topic}-{partition}" / "state.sqlite"
        path.parent.mkdir(parents=True)
        path.write_bytes(base64.b64decode(text))
        with contextlib.closing(sqlite3.connect(path)) as database, database:
            rows = database.execute("SELECT key, snapshot FROM snapshots").fetchall()
            ((key, position),) = (row for row in rows if row[1].startswith(b"{"))
            moved = of_this_topic(position, kafka, topic)
            database.execute("UPDATE snapshots SET snapshot = ? WHERE key = ?", [moved, key])

    assert_opens_whole_and_goes_on(dump, kafka, topic, tmp_path)
