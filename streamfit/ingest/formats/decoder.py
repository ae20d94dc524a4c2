"""Turns the bytes of a source into batches, in the source's format."""

from collections.abc import Sequence
from typing import Protocol

from streamfit.ingest.batch import Batch
from streamfit.ingest.clocks.ends import move_to_starts
from streamfit.ingest.formats.log_decoder import LogDecoder
from streamfit.ingest.formats.mapped import MappedDecoder, Visit
from streamfit.ingest.formats.paths import Template
from streamfit.ingest.formats.rows import stream_name
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.formats.units import to_seconds
from streamfit.ingest.lines import parse_lines, parse_numbers, parse_records
from streamfit.ingest.settings import LineLimits


class Decoder(Protocol):
    """Any thread may call it. A bad record is counted and costs no other."""

    def decode(self, data: bytes) -> Batch:
        """Whole lines, from a socket or a file."""

    def decode_records(
        self, values: Sequence[bytes], keys: Sequence[bytes | None], timestamps_ms: Sequence[int]
    ) -> Batch:
        """Kafka records, each of one or more lines."""


def make_decoder(settings: FormatSettings, limits: LineLimits) -> Decoder:
    """The decoder for one source."""
    if settings.type == "lines":
        return _OwnLines(settings, limits)
    if settings.type == "log":
        return LogDecoder(settings, limits)
    return (_Numbers if settings.type == "numbers" else MappedDecoder)(settings, limits)


class _OwnLines:
    def __init__(self, settings: FormatSettings, limits: LineLimits) -> None:
        self._limits = limits
        self._stamps_end = settings.time_marks == "end"

    def decode(self, data: bytes) -> Batch:
        batch = parse_lines(data, self._limits)
        return move_to_starts(batch) if self._stamps_end else batch

    def decode_records(
        self, values: Sequence[bytes], keys: Sequence[bytes | None], timestamps_ms: Sequence[int]
    ) -> Batch:
        batch = parse_records(values, timestamps_ms, self._limits)
        return move_to_starts(batch) if self._stamps_end else batch


class _Numbers(MappedDecoder):
    """Bare numbers go through the compiled parser wherever the stream's name is fixed."""

    def decode(self, data: bytes, visit: Visit | None = None) -> Batch:
        settings = self._settings
        name = stream_name(settings.stream or "")
        may_overflow = settings.unit in ("m", "h", "d")
        if not name or Template(name).paths or settings.kind in ("time", None) or may_overflow:
            return super().decode(data, visit)
        batch = parse_numbers(data, name, settings.kind, self._limits)
        for samples in batch.samples:
            samples.values = to_seconds(samples.values.astype(float, copy=False), settings.unit)
        return batch
