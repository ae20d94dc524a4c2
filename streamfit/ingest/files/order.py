"""Puts the rows of tables, logs and captures in the order of their times."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.files.notes import Notes
from streamfit.types import Floats, Ints

_OPTIONAL = {
    "at": np.nan,
    "flows": 0,
    "ends": False,
    "sizes": 0.0,
    "took": np.nan,
    "remainders": 0.0,
}


def clock_of(samples: Samples) -> Floats | Ints | None:
    """The time of each value, in the unit in which it is stored."""
    return samples.values if samples.kind == "time" else samples.at


def take(samples: Samples, rows: slice | Ints) -> Samples:
    """Some of the samples."""
    arrays: dict[str, Any] = {
        name: array[rows]
        for name in ("values", *_OPTIONAL)
        if (array := getattr(samples, name)) is not None
    }
    return replace(samples, records=min(samples.records, len(arrays["values"])), **arrays)


def in_time_order(
    batches: Iterator[Batch], live: Callable[[], bool], notes: Notes
) -> Iterator[Batch]:
    """One sorted batch. Rows without times, and a live pipe that runs forward, pass as they are."""
    first = next((batch for batch in batches if batch.samples), Batch())
    clocks = [clock for samples in first.samples if (clock := clock_of(samples)) is not None]
    # A live log can be a little out of order, so a few rows do not make it newest first.
    backward = any(len(clock) > 100 and _is_newest_first(clock) for clock in clocks)
    if not clocks or (live() and not backward):
        yield from itertools.chain([first], batches)
        return
    parts: dict[str, list[Samples]] = {}
    for batch in itertools.chain([first], batches):
        for samples in batch.samples:
            parts.setdefault(samples.stream, []).append(samples)
    yield Batch([_sorted(_joined(parts.pop(name)), notes) for name in list(parts)])


def _is_newest_first(clock: Floats | Ints) -> bool:
    return bool((clock[1:] < clock[:-1]).sum() > 2 * (clock[1:] > clock[:-1]).sum())


def _joined(parts: Sequence[Samples]) -> Samples:
    arrays: dict[str, Any] = {"values": np.concatenate([part.values for part in parts])}
    for name, absent in _OPTIONAL.items():
        found = [getattr(part, name) for part in parts]
        if any(array is not None for array in found):
            pairs = zip(found, parts, strict=True)
            filled = [np.full(len(p.values), absent) if a is None else a for a, p in pairs]
            arrays[name] = np.concatenate(filled)
    return replace(parts[0], records=sum(part.records for part in parts), **arrays)


def _sorted(samples: Samples, notes: Notes) -> Samples:
    clock = clock_of(samples)
    assert clock is not None
    order = np.arange(len(clock))
    if _is_newest_first(clock):
        order, clock = order[::-1], clock[::-1]
    if steps_back := int((clock[1:] < clock[:-1]).sum()):
        places = f"{steps_back:,} place" + "s" * (steps_back > 1)
        notes.say(f"{samples.stream}: sorted by time, which stepped back in {places}")
        order = order[np.argsort(clock, kind="stable")]
    samples = take(samples, order)
    repeats = 0 if samples.at is None else int((np.diff(samples.at) == 0).sum())
    if samples.kind == "rate" and repeats > len(order) / 4:
        notes.warn(
            f"{samples.stream}: {repeats:,} rows repeat the time of another; "
            "if the table holds several series, separate them with --stream '{COLUMN}'"
        )
    return samples
