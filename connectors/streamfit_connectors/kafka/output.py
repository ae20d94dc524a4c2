"""The topic of documents."""

import time
from collections import defaultdict
from collections.abc import Mapping

from aiokafka import TopicPartition
from aiokafka.partitioner import murmur2

from streamfit_connectors.kafka import errors
from streamfit_connectors.kafka.brokers import Brokers
from streamfit_connectors.kafka.errors import BrokerError
from streamfit_connectors.kafka.outbox import OutputCounts
from streamfit_connectors.kafka.producer import Producer, Record
from streamfit_connectors.kafka.topics import OUTPUT_CONFIG, ensure_topic
from streamfit_connectors.kafka.waiting import Trouble

_ASK_AGAIN_SECONDS = 2.0
# The topic's name, its ACLs, its creation or its rules. None of them harms a transaction.
_REFUSALS = {2, 17, 29, 31, 32, 37, 38, 40, 44, 87}


class Output:
    """Documents that the topic refuses are counted as dropped, and hold nothing else up."""

    def __init__(self, brokers: Brokers, topic: str, replicas: int | None = None) -> None:
        self.brokers = brokers
        self.topic = topic
        self.counts = OutputCounts()
        self._replicas = replicas
        self._trouble = Trouble(f"Cannot publish to {topic}")
        self._refused_until = 0.0

    async def partitions(self) -> int:
        """How many the topic has, after creating it if need be."""
        return await ensure_topic(self.brokers, self.topic, 1, OUTPUT_CONFIG, self._replicas)

    async def write(
        self, producer: Producer, trouble: Trouble, origin: str, documents: Mapping[str, bytes]
    ) -> int:
        """Returns how many were written. Keys are streams, and a header names any origin."""
        written = 0
        try:
            if documents and time.monotonic() >= self._refused_until:
                count = await self.brokers.persist(self.partitions, trouble)
                for number, records in _by_partition(origin, documents, count).items():
                    large: list[Record] = []
                    await producer.send(TopicPartition(self.topic, number), records, large.append)
                    written += len(records) - len(large)
                    if large:
                        error = BrokerError(errors.TOO_LARGE[0], "some documents are too large")
                        self._trouble.note(error, then="dropping those")
        except BrokerError as error:
            if error.code not in _REFUSALS:
                raise
            self._refused_until = time.monotonic() + _ASK_AGAIN_SECONDS
            self._trouble.note(error, then="dropping its documents")
        self.counts.dropped += len(documents) - written
        return written


def _by_partition(
    origin: str, documents: Mapping[str, bytes], partitions: int
) -> dict[int, list[Record]]:
    """Shared out as Kafka's own producer does it."""
    headers = (("origin", origin.encode()),) if origin else ()
    records = defaultdict(list)
    for stream, document in documents.items():
        key = stream.encode()
        number = (murmur2(key) & 0x7FFFFFFF) % partitions if partitions > 1 else 0
        records[number].append(Record(key, document, headers))
    return records
