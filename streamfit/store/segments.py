"""A log segment: a stretch of a stream's log, which a restore replays on top of the snapshot.

A snapshot is tens of kilobytes, so a stream that changes little is stored as segments.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from streamfit.engine.records import (
    Accepted,
    EventRaised,
    LabelsChanged,
    LogRecord,
    MarkedMissing,
    Refitted,
)
from streamfit.engine.stream import Stream
from streamfit.ingest.batch import COLUMNS, Samples, join, part_of
from streamfit.store.snapshots import bookkeeping_of, immutable, load_bookkeeping, packed_fit
from streamfit.types import State

_RECORD_TYPES: dict[str, Any] = {
    "labels": LabelsChanged,
    "event": EventRaised,
    "accept": Accepted,
    "missing": MarkedMissing,
    "fit": Refitted,
}
"""The records that a replay can repeat. After any other, the stream is stored as a snapshot."""
_NAMES = {kind: name for name, kind in _RECORD_TYPES.items()}


class Segment(NamedTuple):
    """Its places are counted back from its last sample, and can lie in an earlier segment."""

    samples: Samples | None
    records: list[tuple[int, LogRecord]]
    """Each with the count of samples that were modelled after it, or not at all."""
    unmodelled: int
    """How many of the latest samples were not modelled."""
    state: State


def can_replay(records: Iterable[tuple[int, LogRecord]]) -> bool:
    return all(type(record) in _NAMES for _, record in records)


def segment_of(stream: Stream, start: int, records: Iterable[tuple[int, LogRecord]]) -> State:
    """These records, and the samples in the stream's log from the position `start` on."""
    stream_log, state = stream.log, bookkeeping_of(stream)
    if start < stream_log.received:
        state |= _stored_samples(stream_log.samples(start, stream_log.received))
    if stream_log.waiting:
        state["unmodelled"] = stream_log.waiting
    for position, record in records:
        fields = [np.frombuffer(f, np.uint8) if isinstance(f, bytes) else f for f in record]
        stored = [_NAMES[type(record)], stream_log.received - position, *fields]
        state.setdefault("records", []).append(stored)
    return state


def read_segment(state: State, stream: Stream, is_last: bool) -> Segment:
    samples = _read_samples(state, stream)
    records = [
        (after, _RECORD_TYPES[name](*map(immutable, fields)))
        for name, after, *fields in state.get("records", ())
    ]
    # Formats 1 and 2 have a key for each type of record.
    if "excused" in state:
        before, since, until = state["excused"]
        records.append((_count(samples) - before, MarkedMissing(since, until)))
    if "last_event" in state:
        records.append((0, EventRaised(immutable(state["last_event"]))))
    if "fitted" in state:
        records.append((0, Refitted(packed_fit(state["fitted"]))))
    # Format 2 has the backlog apart, and the next segment has those samples again.
    if is_last and (backlog := _read_samples(state.get("waiting", {}), stream)):
        records = [(after + _count(backlog), record) for after, record in records]
        samples = join([samples, backlog]) if samples else backlog
        return Segment(samples, records, _count(backlog), state)
    return Segment(samples, records, state.get("unmodelled", 0), state)


def replay(stream: Stream, segments: list[Segment], last_is_open: bool) -> None:
    """Bring a stream from its snapshot to where it was, and its log with it."""
    if not segments:
        stream.log.mark_stored(0)
        return
    last, end, records = segments[-1], 0, []
    for segment in segments:
        end += _count(segment.samples)
        records += [(end - after, record) for after, record in segment.records]
    pieces = [segment.samples for segment in segments if segment.samples]
    samples = join(pieces) if pieces else Samples(stream.name, stream.kind, np.empty(0), 0)
    load_bookkeeping(stream, last.state)
    now, done, modelled = stream.pace.last_seen, 0, end - last.unmodelled
    for position, record in (*records, (modelled, None)):
        if position > done:
            stream.update(part_of(samples, done, position), now)
            done = position
        if record is not None:
            stream.apply(record)
    load_bookkeeping(stream, last.state)  # again, since the replay has counted its samples anew
    stored = end - _count(last.samples) if last_is_open else end
    stream.log.resume(part_of(samples, min(modelled, stored), end), modelled, stored, now)


def _count(samples: Samples | None) -> int:
    return len(samples.values) if samples else 0


def _stored_samples(samples: Samples) -> State:
    columns = {name: held for name in COLUMNS if (held := getattr(samples, name)) is not None}
    if (received := columns.pop("received", None)) is None:
        return {"columns": columns}
    # Few times, each many times over.
    edges = np.concatenate([[True], received[1:] != received[:-1], [True]]).nonzero()[0]
    return {"columns": columns, "received": [received[edges[:-1]], edges[1:] - edges[:-1]]}


def _read_samples(state: State, stream: Stream) -> Samples | None:
    if not state.get("columns"):
        return None
    samples = Samples(stream.name, stream.kind, records=0, **state["columns"])
    if "received" in state:
        samples.received = np.repeat(*state["received"])
    return samples
