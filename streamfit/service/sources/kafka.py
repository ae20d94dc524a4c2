"""The daemon's side of Kafka: a worker for the input topics, and a publisher for the rest."""

import logging
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from prometheus_client import Metric

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch
from streamfit.ingest.formats.schema_settings import RecordFormat
from streamfit.service.config.kafka import KafkaSettings, check_name
from streamfit.service.config.security import TlsSettings
from streamfit.service.config.settings import DEFAULT_SOURCE, ServiceSettings
from streamfit.service.config.sources import SourceSettings
from streamfit.service.host import Host
from streamfit.service.metrics.families import counter, gauge
from streamfit.service.sources.base import Source
from streamfit.service.sources.kafka_decoding import TopicDecoder
from streamfit.service.sources.kafka_folder import PartitionFolders
from streamfit.service.sources.kafka_partitions import Partitions
from streamfit.store import codec
from streamfit.store.database import Database
from streamfit_connectors.kafka.brokers import Brokers
from streamfit_connectors.kafka.handler import GroupOptions, PartitionHandler
from streamfit_connectors.kafka.output import Output
from streamfit_connectors.kafka.publisher import Publisher
from streamfit_connectors.kafka.worker import GroupWorker, LoneWorker, Worker

log = logging.getLogger(__name__)

_LAST_WRITE_SECONDS = 6.0
"""Leaves time to close the clients, and for the rest of the daemon to end within 15 s."""


@dataclass(frozen=True)
class TopicSettings(SourceSettings):
    topic: str | None = None
    topic_pattern: str | None = None
    """In place of `topic`: a regular expression that the whole name must match."""
    format: RecordFormat = field(default_factory=RecordFormat)
    address: str = DEFAULT_SOURCE
    tls: TlsSettings | None = None
    """This and `address` are only here to be refused in plain words."""

    def __post_init__(self) -> None:
        if (self.topic is None) == (self.topic_pattern is None):
            raise InputError("a kafka source needs a topic, or else a topic_pattern")
        if self.topic is not None:
            check_name("topic", self.topic)
        try:
            re.compile(self.topic_pattern or "")
        except re.error as error:
            raise InputError(f"topic_pattern is not a regular expression: {error}") from error
        if self.address != DEFAULT_SOURCE:
            raise InputError("a kafka source takes no address; set bootstrap under [kafka]")
        if self.tls:
            raise InputError("a kafka source takes no tls; Kafka's is set under [kafka]")

    @property
    def place(self) -> tuple[str, str]:
        return self.type, self.topic or f"/{self.topic_pattern}/"

    def describe(self) -> str:
        return f"{super().describe()} ({self.format.type})"

    def check_files(self) -> None:
        self.format.load_schema()

    def check_with(self, kafka: KafkaSettings) -> None:
        if self.format.needs_registry and not kafka.registry_url:
            raise InputError(
                f"the format {self.format.type!r} needs schema, or registry_url under [kafka]"
            )


