"""The types of source, and what the settings of all of them have in common."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from streamfit.service.config.kafka import KafkaSettings

SOURCE_TYPES = {
    "tcp": "streamfit.service.sources.sockets:Tcp",
    "udp": "streamfit.service.sources.sockets:Udp",
    "kafka": "streamfit.service.sources.kafka:Kafka",
    "prometheus": "streamfit.service.sources.prometheus.source:Prometheus",
    "otlp": "streamfit.service.sources.otlp:Otlp",
}
"""Each is imported when a configuration names it, as some are slow to."""


def source_class(name: str) -> Any:
    return pkgutil.resolve_name(SOURCE_TYPES[name])


@dataclass(frozen=True)
class SourceSettings(ABC):
    """One [[sources]] entry. The fields of a subclass are the keys that its type takes."""

    type: str

    @staticmethod
    def variants() -> Mapping[str, Any]:
        """For each value of `type`, a function that gives its settings class."""
        return {name: lambda name=name: source_class(name).Settings for name in SOURCE_TYPES}

    @property
    @abstractmethod
    def place(self) -> tuple[str, str]:
        """The type, and what tells this source from others of it. It is logged: no secrets.

        A reload matches entries by their place, and can neither add nor remove one.
        """

    def describe(self) -> str:
        return " ".join(self.place)

    def check_files(self) -> None:  # noqa: B027
        """Raise InputError unless its certificates and secrets can be read."""

    def check_with(self, kafka: KafkaSettings) -> None:  # noqa: B027
        """Raise InputError if it needs something that the [kafka] table lacks."""

    def check_change(self, new: Self) -> None:  # noqa: B027
        """Raise InputError if a reload must not turn these settings into the new ones."""

    def exposure(self) -> str | None:
        """A warning, if it listens beyond loopback and does not check who calls."""
        return None
