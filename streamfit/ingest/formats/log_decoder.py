"""The decoder of web logs: each line becomes a record for the JSON mapping."""

import functools
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

import msgspec
import numpy as np

from streamfit.ingest.batch import Batch
from streamfit.ingest.clocks.ends import nanoseconds
from streamfit.ingest.formats.log_format import Found, LogFormat, compile_pattern, syslog_fields
from streamfit.ingest.formats.mapped import MappedDecoder, Visit
from streamfit.ingest.formats.rows import Records
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.formats.times import UNREADABLE
from streamfit.ingest.formats.units import Unit, to_seconds
from streamfit.ingest.formats.web_logs import Recogniser
from streamfit.ingest.settings import LineLimits
from streamfit.types import Bools, Ints

MATCHES_AT_ONCE = 256
"""Too few to set off the garbage collector, which would otherwise take a fifth of the time."""
_EXAMPLE = 120
_FIELD_NAME = re.compile(r"[\w.-]+")
_ENCODER = msgspec.json.Encoder()


class LogDecoder:
    """Lengths of time become seconds, and an arrival's time is that of the request's start.

    `log` is the format of all lines. Without it or a pattern, each line is recognised by itself,
    since one source may hear from servers of several kinds.
    """

    def __init__(
        self, settings: FormatSettings, limits: LineLimits, log: LogFormat | None = None
    ) -> None:
        self._longest = limits.max_line_bytes
        self._log = compile_pattern(settings.pattern) if settings.pattern else log
        # A file's lines come clean, and its pattern may count on the blanks that start one.
        self._padding = "" if log else "\ufeff\0\r "
        self._stamps_end = settings.time_marks == "end"
        own, *also = mappings = settings.mappings()
        # `unit` is that of the request time, which is converted here, for every mapping.
        self._took_unit = own.unit if "took" in (own.took, own.value) else None
        self._recogniser = Recogniser(has_unit=self._took_unit is not None)
        keys = asdict(replace(own, unit=None) if self._took_unit else own)
        keys |= {"time_unit": settings.time_unit, "zone": settings.zone, "also": (*also,)}
        self._json = MappedDecoder(FormatSettings(type="json", **keys), limits)
        used = {"time"}.union(*(mapping.field_names() for mapping in mappings))
        self._names = sorted(filter(_FIELD_NAME.fullmatch, used))
        members = {f"field{index}": name for index, name in enumerate(self._names)}
        self._record = msgspec.defstruct("Record", members, rename=members, gc=False)

    def decode(self, data: bytes, visit: Visit | None = None) -> Batch:
        refused = Batch()
        records, stamps_end = self._records(data.split(b"\n"), refused)
        batch = self._json.decode(records, functools.partial(_move_to_starts, stamps_end, visit))
        return self._with_remarks(batch, refused)

    def decode_records(
        self, values: Sequence[bytes], keys: Sequence[bytes | None], timestamps_ms: Sequence[int]
    ) -> Batch:
        lines = [(line, i) for i, value in enumerate(values) for line in value.split(b"\n")]
        refused = Batch()
        records, stamps_end = self._records([line for line, _ in lines], refused)
        keys, timestamps_ms = [keys[i] for _, i in lines], [timestamps_ms[i] for _, i in lines]
        visit = functools.partial(_move_to_starts, stamps_end, None)
        batch = self._json.decode_records(records.split(b"\n")[:-1], keys, timestamps_ms, visit)
        return self._with_remarks(batch, refused)

    def _records(self, lines: list[bytes], refused: Batch) -> tuple[bytes, Bools]:
        """A line of JSON for each line, blank for one that is no entry; and which stamp an end."""
        if max(map(len, lines), default=0) > self._longest:
            for index, line in enumerate(lines):
                if len(line) > self._longest:
                    refused.reject("too_long", index + 1, line[:_EXAMPLE].decode(errors="replace"))
                    lines[index] = b""
        texts = [line.decode("utf-8", "replace").strip(self._padding) for line in lines]
        records, stamps_end = [], np.full(len(lines), self._stamps_end)
        for log, run, entries in self._runs(texts):
            if log is None:
                records.append(b"\n" * len(entries))
                for number, text in enumerate(texts[run], run.start + 1):
                    if text and text[0] != "#":
                        refused.reject("malformed", number, text[:_EXAMPLE])
                continue
            columns = (self._column(name, log, entries, texts[run]) for name in self._names)
            records.append(_ENCODER.encode_lines(map(self._record, *columns)))
            if log.stamps_end:
                stamps_end[run] = True
        return b"".join(records), stamps_end

    def _runs(self, texts: list[str]) -> Iterator[tuple[LogFormat | None, slice, Sequence[Found]]]:
        """Lines in a row that have one format, or none: the format, their place, their matches."""
        logs: Sequence[LogFormat | None]
        for first in range(0, len(texts), MATCHES_AT_ONCE):
            some = texts[first : first + MATCHES_AT_ONCE]
            if self._log:
                entries: Sequence[Found] = list(map(self._log.match, some))
                pairs = zip(some, entries, strict=True)
                logs = [self._log if text and found else None for text, found in pairs]
            else:
                logs, entries = zip(*map(self._recogniser.read, some), strict=True)
            start = 0
            for log, run in itertools.groupby(logs):
                stop = start + len(list(run))
                yield log, slice(first + start, first + stop), entries[start:stop]
                start = stop

    def _column(
        self, name: str, log: LogFormat, entries: Sequence[Found], texts: Sequence[str]
    ) -> Sequence[str | float | None]:
        """One field of some entries, with None where it is absent."""
        if name not in log.fields:
            if name == "took":  # a pair of that name does not tell its unit
                return [None] * len(entries)
            pairs = zip(entries, texts, strict=True)
            if name in ("host", "tag"):
                return [
                    syslog_fields(text).get(name) or log.others(f).get(name) for f, text in pairs
                ]
            return [log.others(found).get(name) for found in entries]
        cells = map(log.fields[name], entries)
        if unit := (name == "took" and self._took_unit) or log.units.get(name):
            return [_seconds(cell, unit) for cell in cells]
        return [cell if cell and cell != "-" else None for cell in cells]

    def _with_remarks(self, batch: Batch, refused: Batch) -> Batch:
        for reason, found in refused.rejected.items():
            batch.reject(reason, found.first_line, found.example, found.count)
        batch.warnings += self._recogniser.new_warnings()
        return batch


def _seconds(cell: str | None, unit: Unit) -> str | float | None:
    """A cell that is no number stays as it is, for the mapping to refuse."""
    if not cell or cell in ("-", "-1"):
        return None
    try:
        seconds = to_seconds(float(cell), unit)
    except ValueError:
        return cell
    return seconds if math.isfinite(seconds) else cell


def _move_to_starts(stamps_end: Bools, visit: Visit | None, rows: Records, kept: Ints) -> None:
    """Where a line was stamped at the request's end, the request arrived `took` earlier."""
    if rows.times is not None and rows.took is not None:
        ended = np.flatnonzero(stamps_end[rows.lines - 1] & (rows.times != UNREADABLE))
        starts = rows.times[ended] - nanoseconds(rows.took[ended]).clip(0)
        rows.times[ended] = starts.clip(0)
    if visit:
        visit(rows, kept)
