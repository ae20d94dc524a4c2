"""Lines over TCP, with or without TLS, and in UDP datagrams."""

import logging
from abc import abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Self

from prometheus_client import Metric

from streamfit.errors import InputError
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.service.config.address import Address, cannot_listen
from streamfit.service.config.security import TlsSettings
from streamfit.service.config.settings import DEFAULT_SOURCE, ServiceSettings
from streamfit.service.config.sources import SourceSettings
from streamfit.service.host import Host
from streamfit.service.metrics.families import counter, gauge
from streamfit.service.sources.base import Source
from streamfit.service.sources.intake import Intake
from streamfit_connectors.tcp import TcpLimits, TcpSource
from streamfit_connectors.udp import UdpSource

log = logging.getLogger(__name__)

_QUEUE_SECONDS = 2.0
"""Of a stop, the time that is left for the queue once reading has ended."""


@dataclass(frozen=True)
class ListenerSettings(SourceSettings):
    """The keys and the checks of any source that listens on an address."""

    address: str = DEFAULT_SOURCE
    tls: TlsSettings | None = None

    def __post_init__(self) -> None:
        Address.parse(self.address)

    @property
    def place(self) -> tuple[str, str]:
        return self.type, self.address

    def check_files(self) -> None:
        if self.tls:
            self.tls.context()

    def check_change(self, new: Self) -> None:
        if self.tls and (not new.tls or (self.tls.client_ca and not new.tls.client_ca)):
            raise InputError(f"taking TLS or client_ca off {self.address} needs a restart")

    def exposure(self) -> str | None:
        if Address.parse(self.address).is_loopback or (self.tls and self.tls.client_ca):
            return None
        remedy = "" if self.type == "udp" else "; set tls.client_ca"
        name = f"the {self.type.upper()} source {self.address}"
        return f"{name} is open to all who can reach it{remedy}"


@dataclass(frozen=True)
class SocketSettings(ListenerSettings):
    format: FormatSettings = field(default_factory=FormatSettings)
    topic: str | None = None
    """Only here to be refused in plain words."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.topic is not None:
            raise InputError("only a kafka source takes a topic")

    def describe(self) -> str:
        return f"{super().describe()} ({self.format.type})"


class SocketSource(Source[SocketSettings]):
    """What the two share: an address, a format, and a queue of lines."""

    Settings = SocketSettings
    listener: TcpSource | UdpSource

    def __init__(self, settings: SocketSettings, service: ServiceSettings, host: Host) -> None:
        super().__init__(settings, service, host)
        self.intake = Intake(host, settings.format, service.limits.for_lines())
        self.listener = self._make_listener(Address.parse(settings.address))
        self.reconfigure(settings, service)

    @abstractmethod
    def _make_listener(self, address: Address) -> TcpSource | UdpSource: ...

    @property
    def holds_input(self) -> bool:
        return self.intake.queued_bytes > 0

    async def start(self) -> None:
        protocol = self.settings.type.upper()
        try:
            await self.listener.start()
        except OSError as error:
            raise cannot_listen(protocol, self.settings.address, error) from error
        address = Address(*self.listener.address)
        log.info("%s on %s (%s)", protocol, address, self.settings.format.type)

    async def run(self) -> None:
        await self.intake.run()

    async def stop(self, deadline: float) -> None:
        await self._stop_reading(deadline)
        await self.intake.finish(deadline)

    async def _stop_reading(self, deadline: float) -> None:
        await self.listener.stop()

    def reconfigure(self, settings: SocketSettings, service: ServiceSettings) -> None:
        super().reconfigure(settings, service)
        self.intake.read_as(settings.format, service.limits.for_lines())


def socket_metrics(
    queued: int = 0, received: int = 0, connections: int = 0, kernel_drops: int = 0
) -> Iterator[Metric]:
    yield gauge("ingest_queue_bytes", "Bytes read from sockets and not yet parsed.", queued)
    yield counter("received_bytes", "Bytes read from sockets.", received)
    yield gauge("tcp_connections", "Open TCP connections.", connections)
    yield counter("udp_kernel_drops", "Datagrams that the kernel had no room for.", kernel_drops)


class Tcp(SocketSource):
    listener: TcpSource

    def _make_listener(self, address: Address) -> TcpSource:
        return TcpSource(*address, self.intake, receipts=self.intake.receipt)

    async def _stop_reading(self, deadline: float) -> None:
        await self.listener.stop(deadline - _QUEUE_SECONDS if self.intake.is_running else None)

    def reconfigure(self, settings: SocketSettings, service: ServiceSettings) -> None:
        super().reconfigure(settings, service)
        limits = service.limits
        self.listener.limits = TcpLimits(
            limits.line_bytes,
            limits.connections,
            limits.connection_idle,
            max(TcpLimits.unfinished_bytes, 2 * limits.line_bytes),
        )
        self.listener.ssl_context = settings.tls.context() if settings.tls else None

    def collect(self) -> Iterable[Metric]:
        listener, queued = self.listener, self.intake.queued_bytes
        return socket_metrics(queued, listener.bytes_received, connections=listener.connections)


@dataclass(frozen=True)
class UdpSettings(SocketSettings):
    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tls:
            raise InputError("a udp source takes no tls; a tcp source does")


class Udp(SocketSource):
    Settings = UdpSettings
    listener: UdpSource

    def _make_listener(self, address: Address) -> UdpSource:
        return UdpSource(*address, self.intake)

    def collect(self) -> Iterable[Metric]:
        listener, queued = self.listener, self.intake.queued_bytes
        return socket_metrics(queued, listener.bytes_received, kernel_drops=listener.kernel_drops)
