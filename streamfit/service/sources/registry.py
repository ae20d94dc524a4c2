"""The types of source. Each is imported when a configuration names it, as some are slow to."""

import pkgutil
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamfit.service.sources.base import Source

SOURCE_TYPES = {
    "tcp": "streamfit.service.sources.tcp:Tcp",
    "udp": "streamfit.service.sources.udp:Udp",
    "kafka": "streamfit.service.sources.kafka:Kafka",
    "prometheus": "streamfit.service.sources.prometheus.source:Prometheus",
    "otlp": "streamfit.service.sources.otlp:Otlp",
}


def source_class(name: str) -> "type[Source[Any]]":
    found: type[Source[Any]] = pkgutil.resolve_name(SOURCE_TYPES[name])
    return found
