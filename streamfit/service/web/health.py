"""The daemon's own metrics."""

from collections.abc import Callable, Iterable, Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.registry import Collector

from streamfit import __version__
from streamfit.service.host import Host
from streamfit.service.metrics.families import counter, gauge

# A counter that starts at 0 lets a rule see the very first rejection as an increase.
_USUAL_REASONS = (
    *("malformed", "not_finite", "negative", "bad_time", "unknown_kind", "bad_name", "too_long"),
    *("too_many_values", "too_deep", "wrong_kind", "late", "too_many_streams", "too_many_flows"),
    *("too_many_connections", "queue_full", "missing_field", "tombstone", "internal_error"),
)


class Health(Collector):
    """Gathers the metrics of the daemon's parts. It runs on the event loop."""

    def __init__(
        self, host: Host, is_ready: Callable[[], bool], others: Callable[[], Iterable[Metric]]
    ) -> None:
        self.is_ready = is_ready
        self._host, self._others = host, others
        self._series_dropped = 0
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(namespace="streamfit", registry=self._registry)

    def render(self, series_dropped: int) -> bytes:
        self._series_dropped = series_dropped
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        host, engine = self._host, self._host.engine
        yield gauge("build_info", "The version.", {__version__: 1}, "version")
        yield gauge("ready", "1 once the daemon takes samples.", self.is_ready())
        yield gauge("streams", "Streams on this worker.", engine.streams.total)
        yield gauge(
            "streams_restoring", "Streams still to be read back.", len(engine.streams.unrestored)
        )
        yield gauge("open_flows", "Flows that have not ended.", engine.flows.open_flows)
        yield gauge("series_dropped", "Series left out by the limit.", self._series_dropped)
        rejected = dict.fromkeys(_USUAL_REASONS, 0) | engine.rejections.counts()
        yield counter("rejected", "Input that was refused.", rejected, "reason")
        counts = engine.counts + host.stores.counts
        yield counter("streams_expired", "Streams dropped after a silence.", counts["expired"])
        yield counter("state_resets", "Models reset by changed settings.", counts["resets"])
        yield counter("snapshots_unreadable", "Corrupt or newer snapshots.", counts["unreadable"])
        yield counter("checkpoint_failures", "Checkpoints not written.", host.checkpoint_failures)
        if host.checkpoint_time is not None:
            text = "When the latest checkpoint was written."
            yield gauge("checkpoint_timestamp_seconds", text, host.checkpoint_time)
        yield from self._others()
