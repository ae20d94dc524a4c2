"""The daemon's side of Kafka: a worker for the input topics, and a publisher for the rest."""

import asyncio
import logging
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from prometheus_client import Metric
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily

from streamfit.errors import InputError
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.service.config.kafka import KafkaSettings, check_name
from streamfit.service.config.security import TlsSettings
from streamfit.service.config.settings import DEFAULT_SOURCE, ServiceSettings
from streamfit.service.host import Host
from streamfit.service.sources.base import Source, SourceSettings
from streamfit_connectors.kafka.handler import GroupOptions, PartitionHandler
from streamfit_connectors.kafka.outbox import OutputCounts
from streamfit_connectors.kafka.publisher import Publisher
from streamfit_connectors.kafka.worker import Worker

log = logging.getLogger(__name__)

_LAST_WRITE_SECONDS = 6.0
"""Leaves time to close the clients, and for the rest of the daemon to end within 15 s."""


@dataclass(frozen=True)
class TopicSettings(SourceSettings):
    topic: str | None = None
    format: FormatSettings = field(default_factory=FormatSettings)
    address: str = DEFAULT_SOURCE
    tls: TlsSettings | None = None
    """This and `address` are only here to be refused in plain words."""

    def __post_init__(self) -> None:
        if self.topic is None:
            raise InputError("a kafka source needs a topic")
        check_name("topic", self.topic)
        if self.address != DEFAULT_SOURCE:
            raise InputError("a kafka source takes no address; set bootstrap under [kafka]")
        if self.tls:
            raise InputError("a kafka source takes no tls; Kafka's is set under [kafka]")

    @property
    def place(self) -> tuple[str, str]:
        return self.type, self.topic or ""

    def describe(self) -> str:
        return f"{super().describe()} ({self.format.type})"


class Kafka(Source[Sequence[TopicSettings]]):
    """All the input topics, which one member of the group reads, and the output topic."""

    Settings = TopicSettings
    carries_output = True

    def __init__(
        self, settings: Sequence[TopicSettings], service: ServiceSettings, host: Host
    ) -> None:
        super().__init__(settings, service, host)
        every = service.state.checkpoint_every
        self._service = KafkaService(service.kafka, service.topics, host, every)
        self._running = False
        if service.kafka.output_topic:
            host.outputs.output = self._service.publish
        self.reconfigure(settings, service)

    @classmethod
    def group(cls, entries: Sequence[TopicSettings]) -> Sequence[Sequence[TopicSettings]]:
        return [entries]

    @property
    def ready(self) -> bool:
        return self._service.ready

    async def run(self) -> None:
        self._running = True
        self._service.start()

    async def stop(self, deadline: float) -> None:
        if self._running:
            self._running = False
            await self.host.catch_up(seconds=1.0)
            await self.host.publish(seconds=1.0)
            await self._service.stop(min(_LAST_WRITE_SECONDS, deadline - time.monotonic()))

    def reconfigure(self, settings: Sequence[TopicSettings], service: ServiceSettings) -> None:
        super().reconfigure(settings, service)
        for entry in settings:
            decoder = make_decoder(entry.format, service.limits.for_lines())
            self.host.decoders[entry.place[1]] = decoder

    async def checkpoint(self, origin: str) -> bool:
        return await self._service.checkpoint(origin)

    def collect(self) -> Iterator[Metric]:
        return self._service.collect()


class KafkaService:
    """Reads `topics`, which may be none, into the host, and publishes the host's documents."""

    def __init__(
        self,
        settings: KafkaSettings,
        topics: Sequence[str],
        host: PartitionHandler,
        checkpoint_every: float,
    ) -> None:
        if settings.sasl_mechanism == "PLAIN" and not settings.cluster().ssl_context:
            log.warning("SASL PLAIN without TLS sends the Kafka password in the clear")
        self._counts = OutputCounts()
        self._worker: Worker | None = None
        self._publisher: Publisher | None = None
        if topics:
            options = GroupOptions(
                settings.group,
                tuple(dict.fromkeys(topics)),
                settings.state_topic_name,
                settings.output_topic,
                checkpoint_every,
                settings.session_timeout,
                settings.start,
            )
            self._worker = Worker(settings.cluster, options, host, self._counts)
        if settings.output_topic:
            self._publisher = Publisher(settings.cluster, settings.output_topic, self._counts)
        self._parts = [part for part in (self._worker, self._publisher) if part]

    @property
    def ready(self) -> bool:
        """Whether the input is being read or, with no input, the output topic is reached."""
        if self._worker:
            return self._worker.ready
        return not self._publisher or self._publisher.connected

    def start(self) -> None:
        """Connect in the background, for as long as that takes."""
        for part in self._parts:
            part.start()

    async def stop(self, patience: float = _LAST_WRITE_SECONDS) -> None:
        """Write the last checkpoints and documents, if the broker is there to take them."""
        await asyncio.gather(*(part.stop(patience) for part in self._parts))

    async def checkpoint(self, origin: str) -> bool:
        """Write the partition's checkpoint now. Returns whether it was."""
        return self._worker is not None and await self._worker.checkpoint(origin)

    def publish(self, origin: str, stream: str, document: bytes) -> None:
        """Queue a document for the output topic. The origin of a socket's stream is ""."""
        if self._publisher and not origin:
            self._publisher.publish(stream, document)
        elif self._publisher and self._worker:
            self._worker.publish(origin, stream, document)

    def collect(self) -> Iterator[Metric]:
        """The metrics of the input and of the output."""
        if self._worker:
            yield from _input_metrics(self._worker)
        if self._publisher:
            yield CounterMetricFamily(
                "streamfit_kafka_documents_published",
                "Documents that the broker has accepted.",
                self._counts.published,
            )
            yield CounterMetricFamily(
                "streamfit_kafka_documents_dropped",
                "Documents that were too large, or did not fit while the broker was down.",
                self._counts.dropped,
            )


def _input_metrics(worker: Worker) -> Iterator[Metric]:
    lags = worker.lags()
    lag = GaugeMetricFamily(
        "streamfit_kafka_lag_records",
        "Records of a partition that have yet to be applied.",
        labels=["topic", "partition"],
    )
    for (topic, partition), records in sorted(lags.items()):
        lag.add_metric([topic, str(partition)], records)
    yield lag
    yield GaugeMetricFamily(
        "streamfit_kafka_partitions", "Partitions that this worker is reading.", len(lags)
    )
    yield CounterMetricFamily(
        "streamfit_kafka_rebalances", "Assignments that the group has given us.", worker.rebalances
    )
