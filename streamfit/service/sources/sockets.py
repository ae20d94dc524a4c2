"""The TCP and UDP sources, each with its queue."""

import asyncio
import logging
import os
from collections.abc import Iterator
from typing import NamedTuple

from prometheus_client import Metric

from streamfit.errors import InputError
from streamfit.ingest.formats.decoder import make_decoder
from streamfit.service.config.address import Address
from streamfit.service.config.settings import Limits, ServiceSettings, SourceSettings
from streamfit.service.host import Host
from streamfit.service.sources.intake import Intake
from streamfit.service.web.health import counter, gauge
from streamfit_connectors.tcp import TcpLimits, TcpSource
from streamfit_connectors.udp import UdpSource

log = logging.getLogger(__name__)

_COMPILED_BATCH_BYTES = 2 << 20
_FOREIGN_BATCH_BYTES = 256 << 10
"""Foreign formats are parsed in Python, and a full queue must still drain within a shutdown."""


class _Listener(NamedTuple):
    settings: SourceSettings
    source: TcpSource | UdpSource
    intake: Intake


def cannot_listen(protocol: str, address: object, error: OSError) -> InputError:
    cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
    return InputError(f"cannot listen for {protocol} on {address}: {cause}")


class Listeners:
    def __init__(self, host: Host, settings: ServiceSettings) -> None:
        sockets = [source for source in settings.sources if source.type != "kafka"]
        self._listeners = [_make(host, source, settings.limits) for source in sockets]
        self._started: list[TcpSource | UdpSource] = []
        self.configure(settings)

    @property
    def intakes(self) -> list[Intake]:
        return [listener.intake for listener in self._listeners]

    def configure(self, settings: ServiceSettings) -> None:
        """Apply limits, formats and certificates to the sources that exist."""
        limits, wanted = settings.limits, list(settings.sources)
        for old, source, intake in self._listeners:
            new = next((other for other in wanted if other.place == old.place), old)
            if new in wanted:
                wanted.remove(new)
            intake.decoder = make_decoder(new.format, limits.for_lines())
            if isinstance(source, TcpSource):
                source.limits = TcpLimits(
                    limits.line_bytes,
                    limits.connections,
                    limits.connection_idle,
                    max(TcpLimits.unfinished_bytes, 2 * limits.line_bytes),
                )
                source.ssl_context = new.tls.context() if new.tls else None

    async def start(self) -> None:
        for settings, source, _ in self._listeners:
            try:
                await source.start()
            except OSError as error:
                raise cannot_listen(settings.type.upper(), settings.address, error) from error
            self._started.append(source)
            address = Address(*source.address)
            log.info("%s on %s (%s)", settings.type.upper(), address, settings.format.type)

    async def stop(self) -> None:
        """Stop reading, and leave all that was read in the queues."""
        await asyncio.gather(*(source.stop() for source in self._started))
        self._started.clear()
        for intake in self.intakes:
            intake.close()

    def collect(self) -> Iterator[Metric]:
        sources = [listener.source for listener in self._listeners]
        queued = sum(intake.queued_bytes for intake in self.intakes)
        yield gauge("ingest_queue_bytes", "Bytes read from sockets and not yet parsed.", queued)
        received = sum(source.bytes_received for source in sources)
        yield counter("received_bytes", "Bytes read from sockets.", received)
        connections = sum(s.connections for s in sources if isinstance(s, TcpSource))
        yield gauge("tcp_connections", "Open TCP connections.", connections)
        drops = sum(s.kernel_drops for s in sources if isinstance(s, UdpSource))
        yield counter("udp_kernel_drops", "Datagrams that the kernel had no room for.", drops)


def _make(host: Host, settings: SourceSettings, limits: Limits) -> _Listener:
    compiled = settings.format.type in ("lines", "numbers")
    batch_bytes = _COMPILED_BATCH_BYTES if compiled else _FOREIGN_BATCH_BYTES
    intake = Intake(host, make_decoder(settings.format, limits.for_lines()), batch_bytes)
    source = TcpSource if settings.type == "tcp" else UdpSource
    return _Listener(settings, source(*Address.parse(settings.address), intake), intake)
