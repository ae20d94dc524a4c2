"""The decoder of every format that has a field mapping.

Kernels cut the records into shapes and fields. Python plans each shape that it has not met, and
a kernel follows the plans. So Python runs once for each stream in a batch, and never per sample.
"""

import threading
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np

from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.clocks.ends import move_to_starts
from streamfit.ingest.formats import plans, steps
from streamfit.ingest.formats.cutting import cuts as columns
from streamfit.ingest.formats.cutting.cuts import MARGIN, REASONS, Cuts, allocate, load
from streamfit.ingest.formats.cutting.keys import group, naming_keys, renumber
from streamfit.ingest.formats.cutting.numbers import LONGEST_TEXT, read_numbers
from streamfit.ingest.formats.mapping import Mapper
from streamfit.ingest.formats.noisy_tags import NoisyTags
from streamfit.ingest.formats.rows import Records
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.formats.syntaxes import syntax_of
from streamfit.ingest.formats.times import UNREADABLE, EpochCheck, TimeReader
from streamfit.ingest.labels import Labels, common_labels
from streamfit.ingest.settings import LineLimits
from streamfit.types import Ints, Kind
from streamfit.zones import find_zone

Visit: TypeAlias = Callable[[Records, Ints], None]
"""Is shown a batch's rows, and which of them are kept, before they are gathered by stream."""

_EXAMPLE = 120
_KEPT_BYTES = 12 << 20
_IN_USE: dict[tuple[str, str | None], FormatSettings] = {}


