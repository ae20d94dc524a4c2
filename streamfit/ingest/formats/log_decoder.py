"""Web logs from a live source: each line becomes a record for the JSON mapping."""

import json
import math
from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

from streamfit.ingest.batch import Batch
from streamfit.ingest.formats.log_format import Found, LogFormat, syslog_fields
from streamfit.ingest.formats.log_mapping import fields_of
from streamfit.ingest.formats.log_pattern import compile_pattern
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.formats.times import UNREADABLE, TimeReader
from streamfit.ingest.formats.units import SECOND, Unit, to_seconds
from streamfit.ingest.formats.web_logs import read_entry
from streamfit.ingest.settings import LineLimits
from streamfit.zones import find_zone

if TYPE_CHECKING:
    from streamfit.ingest.formats.decoder import Decoder

_EXAMPLE = 120
_LONGEST_REQUEST = 1e8


class LogDecoder:
    """A record's `time` is the request's arrival, and its lengths of time are in seconds."""

    def __init__(
        self,
        settings: FormatSettings,
        limits: LineLimits,
        make: Callable[[FormatSettings, LineLimits], "Decoder"],
    ) -> None:
        self._settings = settings
        self._longest = limits.max_line_bytes
        self._zone = find_zone(settings.zone)
        self._pattern = compile_pattern(settings.pattern) if settings.pattern else None
        own, *also = mappings = settings.mappings()
        # `unit` is that of the request time, which is converted here, for every mapping.
        self._took_unit = own.unit if "took" in (own.took, own.value) else None
        keys = asdict(replace(own, unit=None) if self._took_unit else own)
        self._json = make(FormatSettings(**keys, type="json", time_unit="s", also=(*also,)), limits)
        self._used = {"time", "took"}
        self._used.update(*map(fields_of, mappings))

    def decode(self, data: bytes) -> Batch:
        refused = Batch()
        records = self._records(data.split(b"\n"), refused)
        return _with_rejections(self._json.decode(b"\n".join(records)), refused)

    def decode_records(
        self, values: Sequence[bytes], keys: Sequence[bytes | None], timestamps_ms: Sequence[int]
    ) -> Batch:
        lines = [(line, i) for i, value in enumerate(values) for line in value.split(b"\n")]
        refused = Batch()
        records = self._records([line for line, _ in lines], refused)
        keys, timestamps_ms = [keys[i] for _, i in lines], [timestamps_ms[i] for _, i in lines]
        return _with_rejections(self._json.decode_records(records, keys, timestamps_ms), refused)

    def _records(self, lines: Sequence[bytes], refused: Batch) -> list[bytes]:
        """A JSON object for each line, or nothing for one that is no entry."""
        entries: list[tuple[int, bool, dict[str, str]]] = []
        for index, line in enumerate(lines):
            text = line[: self._longest].decode(errors="replace").strip("\ufeff\0\r ")
            if len(line) > self._longest:
                refused.reject("too_long", index + 1, text[:_EXAMPLE])
            elif entry := self._read(text):
                entries.append((index, entry[0].stamps_end, self._record(text, *entry)))
            elif text and text[0] != "#":
                refused.reject("malformed", index + 1, text[:_EXAMPLE])
        stamps = [record.get("time", "") for _, _, record in entries]
        times = TimeReader(self._settings.time_unit, self._zone).read(stamps or [""])
        records = [b""] * len(lines)
        for (index, stamps_end, record), time in zip(entries, times.tolist(), strict=False):
            if time == UNREADABLE and "time" in record:
                refused.reject("bad_time", index + 1, record["time"][:_EXAMPLE])
                continue
            took = _number(record.get("took", ""))
            if (stamps_end or self._settings.time_marks == "end") and 0 < took < _LONGEST_REQUEST:
                time -= round(took * SECOND)
            if "time" in record:
                record["time"] = "{}.{:09}".format(*divmod(time, SECOND))
            records[index] = json.dumps(record).encode()
        return records

    def _read(self, text: str) -> tuple[LogFormat, Found] | None:
        if self._pattern is None:
            return read_entry(text)
        found = self._pattern.match(text) if text else None
        return (self._pattern, found) if found else None

    def _record(self, text: str, log: LogFormat, found: Found) -> dict[str, str]:
        record = {}
        if self._used - log.fields.keys() - {"took"}:
            extra = log.others(found) | syslog_fields(text)
            record = {name: extra[name] for name in self._used & extra.keys() - {"time", "took"}}
        for name in self._used & log.fields.keys():
            cell = log.fields[name](found)
            unit: Unit | None = (name == "took" and self._took_unit) or log.units.get(name)
            if cell and cell != "-" and not (unit and cell == "-1"):
                is_number = unit and not math.isnan(number := _number(cell))
                record[name] = repr(to_seconds(number, unit)) if is_number else cell
        return record


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return math.nan


def _with_rejections(batch: Batch, refused: Batch) -> Batch:
    for reason, found in refused.rejected.items():
        batch.reject(reason, found.first_line, found.example, found.count)
    return batch
