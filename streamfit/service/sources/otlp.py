"""Spans over OTLP/HTTP."""

import importlib.util
import logging
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Self

from prometheus_client import Metric

from streamfit.errors import InputError
from streamfit.ingest.spans.settings import SpanSettings, TooLarge
from streamfit.service.config.address import Address, cannot_listen
from streamfit.service.config.security import read_token
from streamfit.service.config.settings import ServiceSettings
from streamfit.service.host import Host
from streamfit.service.job_thread import JobThread
from streamfit.service.metrics.families import counter
from streamfit.service.sources.base import Source
from streamfit.service.sources.sockets import ListenerSettings, socket_metrics
from streamfit_connectors.otlp import OtlpLimits, OtlpReceiver
from streamfit_connectors.otlp_bodies import Refusal, Rejected

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class OtlpSettings(ListenerSettings, SpanSettings):
    address: str = "127.0.0.1:4318"
    token: str | None = field(default=None, repr=False)
    token_file: str | None = None
    """With neither, the token of [http] is asked for, if there is one."""
    body_bytes: int = OtlpLimits.body_bytes

    def __post_init__(self) -> None:
        ListenerSettings.__post_init__(self)
        SpanSettings.__post_init__(self)
        if not 1 <= self.body_bytes <= 1 << 30:
            raise InputError(f"body_bytes must be between 1 and {1 << 30:,}")

    def check_files(self) -> None:
        super().check_files()
        read_token(self.token, self.token_file)
        if not all(map(importlib.util.find_spec, ("opentelemetry", "opentelemetry.proto"))):
            raise InputError("the otlp source needs an extra: pip install 'streamfit[otlp]'")

    def check_change(self, new: Self) -> None:
        super().check_change(new)
        if (self.token or self.token_file) and not (new.token or new.token_file):
            raise InputError(f"taking the token off {self.address} needs a restart")

    def exposure(self) -> str | None:
        if not (warning := super().exposure()):
            return None
        if not (self.token or self.token_file):
            return f"{warning} or a token, unless that of [http] guards it"
        return None if self.tls else f"the OTLP source {self.address} takes its token in the clear"


class Otlp(Source[OtlpSettings]):
    """A request is answered once the engine has its spans, and so says what was refused."""

    Settings = OtlpSettings

    def __init__(self, settings: OtlpSettings, service: ServiceSettings, host: Host) -> None:
        super().__init__(settings, service, host)
        self._receiver = OtlpReceiver(*Address.parse(settings.address), self._take, host.reject)
        self._parser = JobThread("otlp")
        self._spans = Counter(dict.fromkeys(("taken", "ignored", "rejected"), 0))
        self._stand_ins = 0
        self.reconfigure(settings, service)

    def reconfigure(self, settings: OtlpSettings, service: ServiceSettings) -> None:
        from streamfit.ingest.spans.decoder import SpanDecoder  # needs the extra

        super().reconfigure(settings, service)
        receiver, limits = self._receiver, service.limits
        self._decoder = SpanDecoder(settings, limits.for_lines())
        receiver.limits = OtlpLimits(
            settings.body_bytes, limits.connections, limits.connection_idle
        )
        receiver.ssl_context = settings.tls.context() if settings.tls else None
        own = read_token(settings.token, settings.token_file)
        receiver.token = own or read_token(service.http.token, service.http.token_file)

    async def start(self) -> None:
        try:
            await self._receiver.start()
        except OSError as error:
            raise cannot_listen("OTLP", self.settings.address, error) from error
        scheme = "https" if self.settings.tls else "http"
        log.info("OTLP on %s://%s", scheme, Address(*self._receiver.address))

    async def run(self) -> None:
        self._receiver.accepting = True

    async def stop(self, deadline: float) -> None:
        await self._receiver.stop(min(max(deadline - time.monotonic(), 0.1), 4.0))

    async def _take(self, body: bytes, is_json: bool) -> Rejected:
        try:
            batch, ignored = await self._parser.run(self._decoder.decode, body, is_json)
        except TooLarge as error:
            raise Refusal(413, "too_many_values", str(error)) from None
        except InputError as error:
            raise Refusal(400, "malformed", str(error)[:500]) from None
        refusals = await self.host.feed(batch)
        for samples, reason, _ in refusals:
            batch.reject(reason, 1, samples.stream[:200], samples.records)
        not_taken = {id(refusal.samples) for refusal in refusals}
        batch.samples = [samples for samples in batch.samples if id(samples) not in not_taken]
        refused = sum(rejection.count for rejection in batch.rejected.values())
        taken = sum(samples.records for samples in batch.samples)
        self._spans.update(taken=taken, ignored=ignored, rejected=refused)
        self._stand_ins += sum(len(samples.values) for samples in batch.samples) - taken
        words = (f"{reason}: {r.count} ({r.example})" for reason, r in batch.rejected.items())
        return Rejected(refused, "; ".join(words))

    def collect(self) -> Iterator[Metric]:
        receiver = self._receiver
        yield from socket_metrics(
            receiver.held_bytes, receiver.bytes_received, receiver.connections
        )
        yield counter("otlp_spans", "Spans that were received.", self._spans, "outcome")
        yield counter("otlp_stand_ins", "Arrivals added to correct for sampling.", self._stand_ins)
        yield counter("otlp_throttled", "Requests told to come back later.", receiver.throttled)
