"""The body of an OTLP request as `time` streams, whose arrivals carry their service times."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any, get_args

import numpy as np

from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.formats.paths import Template
from streamfit.ingest.formats.rows import Refused, stream_name
from streamfit.ingest.labels import Labels, clean_labels, common_labels
from streamfit.ingest.settings import LineLimits
from streamfit.ingest.spans.messages import Attributes, attributes_of, read_json, read_protobuf
from streamfit.ingest.spans.sampling import StandIns, adjusted_count
from streamfit.ingest.spans.settings import MOST_ADJUSTED_COUNT, SpanKind, SpanSettings, TooLarge

_OF_ONE_INSTANCE = (
    *("service.instance.", "service.version", "telemetry.", "process.", "host.", "os."),
    *("container.", "k8s.pod.", "k8s.node.", "k8s.replicaset.", "k8s.container.", "faas.instance"),
)
"""As labels, these would give a stream's alert a new identity at each deployment."""
_MOST_STAND_INS = 1_000_000
_MOST_STREAMS = 10_000
"""In one request. Each costs a kilobyte, however short its spans are."""
_STREAMS_REMEMBERED = 20_000
_TIME_LIMIT = 2**63 - 2**32


@dataclass(slots=True)
class _Found:
    """One stream's spans."""

    labels: Labels | None = None
    starts: list[int] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    counts: list[float] = field(default_factory=list)


class SpanDecoder:
    def __init__(self, settings: SpanSettings, limits: LineLimits) -> None:
        self._settings, self._limits = settings, limits
        self._template = Template(settings.stream)
        self._wanted = [*self._template.paths, *(settings.labels or ())]
        self._needs_attributes = bool(set(self._wanted) - {"name", "service.name"})
        self._kinds: set[int | str | None] = set()
        for number, kind in enumerate(get_args(SpanKind), 1):
            if kind in settings.span_kinds:  # OTLP forbids the names, but some senders use them
                self._kinds |= {number, str(number), f"SPAN_KIND_{kind.upper()}"}
        if "internal" in settings.span_kinds:  # which an unspecified kind may be taken for
            self._kinds |= {0, None, "SPAN_KIND_UNSPECIFIED"}
        self._stand_ins: defaultdict[str, StandIns] = defaultdict(StandIns)

    def decode(self, body: bytes, is_json: bool) -> tuple[Batch, int]:
        """The batch, and how many spans were of other kinds. InputError refuses the request."""
        batch, ignored = Batch(), 0
        streams: dict[str, _Found] = {}
        by_resource: dict[int, dict[tuple[str | None, ...], _Found]] = {}
        for resource, spans in (read_json if is_json else read_protobuf)(body, self._limits):
            resource.setdefault("service.name", "unknown_service")
            known = by_resource.setdefault(hash(tuple(resource.items())), {})
            for span in spans:
                try:
                    if span is None:
                        raise Refused("too_long", "a span or its resource is over line_bytes")
                    if span.kind in self._kinds:
                        self._take(span, resource, known, streams)
                    else:
                        ignored += 1
                except Refused as refusal:
                    batch.reject(refusal.args[0], 1, refusal.args[1][:200])
        stand_ins = sum(sum(found.counts) - len(found.counts) for found in streams.values())
        if stand_ins > _MOST_STAND_INS:
            raise TooLarge(
                f"these spans stand for over {_MOST_STAND_INS:,} requests; send smaller batches"
            )
        room = _MOST_STAND_INS
        for name, found in streams.items():
            batch.samples.append(samples := self._samples(name, found, room))
            room -= len(samples.values) - samples.records
        return batch, ignored

    def _take(
        self,
        span: Any,
        resource: Attributes,
        known: dict[tuple[str | None, ...], _Found],
        streams: dict[str, _Found],
    ) -> None:
        try:
            start, end = int(span.start_time_unix_nano or 0), int(span.end_time_unix_nano or 0)
        except ValueError:
            start = end = 0
        if not 0 < start <= end < _TIME_LIMIT:
            raise Refused("bad_time", f"{span.name}: a span needs a start, and an end after it")
        count = adjusted_count(span.trace_state) if span.trace_state else None
        if count and count > MOST_ADJUSTED_COUNT * 1.01:  # thresholds are rounded
            raise Refused("bad_sample_rate", f"{span.name}: one in {count:,.0f} is too few")
        own = attributes_of(span.attributes or ()) if self._needs_attributes else {}
        own["name"] = span.name or "unnamed"
        key = tuple(map(own.get, self._wanted))
        if (found := known.get(key)) is None:
            found = known[key] = self._stream(resource, own, streams)
        found.starts.append(start)
        found.lengths.append(end - start)
        found.counts.append(count or 1 / self._settings.sample_rate)

    def _stream(self, resource: Attributes, own: Attributes, streams: dict[str, _Found]) -> _Found:
        fields = resource | own
        try:
            text = self._template.render(fields)
        except KeyError as error:
            raise Refused("missing_field", f"{own['name']}: no {error.args[0]}") from None
        if (name := stream_name(text)) is None:
            raise Refused("bad_name", text)
        if name not in streams and len(streams) >= _MOST_STREAMS:
            raise Refused("too_many_streams", name)
        keys = self._settings.labels
        if keys is None:
            lasting = (key for key in resource if not key.startswith(_OF_ONE_INSTANCE))
            keys = ("service.name", *self._template.paths, *lasting)
        labels = clean_labels(("span_name" if k == "name" else k, fields.get(k)) for k in keys)
        found = streams.setdefault(name, _Found())
        found.labels = common_labels(found.labels, labels)
        return found

    def _samples(self, name: str, found: _Found, room: int) -> Samples:
        """In order of their ends, which a collector loses when it groups spans by instance."""
        starts, lengths = np.array(found.starts), np.array(found.lengths)
        order = np.argsort(starts + lengths, kind="stable")
        starts, took = starts[order], lengths[order] / 1e9
        if max(found.counts) > 1:
            if len(self._stand_ins) > _STREAMS_REMEMBERED:
                self._stand_ins.clear()
            added = self._stand_ins[name].add(starts, took, np.array(found.counts)[order], room)
            starts, took = np.concatenate((starts, added[0])), np.concatenate((took, added[1]))
            order = np.argsort(starts + (took * 1e9).astype(np.int64), kind="stable")
            starts, took = starts[order], took[order]
        return Samples(name, "time", starts, len(found.starts), labels=found.labels, took=took)
