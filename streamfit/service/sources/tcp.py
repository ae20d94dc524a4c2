"""Lines over TCP, with or without TLS."""

from collections.abc import Iterable

from prometheus_client import Metric

from streamfit.service.config.address import Address
from streamfit.service.config.settings import ServiceSettings
from streamfit.service.sources.sockets import SocketSettings, SocketSource, socket_metrics
from streamfit_connectors.tcp import TcpLimits, TcpSource

_QUEUE_SECONDS = 2.0
"""Of a stop, the time that is left for the queue once reading has ended."""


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
