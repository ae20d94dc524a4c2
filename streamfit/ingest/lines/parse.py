"""Bytes to a batch: the buffers around the scanner, and the arrays of each stream."""

import re
import secrets
import threading
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch, Rejection, Samples
from streamfit.ingest.lines import groups as columns
from streamfit.ingest.lines import tokens
from streamfit.ingest.lines.groups import FIELD_WORDS, GROUP_WORDS
from streamfit.ingest.lines.records import MEMBERS
from streamfit.ingest.lines.scanner import MARGIN, NAMED, hash_spans, scan
from streamfit.ingest.lines.tokens import Text
from streamfit.ingest.lines.values import UNDECIDED
from streamfit.ingest.names import NAME_RULE, has_valid_characters, is_valid_name
from streamfit.ingest.settings import LineLimits
from streamfit.types import KINDS, Floats, Ints, Kind

_KEPT_BYTES = 1 << 22
_SHORTEST_RECORD = len(b"a gap 1\n")
_THREAD = threading.local()

_DEFAULT_LIMITS = LineLimits()
_EXAMPLE_BYTES = 80
_JOINED_AT_ONCE = 1024
_UNSIGNED_NUMBER = re.compile(rb"[0-9]*\.?[0-9]*(?:[eE][-+]?[0-9]+)?")
_ABSENT = {tokens.AT: np.nan, tokens.FLOW: 0.0, tokens.SIZE: 0.0, tokens.TOOK: np.nan}
_ATTRIBUTES = ("at", "flows", "sizes", "took", "ends")
"""Where `Samples` has each of a record's optional fields."""
_KIND_NAMES = np.array(KINDS, object)
# No result depends on it; it keeps a sender from choosing names that collide in the table.
_TABLE_SEED = secrets.randbits(62)


class Buffers(NamedTuple):
    text: Text
    values: Ints
    records: Ints
    groups: Ints
    slots: Ints
    fields: Ints
    spans: Ints


def allocate(size: int) -> Buffers:
    """Room for the worst that `size` bytes can hold, which is free until a page is touched."""
    groups = size // _SHORTEST_RECORD + 1
    return Buffers(
        text=np.empty(2 * size + 3 * MARGIN, np.uint8),
        values=np.empty(size // 2 + 1, np.int64),
        records=np.empty(size // 2 + 1 + FIELD_WORDS, np.int64),
        groups=np.empty((groups, GROUP_WORDS), np.int64),
        slots=np.empty(2 << groups.bit_length(), np.int64),
        fields=np.zeros(FIELD_WORDS, np.int64),
        spans=np.zeros(2 * len(MEMBERS), np.int64),
    )


def buffers_for(size: int) -> Buffers:
    """Each thread reuses its own, because fresh pages would cost a third as much as the scan."""
    if size > _KEPT_BYTES:
        return allocate(size)
    if size > getattr(_THREAD, "size", -1):
        _THREAD.size = 1 << (size - 1).bit_length()
        _THREAD.buffers = allocate(_THREAD.size)
    buffers: Buffers = _THREAD.buffers
    return buffers


def parse_lines(data: bytes, limits: LineLimits = _DEFAULT_LIMITS) -> Batch:
    """Parse whole lines, of which the last may lack its newline."""
    batch = Batch()
    _read(batch, data, limits, NAMED)
    return batch


def parse_numbers(
    data: bytes, stream: str, kind: Kind, limits: LineLimits = _DEFAULT_LIMITS
) -> Batch:
    """Parse bare numbers, one a line, as one stream."""
    if not is_valid_name(stream):
        raise InputError(f"a stream's name must be {NAME_RULE}")
    batch = Batch()
    _read(batch, data, limits, KINDS.index(kind))
    for samples in batch.samples:
        samples.stream = stream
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
    _read(batch, data, limits, NAMED, (stops, seconds.view(np.int64)))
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
) -> None:
    """Scan the data, and give the batch its samples and the count of its bad lines."""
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
    groups = groups[:group_count]
    batch.samples = _samples(data, names.split(" ")[:-1], groups, records[:written], values[:used])
    if not has_valid_characters(names.replace(" ", "")):
        _drop_bad_names(batch, data, groups)


def _samples(
    data: bytes, names: list[str], groups: Ints, records: Ints, values: Ints
) -> list[Samples]:
    """Sort the values by group, and cut them apart. With many streams that is most of the cost."""
    counts = groups[:, columns.VALUE_COUNT]
    stops = counts.cumsum()
    flags = int(np.bitwise_or.reduce(groups[:, columns.FLAGS]))
    # The bits of the values, then those of each field up to the last that any record has.
    rows = np.empty((1 + (flags & ~tokens.HAS_END).bit_length(), values.size), np.int64)
    for field, absent in _ABSENT.items():
        if flags >> field & 1:
            rows[1 + field].view(np.float64).fill(absent)
    ends = np.zeros(values.size if flags & tokens.HAS_END else 0, np.bool_)
    columns.sort_values(records, values, stops - counts, rows, ends)
    remainders = _decide(data, rows[0])
    times, floats, bounds = rows[0], rows[0].view(np.float64), [0, *stops.tolist()]
    kinds = _KIND_NAMES[groups[:, columns.SHAPE] & 3].tolist()
    arrays = [
        (times if kind == "time" else floats)[start:stop]
        for kind, start, stop in zip(kinds, bounds, bounds[1:], strict=False)
    ]
    streams = list(map(Samples, names, kinds, arrays, groups[:, columns.RECORDS].tolist()))
    for field, attribute in enumerate(_ATTRIBUTES if flags else ()):
        if flags >> field & 1:
            column: Any = ends if field == tokens.END else rows[1 + field]
            if field in (tokens.AT, tokens.SIZE, tokens.TOOK):
                _decide(data, column)
                column = column.view(np.float64)
            for group in np.flatnonzero(groups[:, columns.FLAGS] & 1 << field).tolist():
                setattr(streams[group], attribute, column[bounds[group] : bounds[group + 1]])
    if remainders is not None:
        for samples, start, stop in zip(streams, bounds, bounds[1:], strict=False):
            if samples.kind == "rate" and remainders[start:stop].any():
                samples.remainders = remainders[start:stop]
    return streams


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