class Kafka(Source[Sequence[TopicSettings]]):
    """A worker for all the input topics, which may be none, and the output topic's publisher."""

    Settings = TopicSettings
    carries_output = True

    def __init__(
        self,
        settings: Sequence[TopicSettings],
        service: ServiceSettings,
        host: Host,
        handler: PartitionHandler | None = None,
    ) -> None:
        """`handler` gets the partitions' records and keeps their state; by default, the host."""
        super().__init__(settings, service, host)
        kafka, directory = service.kafka, service.state.directory
        _warn_of_exposed_secret(kafka)
        self._brokers = brokers = Brokers(kafka.cluster)
        self._output: Output | None = None
        self._publisher: Publisher | None = None
        self._worker: Worker | None = None
        self._folders: PartitionFolders | None = None
        if kafka.output_topic:
            self._output = Output(brokers, kafka.output_topic, kafka.replicas)
            self._publisher = Publisher(self._output)
        options = _group_options(settings, service)
        handler = handler or Partitions(host, self._decode)
        if settings and kafka.read_only:
            if directory:
                self._folders = PartitionFolders(Path(directory).expanduser())
            else:
                log.info("with no --state folder, each start reads Kafka afresh")
            self._worker = LoneWorker(brokers, options, handler, self._publisher, self._folders)
        elif settings:
            self._worker = GroupWorker(brokers, options, handler, self._output)
        self._parts = [part for part in (self._worker, self._publisher) if part]
        self._running = False

    @classmethod
    def group(cls, entries: Sequence[TopicSettings]) -> Sequence[Sequence[TopicSettings]]:
        return [entries]

    @property
    def ready(self) -> bool:
        """Whether the input is being read or, with no input, the output topic is reached."""
        if self._worker:
            return self._worker.ready
        return not self._publisher or self._publisher.connected

    async def run(self) -> None:
        """Connect in the background, for as long as that takes."""
        self._running = True
        for part in self._parts:
            part.start()

    async def stop(self, deadline: float) -> None:
        """Write the last checkpoints and documents, if the broker is there to take them."""
        if not self._running:
            return
        self._running = False
        await self.host.catch_up(seconds=1.0)
        await self.host.publish(seconds=1.0)
        deadline = min(deadline, time.monotonic() + _LAST_WRITE_SECONDS)
        for part in self._parts:  # The worker may leave documents to the publisher.
            await part.stop(max(deadline - time.monotonic(), 0))
        await self._brokers.aclose()
        if self._folders:
            await self._folders.close()

    def reconfigure(self, settings: Sequence[TopicSettings], service: ServiceSettings) -> None:
        super().reconfigure(settings, service)
        limits, registry = service.limits.for_lines(), service.kafka.registry()
        named_first = sorted(settings, key=lambda entry: entry.topic is None)
        self._decoders = [
            (
                re.compile(entry.topic_pattern or re.escape(entry.topic or "")),
                TopicDecoder(entry.format, limits, registry, self.host),
            )
            for entry in named_first
        ]
        if self._worker:
            self._worker.checkpoint_every(service.state.checkpoint_every)

    async def checkpoint(self, origin: str) -> bool:
        return self._worker is not None and await self._worker.checkpoint(origin)

    def databases(self) -> Mapping[str, Database]:
        return self._folders.databases if self._folders else {}

    def behind(self, origin: str) -> float:
        return self._worker.behind(origin) if self._worker and origin else 0.0

    def publish(self, origin: str, stream: str, document: bytes) -> None:
        """Queue a document for the output topic. The origin of a socket's stream is ""."""
        if self._publisher and not origin:
            self._publisher.publish(origin, stream, document)
        elif self._publisher and self._worker:
            self._worker.publish(origin, stream, document)

    def collect(self) -> Iterator[Metric]:
        """The metrics of the input and of the output."""
        if worker := self._worker:
            lags, stalls = worker.lags(), worker.stalls()
            text = "Records of a partition that have yet to be applied."
            yield gauge("kafka_lag_records", text, lags, "topic", "partition")
            text = "How long a partition has failed to be read or stored; 0 if it works."
            stalls = {partition: round(seconds, 1) for partition, seconds in stalls.items()}
            yield gauge("kafka_stalled_seconds", text, stalls, "topic", "partition")
            yield gauge("kafka_partitions", "Partitions that this worker is reading.", len(lags))
            text = "Assignments that the group has given us."
            yield counter("kafka_rebalances", text, worker.rebalances)
        if output := self._output:
            text = "Documents that the broker has accepted."
            yield counter("kafka_documents_published", text, output.counts.published)
            yield counter(
                "kafka_documents_dropped",
                "Documents that the topic refused, or that did not fit while the broker was down.",
                output.counts.dropped,
            )

    async def _decode(
        self, topic: str, values: list[bytes], keys: list[bytes | None], timestamps_ms: list[int]
    ) -> Batch:
        decoder = next(decoder for pattern, decoder in self._decoders if pattern.fullmatch(topic))
        return await decoder.decode(values, keys, timestamps_ms)


def _warn_of_exposed_secret(kafka: KafkaSettings) -> None:
    mechanism = kafka.sasl_mechanism or ""
    secret = {"PLAIN": "password", "OAUTHBEARER": "token"}.get(mechanism)
    if secret and not kafka.cluster().ssl_context:
        log.warning("SASL %s without TLS sends the Kafka %s in the clear", mechanism, secret)


def _group_options(entries: Sequence[TopicSettings], service: ServiceSettings) -> GroupOptions:
    kafka = service.kafka
    return GroupOptions(
        kafka.group,
        tuple(entry.topic for entry in entries if entry.topic),
        kafka.state_topic_name,
        kafka.output_topic,
        service.state.checkpoint_every,
        kafka.session_timeout,
        kafka.start,
        tuple(entry.topic_pattern for entry in entries if entry.topic_pattern is not None),
        kafka.replicas,
        kafka.move(),
        codec.VERSION,
    )
