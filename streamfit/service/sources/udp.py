"""Lines in UDP datagrams."""

from collections.abc import Iterable
from dataclasses import dataclass

from prometheus_client import Metric

from streamfit.errors import InputError
from streamfit.service.config.address import Address
from streamfit.service.sources.sockets import SocketSettings, SocketSource, socket_metrics
from streamfit_connectors.udp import UdpSource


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
