"""Bytes to a batch: the buffers around the scanner, and the arrays of each stream."""

import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch, Rejection, Samples
from streamfit.ingest.lines import groups as columns
from streamfit.ingest.lines import tokens
from streamfit.ingest.lines.buffers import buffers_for
from streamfit.ingest.lines.scanner import MARGIN, NAMED, hash_spans, scan
from streamfit.ingest.lines.values import UNDECIDED
from streamfit.ingest.names import NAME_RULE, has_valid_characters, is_valid_name
from streamfit.ingest.settings import LineLimits
from streamfit.types import KINDS, Bools, Floats, Ints, Kind

_DEFAULT_LIMITS = LineLimits()
_EXAMPLE_BYTES = 80
_JOINED_AT_ONCE = 1024
_UNSIGNED_NUMBER = re.compile(rb"[0-9]*\.?[0-9]*(?:[eE][-+]?[0-9]+)?")
_ABSENT = {tokens.AT: np.nan, tokens.FLOW: 0.0, tokens.SIZE: 0.0, tokens.TOOK: np.nan}
_KIND_NAMES = np.array(KINDS, object)
# No result depends on it; it keeps a sender from choosing names that collide in the table.
_TABLE_SEED = secrets.randbits(62)


@dataclass(slots=True)
class _Table:
    """A batch's values and fields, sorted by group."""

    groups: Ints
    names: list[str]
    stops: Ints
    flags: int
    rows: Ints
    """The bits of the values, then those of each field up to the last that any record has."""
    ends: Bools
    remainders: Floats | None


def parse_lines(data: bytes, limits: LineLimits = _DEFAULT_LIMITS) -> Batch:
    """Parse whole lines, of which the last may lack its newline."""
    batch = Batch()
    _add_streams(batch, data, _read(batch, data, limits, NAMED))
    return batch


def parse_numbers(
    data: bytes, stream: str, kind: Kind, limits: LineLimits = _DEFAULT_LIMITS
) -> Batch:
    """Parse bare numbers, one a line, as one stream."""
    if not is_valid_name(stream):
        raise InputError(f"a stream's name must be {NAME_RULE}")
    batch = Batch()
    table = _read(batch, data, limits, KINDS.index(kind))
    table.names = [stream] * len(table.names)
    _add_streams(batch, data, table)
    return batch


def parse_records(
    values: Sequence[bytes | None],
    timestamps_ms: Sequence[int],
    limits: LineLimits = _DEFAULT_LIMITS,
) -> Batch:
    """Parse Kafka values of one or more lines. A sample without a time gets its record's."""
    batch, texts = Batch(), cast(Sequence[bytes], values)
    try:
        # One join of many records would take 80 bytes of fresh memory for each.
        starts = range(0, len(values), _JOINED_AT_ONCE)
        parts = [b"\n".join(texts[i : i + _JOINED_AT_ONCE]) for i in starts]
        data = b"\n".join(parts)
    except TypeError:
        batch.reject("tombstone", values.index(None) + 1, "no value", values.count(None))
        texts = [value or b"" for value in values]
        data = b"\n".join(texts)
    stops = (np.fromiter(map(len, texts), np.int64, len(texts)) + 1).cumsum() + MARGIN
    seconds = np.fromiter(timestamps_ms, np.int64, len(texts)) / 1000
    seconds[seconds < 0] = np.nan
    table = _read(batch, data, limits, NAMED, (stops, seconds.view(np.int64)))
    _add_streams(batch, data, table)
    return batch


def hash_flows(ids: Sequence[str | bytes]) -> Ints:
    """The hashes that `flow=<id>` would give; 0, which means no flow, for an empty id."""
    parts = [i.encode(errors="surrogatepass") if isinstance(i, str) else i for i in ids]
    stops = np.cumsum(np.fromiter(map(len, parts), np.int64, len(parts)))
    hashes = np.empty(len(parts), np.int64)
    hash_spans(np.frombuffer(bytearray().join([*parts, bytes(MARGIN)]), np.uint8), stops, hashes)
    return hashes


def _read(
    batch: Batch,
    data: bytes,
    limits: LineLimits,
    bare_kind: int,
    stamps: tuple[Ints, Ints] | None = None,
) -> _Table:
    """Scan the data and count its bad lines."""
    size = len(data)
    text, values, records, groups, slots, fields, spans = buffers_for(size)
    text[MARGIN : MARGIN + size] = np.frombuffer(data, np.uint8)
    text[MARGIN + size : 2 * MARGIN + size] = tokens.NEWLINE
    faults = np.zeros((len(tokens.REASONS), 3), np.int64)
    max_values = limits.max_values if bare_kind == NAMED else 1
    options = (
        limits.max_line_bytes,
        max_values,
        limits.max_depth,
        bare_kind,
        int(stamps is not None),
        _TABLE_SEED,
    )
    used, written, group_count, names_stop = scan(
        text, size, options, values, records, groups, slots, faults, fields, spans
    )
    if stamps:
        columns.stamp_records(records[:written], *stamps)
    for reason, (count, line, start) in zip(tokens.REASONS, faults.tolist(), strict=True):
        if count:
            batch.reject(reason, line, _example(data, start), count)
    names = text[size + 2 * MARGIN : names_stop].tobytes().decode(errors="surrogateescape")
    return _sort(
        data, groups[:group_count], names.split(" ")[:-1], records[:written], values[:used]
    )


