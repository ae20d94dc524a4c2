"""What tests do to a broker from outside, as blocking calls."""

import asyncio
import contextlib
import functools
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewPartitions, RecordsToDelete
from confluent_kafka import admin as confluent

from streamfit_connectors.kafka.clients import running
from streamfit_connectors.kafka.cluster import Cluster
from support.kafka_broker import LIMITED_USERNAME


@contextlib.asynccontextmanager
async def admin_client(cluster):
    admin = AIOKafkaAdminClient(**cluster.options())
    try:
        await admin.start()
        yield admin
    finally:
        await admin.close()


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

    def _admin(self):
        return confluent.AdminClient({"bootstrap.servers": self.bootstrap, "log_level": 0})

    def create(self, topic, partitions=1, config=None, replicas=None):
        """`replicas` lists the brokers of each partition."""
        placed = {"replica_assignment": replicas} if replicas else {}
        admin = self._admin()
        new = confluent.NewTopic(topic, partitions, config=config or {}, **placed)
        deadline = time.monotonic() + 30
        while error := admin.create_topics([new])[topic].exception(60):
            assert time.monotonic() < deadline, error  # ZooKeeper takes a while to delete a topic.
            time.sleep(0.1)
        while len(self.partitions(topic)) < partitions:
            time.sleep(0.05)

    def partitions(self, topic):
        """By number, each with its `leader`, `replicas` and `isrs`."""
        return self._admin().list_topics(topic, timeout=60).topics[topic].partitions

    def configure(self, topic, config):
        change = confluent.AlterConfigOpType.SET
        entries = [
            confluent.ConfigEntry(k, v, incremental_operation=change) for k, v in config.items()
        ]
        admin = self._admin()
        resource = confluent.ConfigResource("topic", topic, incremental_configs=entries)
        admin.incremental_alter_configs([resource])[resource].result(60)

    def permit(self, kind, name, *operations, answer="ALLOW"):
        """Set ACLs of the limited user. A name that ends in * is a prefix."""
        pattern = "PREFIXED" if name.endswith("*") else "LITERAL"
        user = f"User:{LIMITED_USERNAME}"
        acls = [
            confluent.AclBinding(kind, name.rstrip("*"), pattern, user, "*", operation, answer)
            for operation in operations
        ]
        admin = self._admin()
        for done in admin.create_acls(acls).values():
            done.result(60)

    def lift_denials(self):
        admin = self._admin()
        denials = confluent.AclBindingFilter("ANY", None, "ANY", None, None, "ANY", "DENY")
        admin.delete_acls([denials])[denials].result(60)

    def limit_fetching(self, client_id, bytes_a_second):
        """Set a quota, by AlterClientQuotas version 0, which no Python client sends."""

        def text(value):
            return struct.pack(">h", len(value)) + value.encode()

        one = struct.pack(">i", 1)
        entity = one + text("client-id") + text(client_id)
        change = one + text("consumer_byte_rate") + struct.pack(">d?", bytes_a_second, False)
        request = struct.pack(">hhi", 49, 0, 1) + text("tests") + one + entity + change + b"\0"
        host, port = self.bootstrap.split(",")[0].split(":")
        with socket.create_connection((host, int(port)), 60) as connection:
            connection.sendall(struct.pack(">i", len(request)) + request)
            with connection.makefile("rb") as reply:
                assert struct.unpack(">16xh", reply.read(18)) == (0,)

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
        """Send (partition or None, key, value) records, in order. A fourth is a time in ms."""
        options = {"max_batch_size": 256 << 10, "linger_ms": 5, **options}
        producer = AIOKafkaProducer(**self.cluster.options(), enable_idempotence=True, **options)
        async with running(producer):
            sent = [
                await producer.send(topic, value, key, number, *time_ms)
                for number, key, value, *time_ms in records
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
