"""The daemon's configuration, table by table."""

import math
import os
import re
from dataclasses import dataclass, field

from streamfit.config.limits import EngineLimits
from streamfit.config.rules import StreamRules
from streamfit.durations import Seconds
from streamfit.errors import InputError
from streamfit.ingest.settings import LineLimits
from streamfit.service.config.address import Address
from streamfit.service.config.kafka import KafkaSettings
from streamfit.service.config.security import TlsSettings, read_token
from streamfit.service.config.sources import SourceSettings
from streamfit.service.logs import LogSettings

DEFAULT_SOURCE = "127.0.0.1:9747"
_PAGE_URL = r"https?://[\w.:\[\]-]+(/[\w./~%+-]*)?"


def _require_positive(settings: object, *names: str) -> None:
    for name in names:
        if getattr(settings, name) <= 0:
            raise InputError(f"{name} must be above 0")


@dataclass(frozen=True)
class HttpSettings:
    address: str = "127.0.0.1:9748"
    token_file: str | None = None
    token: str | None = field(default=None, repr=False)
    """Meant to be set as STREAMFIT_HTTP_TOKEN."""
    tls: TlsSettings | None = None
    external_url: str | None = None
    """Where people reach the page, if that is not where Prometheus scrapes it."""
    admin: bool = False
    """Whether a stream can be accepted or deleted, and a backup taken."""
    admin_token_file: str | None = None
    admin_token: str | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        Address.parse(self.address)
        if self.external_url and not re.fullmatch(_PAGE_URL, self.external_url):
            raise InputError("external_url must be like https://ops.example.com/streamfit")

    def tokens(self) -> tuple[bytes | None, bytes | None]:
        """The one for reading, and the one for accept, delete and backup."""
        reader = read_token(self.token, self.token_file)
        admin = read_token(self.admin_token, self.admin_token_file) if self.admin else None
        if admin and admin == reader:
            raise InputError("the admin token must differ from the token for reading")
        return reader, admin


@dataclass(frozen=True)
class StateSettings:
    directory: str | None = None
    checkpoint_every: Seconds = 10.0

    def __post_init__(self) -> None:
        _require_positive(self, "checkpoint_every")


@dataclass(frozen=True)
class RefitSettings:
    every: Seconds = 10.0
    cpu: float = 0.8
    """The cores that refits may use, on average."""

    def __post_init__(self) -> None:
        _require_positive(self, "every", "cpu")

    @property
    def threads(self) -> int:
        return min(math.ceil(self.cpu), os.cpu_count() or 1)


@dataclass(frozen=True)
class PublishSettings:
    every: Seconds = 2.0
    """The shortest time between two documents of a stream on the output topic."""

    def __post_init__(self) -> None:
        _require_positive(self, "every")


@dataclass(frozen=True)
class Limits:
    streams: int = EngineLimits.streams
    open_flows: int = EngineLimits.open_flows
    held_gaps: int = EngineLimits.held_gaps
    values_per_line: int = LineLimits.max_values
    line_bytes: int = LineLimits.max_line_bytes
    json_depth: int = LineLimits.max_depth
    connections: int = 10_000
    connection_idle: Seconds = 3600.0
    series: int = 4_000_000
    expire_after: Seconds = 7 * 86400.0

    def __post_init__(self) -> None:
        _require_positive(self, *(name for name in vars(self) if name != "json_depth"))
        if not 2 <= self.json_depth <= 60:
            raise InputError("json_depth must be between 2 and 60")
        if max(self.line_bytes, self.values_per_line) > 1 << 28:
            raise InputError(f"line_bytes and values_per_line must be at most {1 << 28:,}")

    def for_lines(self) -> LineLimits:
        return LineLimits(self.line_bytes, self.values_per_line, self.json_depth)

    def for_engine(self) -> EngineLimits:
        return EngineLimits(self.streams, self.open_flows, self.held_gaps)


def _usual_sources() -> tuple[SourceSettings, ...]:
    return tuple(SourceSettings.variants()[name]()(name) for name in ("tcp", "udp"))


@dataclass(frozen=True)
class ServiceSettings:
    """All of the configuration that is not about single streams."""

    sources: tuple[SourceSettings, ...] = field(default_factory=_usual_sources)
    http: HttpSettings = field(default_factory=HttpSettings)
    kafka: KafkaSettings = field(default_factory=KafkaSettings)
    state: StateSettings = field(default_factory=StateSettings)
    refit: RefitSettings = field(default_factory=RefitSettings)
    publish: PublishSettings = field(default_factory=PublishSettings)
    limits: Limits = field(default_factory=Limits)
    log: LogSettings = field(default_factory=LogSettings)

    def __post_init__(self) -> None:
        uses_kafka = bool(self.topics or self.kafka.output_topic)
        if uses_kafka and not self.kafka.bootstrap:
            raise InputError("a topic needs a broker: give --kafka, or bootstrap under [kafka]")
        if self.kafka.bootstrap and not uses_kafka:
            raise InputError("Kafka needs a topic to read or to write: --topic or --output-topic")
        for topic in self.topics:
            if topic in (self.kafka.output_topic, self.kafka.state_topic_name):
                raise InputError(f"the topic {topic} cannot be both read and written")
        for source in self.sources:
            source.check_with(self.kafka)
        places = [source.place for source in self.sources if not source.place[1].endswith(":0")]
        for place in places:
            if places.count(place) > 1:
                raise InputError(f"the {place[0]} source {place[1]} is named twice")

    @property
    def topics(self) -> list[str]:
        return [source.place[1] for source in self.sources if source.type == "kafka"]

    @property
    def source_types(self) -> list[str]:
        """Kafka is among them even where it is only written to."""
        named = [source.type for source in self.sources]
        return list(dict.fromkeys(named + ["kafka"] * bool(self.kafka.bootstrap)))


@dataclass(frozen=True)
class Config:
    service: ServiceSettings
    streams: StreamRules
