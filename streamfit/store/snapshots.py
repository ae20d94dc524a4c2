"""A snapshot: the whole state of a stream, as far as its samples are modelled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from streamfit.config.streams import StreamSettings
from streamfit.engine.pace import Pace
from streamfit.engine.records import LabelsChanged
from streamfit.engine.refit_history import RefitHistory
from streamfit.engine.stream import Stream
from streamfit.packing import pack
from streamfit.types import State

T = TypeVar("T", Pace, RefitHistory)


def snapshot_of(stream: Stream) -> State:
    """The stream must be loaded."""
    assert stream.cold
    return {
        "name": stream.name,
        "kind": stream.kind,
        "created": stream.created,
        "samples": stream.samples,
        "position": stream.hot.position,
        **bookkeeping_of(stream),
        "fitted": np.frombuffer(stream.packed_fit, np.uint8),
        "last_event": stream.last_event,
        "latest_at": stream.latest_at,
        "spacing": stream.spacing,
        "resets": stream.resets,
        "labels": stream.source_labels.agreed,
        "parts": stream.save_parts(),
    }


def from_snapshot(
    state: State, origin: str, settings: StreamSettings, stays_evicted: Callable[[Stream], bool]
) -> tuple[Stream, int]:
    """The stream that continues from the snapshot, and how many resets the settings caused."""
    name, kind = state["name"], state["kind"]
    stream = Stream(name, kind, origin, settings, state["created"], state["position"], evicted=True)
    stream.samples, stream.resets = state["samples"], state["resets"]
    stream.latest_at, stream.spacing = state.get("latest_at"), state.get("spacing", 0.0)
    stream.last_event, stream.packed_fit = (
        immutable(state["last_event"]),
        packed_fit(state["fitted"]),
    )
    if state.get("labels") is not None:
        stream.apply(LabelsChanged(immutable(state["labels"])))
    load_bookkeeping(stream, state)
    resets = stream.load_parts(state["parts"])
    if not stays_evicted(stream):
        resets += stream.load_cold(state["parts"])
        stream.retain_values(False)
    return stream, resets


def bookkeeping_of(stream: Stream) -> State:
    """What changes with every sample and does not follow from them. Log segments have it too."""
    return {
        "pace": _fields(stream.pace),
        "refit": _fields(stream.refit),
        "most_samples": stream.most_samples,
        "bookmark": stream.bookmark,
        "outage_seen": stream.outage_seen,
    }


def load_bookkeeping(stream: Stream, state: State) -> None:
    stream.pace = _from_fields(Pace, state["pace"])
    stream.refit = _from_fields(RefitHistory, state["refit"])
    stream.most_samples = state.get("most_samples", stream.samples)
    stream.bookmark, stream.outage_seen = state.get("bookmark"), state.get("outage_seen", 0.0)


def packed_fit(stored: Any) -> bytes:
    """Format 1 has it as text."""
    return pack(stored.encode()) if isinstance(stored, str) else bytes(stored)


def immutable(value: Any) -> Any:
    """The tuples and the bytes that were stored as lists and as an array."""
    if isinstance(value, np.ndarray):
        return value.tobytes()
    return tuple(map(immutable, value)) if isinstance(value, list) else value


def _fields(value: Pace | RefitHistory) -> list[Any]:
    """Without their names, which would be half of a low-rate stream's writes. New ones go last."""
    return [getattr(value, name) for name in value.__slots__]


def _from_fields(kind: type[T], fields: State | list[Any]) -> T:
    return kind(**fields) if isinstance(fields, dict) else kind(*fields)