class MappedDecoder:
    """It remembers its plans and the levels of StatsD gauges, so calls take turns."""

    def __init__(self, settings: FormatSettings, limits: LineLimits) -> None:
        self._settings, self._limits = settings, limits
        # The readers last from batch to batch, and so does the hour that autumn repeats.
        self._clocks = [TimeReader(unit, find_zone(settings.zone)) for unit in plans.TIME_UNITS]
        mappers = [Mapper(mapping, settings.time_unit) for mapping in settings.mappings()]
        self._mappings = len(mappers)
        self._reads_key = any("$key" in mapper.paths() for mapper in mappers)
        self._cut, parse = syntax_of(settings, mappers, limits)
        self._noisy = NoisyTags(settings.type, mappers)
        self._planner = plans.Planner(parse, mappers, self._noisy)
        self._epochs = EpochCheck()
        self._room = allocate(0)
        self._lock = threading.Lock()
        _IN_USE.setdefault((settings.type, settings.stream), settings)

    def decode(self, data: bytes, visit: Visit | None = None) -> Batch:
        with self._lock:
            return self._decode(data, b"", None, visit)

    def decode_records(
        self,
        values: Sequence[bytes],
        keys: Sequence[bytes | None],
        timestamps_ms: Sequence[int],
        visit: Visit | None = None,
    ) -> Batch:
        data = b"\n".join(values)
        if self._settings.type == "json" and data.count(b"\n") >= len(values):
            data = b"\n".join(map(_on_one_line, values))
        # Keys and timestamps follow the lines in the text, where they can be fields like any other.
        extras = [b""] * (2 * len(values))
        if self._reads_key:
            extras[::2] = [key[: LONGEST_TEXT + 1] if key else b"" for key in keys]
        extras[1::2] = [b"%d" % stamp if stamp >= 0 else b"" for stamp in timestamps_ms]
        starts, spans = _spans(values, MARGIN)[:, 0], _spans(extras, MARGIN + len(data) + 1)

        def add_envelopes(cuts: Cuts, records: Ints, lines: Ints) -> None:
            line_starts = lines[records[:, columns.LINE], columns.START]
            message = np.searchsorted(starts, line_starts, side="right") - 1
            shape_starts = np.append(0, records[:-1, columns.SHAPE_STOP])
            for field, flag in (plans.KEY, plans.HAS_KEY), (plans.TIMESTAMP, plans.HAS_TIMESTAMP):
                found = spans[2 * message + field - plans.KEY]
                cuts.cells[cuts.fields[records[:, columns.FIRST_FIELD] + field]] = found
                cuts.shapes[shape_starts[found[:, 0] < found[:, 1]]] |= flag

        with self._lock:
            return self._decode(data, b"\n".join(extras), add_envelopes, visit)

    def _decode(
        self,
        data: bytes,
        extras: bytes,
        add_envelopes: Callable[[Cuts, Ints, Ints], None] | None,
        visit: Visit | None,
    ) -> Batch:
        batch, cuts = Batch(), self._room_for(len(data) + len(extras))
        lines = self._short_enough(load(cuts, data, extras), data, batch)
        cuts.used[columns.RESERVED] = 2 if add_envelopes else 0
        self._cut(cuts, lines)
        count, _, fields, cells = cuts.used[: columns.RESERVED].tolist()
        if not count:
            return batch
        records, cuts.fields[fields] = cuts.records[:count], cells
        if add_envelopes:
            add_envelopes(cuts, records, lines)
        chosen = self._plans(cuts, records)
        bounds, tables = self._planner.arrays()
        tables.gauges["zero"] = -1
        work = steps.new_work(*read_numbers(cuts.text, cuts.cells[:cells]), self._mappings)
        steps.follow_plans(cuts, chosen, bounds, tables, work, self._limits.max_values)
        for reason, (refused, line, step) in zip(REASONS, work.refused.tolist(), strict=True):
            if refused:
                detail = self._planner.details.get(step)
                example = f"{detail}: " * bool(detail) + _example(data, lines[line])
                batch.reject(reason, int(lines[line, columns.NUMBER]), example, refused)
        if work.counts[0]:
            batch.samples = self._samples(cuts, work, lines, batch, visit)
        batch.warnings += self._planner.warnings
        self._planner.warnings.clear()
        return move_to_starts(batch) if self._settings.time_marks == "end" else batch

    def _room_for(self, size: int) -> Cuts:
        """The arrays are reused, because fresh pages would cost as much as cutting."""
        if size + 2 * MARGIN < self._room.text.size:
            return self._room
        cuts = allocate(size + size // 4)
        self._room = cuts if size <= _KEPT_BYTES else self._room
        return cuts

    def _short_enough(self, lines: Ints, data: bytes, batch: Batch) -> Ints:
        long = lines[:, columns.STOP] - lines[:, columns.START] > self._limits.max_line_bytes
        if long.any():
            first = lines[long.argmax()]
            example = _example(data, first)
            batch.reject("too_long", int(first[columns.NUMBER]), example, int(long.sum()))
            return lines[~long]
        return lines

    def _plans(self, cuts: Cuts, records: Ints) -> Ints:
        """The plan of each record."""
        planner, noisy = self._planner, self._noisy
        planner.make_room()
        noisy.blank(cuts, records)
        groups, shapes = group(cuts.shapes, records[:, columns.SHAPE_STOP])
        found = _look_up(
            shapes, planner.of_shape, lambda s: 0 if noisy.found_more else planner.add_shape(s)
        )
        if noisy.found_more:  # without that tag, the rest of the batch has far fewer shapes
            return self._plans(cuts, records)
        chosen: Ints = found[groups]
        if found.min() < 0:
            named = np.flatnonzero(chosen < 0)
            groups, keys = group(*naming_keys(cuts, named, groups, planner.naming_of(found)))
            chosen[named] = _look_up(keys, planner.of_naming, planner.add_naming)[groups]
        return chosen

    def _samples(
        self, cuts: Cuts, work: steps.Work, lines: Ints, batch: Batch, visit: Visit | None
    ) -> list[Samples]:
        targets, line_of, cell_of, time_of, flows = work.places[:, : work.counts[0]]
        values, remainders, sizes, took = work.amounts[:, : work.counts[0]]
        good = work.faults[cell_of] != steps.REPLACED
        streams, keys, labels = self._streams(targets)
        rows = Records(streams, line_of, values, None, flows, sizes, took, remainders)
        if work.counts[1]:
            cells, units = work.times[: work.counts[1]].T
            times = self._times(cuts.text, cuts.cells.take(cells, axis=0), units, batch)
            rows.times = np.append(times, UNREADABLE)[time_of]
            bad = np.flatnonzero((rows.times == UNREADABLE) & (time_of >= 0))
            if bad.size:
                good[bad] = False
                start, stop = cuts.cells[cells[time_of[bad[0]]]]
                example = cuts.text[start:stop].tobytes().decode(errors="surrogateescape")
                line = int(lines[rows.lines[bad[0]], columns.NUMBER])
                batch.reject("bad_time", line, example, np.unique(rows.lines[bad]).size)
        kept = np.flatnonzero(good)
        if visit:
            rows.lines = lines[rows.lines, columns.NUMBER]
            visit(rows, kept)
        return rows.by_stream(keys, kept, labels)

    def _streams(self, targets: Ints) -> tuple[Ints, list[tuple[str, Kind]], list[Labels | None]]:
        """The stream of each row, in order of appearance, with the labels that its rows share."""
        numbers, seen = renumber(targets, len(self._planner.targets))
        known = self._planner.targets
        keys, labels = map(list, zip(*map(known.__getitem__, seen.tolist()), strict=True))
        if not self._planner.labels_vary:
            return numbers, keys, labels
        shared: dict[tuple[str, Kind], Labels | None] = {}
        for key, own in zip(keys, labels, strict=True):
            shared[key] = common_labels(shared.get(key), own)
        places = {key: place for place, key in enumerate(shared)}
        return np.array([places[key] for key in keys])[numbers], list(shared), [*shared.values()]

    def _times(self, text: Any, spans: Ints, units: Ints, batch: Batch) -> Ints:
        times = np.empty(len(spans), np.int64)
        codes = np.flatnonzero(np.bincount(units)).tolist()
        for code in codes:
            rows = slice(None) if len(codes) == 1 else units == code
            unit = plans.TIME_UNITS[code]
            read = self._clocks[code].read_spans(text, spans[rows])
            times[rows] = self._epochs.checked(read, unit, batch.warnings) if code else read
        return times


def warm_formats_in_use() -> None:
    """Run the kernels of the formats that this process has made a decoder for, and no others."""
    if _IN_USE:
        for settings in list(_IN_USE.values()):
            MappedDecoder(settings, LineLimits()).decode(b"x")
        named_by_key = FormatSettings("{$key}", "rate", type="numbers")
        MappedDecoder(named_by_key, LineLimits()).decode_records([b"1"], [b"key"], [1])


def _look_up(keys: list[bytes], known: dict[bytes, int], add: Callable[[bytes], int]) -> Ints:
    found = list(map(known.get, keys))
    if None in found:
        found = [add(key) if plan is None else plan for key, plan in zip(keys, found, strict=True)]
    return np.array(found, np.int64)


def _spans(parts: Sequence[bytes], start: int) -> Ints:
    """Where the parts lie, when they are joined by newlines from `start` on."""
    lengths = np.fromiter(map(len, parts), np.int64, len(parts))
    stops = start - 1 + np.cumsum(lengths + 1)
    return np.column_stack((stops - lengths, stops))


def _on_one_line(value: bytes) -> bytes:
    """A Kafka value, without its line breaks if it is one pretty-printed document."""
    first, _, rest = value.partition(b"\n")
    is_one = rest.strip() and first.rstrip().endswith((b"{", b"[", b","))
    return value.replace(b"\n", b"\t") if is_one else value


def _example(data: bytes, line: Ints) -> str:
    start, stop = line[columns.START] - MARGIN, line[columns.STOP] - MARGIN
    return data[start : min(stop, start + _EXAMPLE)].decode(errors="surrogateescape")
