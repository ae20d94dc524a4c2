"""Turns the bytes of a source into batches, in the source's format."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Protocol

from streamfit.ingest.batch import Batch
from streamfit.ingest.clocks.ends import move_to_starts
from streamfit.ingest.formats.json_records import json_records
from streamfit.ingest.formats.log_decoder import LogDecoder
from streamfit.ingest.formats.mapping import Mapper
from streamfit.ingest.formats.metric_lines import graphite_records, influx_records, statsd_records
from streamfit.ingest.formats.paths import Record, Template
from streamfit.ingest.formats.rows import LONGEST_TEXT, Collector, Refused, stream_name
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.formats.units import find_zone, to_seconds
from streamfit.ingest.lines import parse_lines, parse_numbers, parse_records
from streamfit.ingest.settings import LineLimits


class Decoder(Protocol):
    """Stateless, so any thread may call it. A bad record is counted and costs no other."""

    def decode(self, data: bytes) -> Batch:
        """Whole lines, from a socket or a file."""

    def decode_records(
        self, values: Sequence[bytes], keys: Sequence[bytes | None], timestamps_ms: Sequence[int]
    ) -> Batch:
        """Kafka records, each of one or more lines."""


def make_decoder(settings: FormatSettings, limits: LineLimits) -> Decoder:
    """The decoder for one source."""
    if settings.type == "log":
        return LogDecoder(settings, limits, make_decoder)
    decoder: Decoder
    if settings.type == "lines":
        decoder = _OwnLines(limits)
    else:
        decoder = (_Numbers if settings.type == "numbers" else _Mapped)(settings, limits)
    return _StampedAtEnd(decoder) if settings.time_marks == "end" else decoder


class _StampedAtEnd:
    def __init__(self, decoder: Decoder) -> None:
        self._decoder = decoder

    def decode(self, data: bytes) -> Batch:
        return move_to_starts(self._decoder.decode(data))

    def decode_records(
        self, values: Sequence[bytes], keys: Sequence[bytes | None], timestamps_ms: Sequence[int]
    ) -> Batch:
        return move_to_starts(self._decoder.decode_records(values, keys, timestamps_ms))


class _OwnLines:
    def __init__(self, limits: LineLimits) -> None:
        self._limits = limits

    def decode(self, data: bytes) -> Batch:
        return parse_lines(data, self._limits)

    def decode_records(
        self, values: Sequence[bytes], keys: Sequence[bytes | None], timestamps_ms: Sequence[int]
    ) -> Batch:
        return parse_records(values, timestamps_ms, self._limits)


class _Mapped:
    def __init__(self, settings: FormatSettings, limits: LineLimits) -> None:
        self._settings = settings
        self._limits = limits
        self._zone = find_zone(settings.zone)
        self._mappers = [
            Mapper(mapping, settings.time_unit, limits.max_values)
            for mapping in settings.mappings()
        ]
        parsers: dict[str, Callable[[str], list[Record]]] = {
            "json": lambda text: json_records(text, limits.max_depth, settings.records),
            "statsd": statsd_records,
            "graphite": graphite_records,
            "influx": influx_records,
            "numbers": lambda text: [{"value": text}],
        }
        self._parse = parsers[settings.type]

    def decode(self, data: bytes) -> Batch:
        return self._collect((line, {}) for line in data.split(b"\n"))

    def decode_records(
        self, values: Sequence[bytes], keys: Sequence[bytes | None], timestamps_ms: Sequence[int]
    ) -> Batch:
        return self._collect(self._messages(values, keys, timestamps_ms))

    def _messages(
        self, values: Sequence[bytes], keys: Sequence[bytes | None], timestamps_ms: Sequence[int]
    ) -> Iterator[tuple[bytes, Record]]:
        for value, key, timestamp in zip(values, keys, timestamps_ms, strict=True):
            envelope = {
                "$key": key[: LONGEST_TEXT + 1].decode(errors="surrogateescape") if key else None,
                "$timestamp": str(timestamp) if timestamp >= 0 else None,
            }
            lines = value.rstrip().split(b"\n")
            if self._settings.type == "json" and _is_one_document(lines):
                lines = [value]
            for line in lines:
                yield line, envelope

    def _collect(self, messages: Iterable[tuple[bytes, Record]]) -> Batch:
        collector = Collector(self._zone)
        for number, (line, envelope) in enumerate(messages, 1):
            text = line.decode(errors="surrogateescape").strip().removeprefix("\ufeff")
            if not text or text[0] == "#":
                continue
            try:
                if len(line) > self._limits.max_line_bytes:
                    raise Refused("too_long")
                for record in self._parse(text):
                    if refusal := self._map(record, envelope, number, collector):
                        collector.refuse(refusal, number, text)
            except Refused as error:
                collector.refuse(error, number, text)
        return collector.finish()

    def _map(self, record: Record, envelope: Record, line: int, into: Collector) -> Refused | None:
        """A missing field counts only when it left the record without any sample."""
        if type(record) is not dict:
            return Refused("malformed")
        record.update(envelope)
        used, missing, fault = False, None, None
        for mapper in self._mappers:
            try:
                if mapper.selects(record):
                    mapper.apply(record, line, into)
                    used = True
            except Refused as refusal:
                if refusal.args[0] == "missing_field":
                    missing = missing or refusal
                else:
                    fault = fault or refusal
        return fault or (None if used else missing)


class _Numbers(_Mapped):
    """Bare numbers go through the compiled parser wherever the stream's name is fixed."""

    def decode(self, data: bytes) -> Batch:
        settings = self._settings
        name = stream_name(settings.stream or "")
        may_overflow = settings.unit in ("m", "h", "d")
        if not name or Template(name).paths or settings.kind in ("time", None) or may_overflow:
            return super().decode(data)
        batch = parse_numbers(data, name, settings.kind, self._limits)
        for samples in batch.samples:
            samples.values = to_seconds(samples.values.astype(float, copy=False), settings.unit)
        return batch

    def decode_records(
        self, values: Sequence[bytes], keys: Sequence[bytes | None], timestamps_ms: Sequence[int]
    ) -> Batch:
        settings = self._settings
        if settings.kind == "rate" or Template(settings.stream or "").paths:
            return super().decode_records(values, keys, timestamps_ms)
        return self.decode(b"\n".join(values))


def _is_one_document(lines: Sequence[bytes]) -> bool:
    """Whether a record's lines are one pretty-printed document rather than one each."""
    return len(lines) > 1 and lines[0].rstrip().endswith((b"{", b"[", b","))
