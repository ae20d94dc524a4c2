"""What tests do to a broker from outside, as blocking calls."""

import asyncio
import functools
from concurrent.futures import ThreadPoolExecutor

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import NewPartitions, RecordsToDelete

from streamfit_connectors.kafka.clients import running
from streamfit_connectors.kafka.cluster import Cluster
from streamfit_connectors.kafka.topics import admin_client, ensure_topic


def _blocking(method):
    """On a thread and a loop of its own, so that async tests can call it too."""

    @functools.wraps(method)
    def call(*arguments, **options):
        with ThreadPoolExecutor(1) as pool:
            job = asyncio.wait_for(method(*arguments, **options), 120)
            return pool.submit(asyncio.run, job).result()

    return call


class Client:
    def __init__(self, bootstrap):
        self.bootstrap = bootstrap
        self.cluster = Cluster(bootstrap)

    @_blocking
    async def create(self, topic, partitions=1, config=None):
        async with admin_client(self.cluster) as admin:
            await ensure_topic(admin, topic, partitions, config or {})

    @_blocking
    async def delete(self, topic):
        async with admin_client(self.cluster) as admin:
            await admin.delete_topics([topic])
            while topic in await admin.list_topics():
                await asyncio.sleep(0.05)

    @_blocking
    async def grow(self, topic, partitions):
        async with admin_client(self.cluster) as admin:
            await admin.create_partitions({topic: NewPartitions(partitions)})

    @_blocking
    async def delete_before(self, topic, partition, offset):
        async with admin_client(self.cluster) as admin:
            await admin.delete_records({TopicPartition(topic, partition): RecordsToDelete(offset)})

    @_blocking
    async def committed(self, group):
        """The group's offsets by (topic, partition)."""
        async with admin_client(self.cluster) as admin:
            offsets = await admin.list_consumer_group_offsets(group)
        return {partition: entry.offset for partition, entry in offsets.items()}

    @_blocking
    async def produce(self, topic, records, **options):
        """Send (partition or None, key, value) records, in order and each once."""
        options = {"max_batch_size": 256 << 10, "linger_ms": 5, **options}
        producer = AIOKafkaProducer(**self.cluster.options(), enable_idempotence=True, **options)
        async with running(producer):
            sent = [
                await producer.send(topic, value, key, number) for number, key, value in records
            ]
            for position in sent:
                await position

    @_blocking
    async def read(self, topic, isolation_level="read_committed"):
        """Every record that is in the topic now."""
        async with admin_client(self.cluster) as admin:
            (found,) = await admin.describe_topics([topic])
        places = [TopicPartition(topic, entry["partition"]) for entry in found["partitions"]]
        consumer = AIOKafkaConsumer(
            **self.cluster.options(),
            auto_offset_reset="earliest",
            isolation_level=isolation_level,
            fetch_max_wait_ms=20,
        )
        records = []
        async with running(consumer):
            consumer.assign(places)
            for place, end in (await consumer.end_offsets(places)).items():
                while await consumer.position(place) < end:
                    for fetched in (await consumer.getmany(timeout_ms=100)).values():
                        records += fetched
        return records

    def latest(self, topic):
        """The last value of each key."""
        return {record.key.decode(): record.value for record in self.read(topic)}