def _sort(data: bytes, groups: Ints, names: list[str], records: Ints, values: Ints) -> _Table:
    counts = groups[:, columns.VALUE_COUNT]
    stops = counts.cumsum()
    flags = int(np.bitwise_or.reduce(groups[:, columns.FLAGS]))
    rows = np.empty((1 + (flags & ~tokens.HAS_END).bit_length(), values.size), np.int64)
    for field, absent in _ABSENT.items():
        if flags >> field & 1:
            rows[1 + field].view(np.float64).fill(absent)
    ends = np.zeros(values.size if flags & tokens.HAS_END else 0, np.bool_)
    columns.sort_values(records, values, stops - counts, rows, ends)
    remainders = _decide(data, rows[0])
    for field in tokens.AT, tokens.SIZE, tokens.TOOK:
        if flags >> field & 1:
            _decide(data, rows[1 + field])
    return _Table(groups, names, stops, flags, rows, ends, remainders)


def _decide(data: bytes, bits: Ints) -> Floats | None:
    """Fill in the floats that the scanner left undecided, which are signalling NaNs.

    Returns what whole numbers lost by it, if any did.
    """
    floats: Floats = bits.view(np.float64)
    suspects = np.isnan(floats)
    if not suspects.any():
        return None
    remainders = np.zeros(bits.size)
    for index in np.flatnonzero(suspects & (bits & 1 << 51 == 0)):
        start = (int(bits[index]) & ~(-1 << 63)) - UNDECIDED - MARGIN
        number = _UNSIGNED_NUMBER.match(data, start)
        assert number is not None
        sign, value = -1 if bits[index] < 0 else 1, float(number[0])
        floats[index] = sign * value
        if number[0].isdigit() and len(number[0]) <= 20:
            remainders[index] = sign * (int(number[0]) - int(value))
    return remainders if remainders.any() else None


def _add_streams(batch: Batch, data: bytes, table: _Table) -> None:
    """Cut the table into `Samples`. With many streams this loop is most of the cost."""
    groups, times = table.groups, table.rows[0]
    floats = times.view(np.float64)
    kinds = _KIND_NAMES[groups[:, columns.SHAPE] & 3].tolist()
    stops = table.stops.tolist()
    starts = [0, *stops]
    arrays = [
        (times if kind == "time" else floats)[start:stop]
        for kind, start, stop in zip(kinds, starts, stops, strict=False)
    ]
    records = groups[:, columns.RECORDS].tolist()
    batch.samples = list(map(Samples, table.names, kinds, arrays, records))
    if table.flags:
        _add_fields(batch, table, starts)
    if table.remainders is not None:
        for samples, start, stop in zip(batch.samples, starts, stops, strict=False):
            if samples.kind == "rate" and table.remainders[start:stop].any():
                samples.remainders = table.remainders[start:stop]
    if not has_valid_characters("".join(table.names)):
        _drop_bad_names(batch, data, groups)


def _add_fields(batch: Batch, table: _Table, starts: list[int]) -> None:
    rows = table.rows
    for flag, attribute, column in (
        (tokens.HAS_AT, "at", lambda: rows[1 + tokens.AT].view(np.float64)),
        (tokens.HAS_FLOW, "flows", lambda: rows[1 + tokens.FLOW]),
        (tokens.HAS_SIZE, "sizes", lambda: rows[1 + tokens.SIZE].view(np.float64)),
        (tokens.HAS_TOOK, "took", lambda: rows[1 + tokens.TOOK].view(np.float64)),
        (tokens.HAS_END, "ends", lambda: table.ends),
    ):
        if table.flags & flag:
            array = column()
            for group in np.flatnonzero(table.groups[:, columns.FLAGS] & flag).tolist():
                setattr(batch.samples[group], attribute, array[starts[group] : starts[group + 1]])


def _drop_bad_names(batch: Batch, data: bytes, groups: Ints) -> None:
    valid = [has_valid_characters(samples.stream) for samples in batch.samples]
    batch.samples = [samples for samples, keep in zip(batch.samples, valid, strict=True) if keep]
    bad = groups[~np.array(valid)]
    line, start = bad[0, [columns.FIRST_LINE, columns.FIRST_BYTE]].tolist()
    count = int(bad[:, columns.RECORDS].sum())
    earlier = batch.rejected.get("bad_name")
    if earlier and earlier.first_line < line:
        earlier.count += count
    else:
        count += earlier.count if earlier else 0
        batch.rejected["bad_name"] = Rejection(count, line, _example(data, start))


def _example(data: bytes, start: int) -> str:
    start -= MARGIN
    line = bytes(data[start : start + _EXAMPLE_BYTES]).partition(b"\n")[0]
    return line.decode(errors="backslashreplace").rstrip("\r")
