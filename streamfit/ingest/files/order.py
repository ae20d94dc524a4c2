"""Puts the samples of a file in the order of their times."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from streamfit.ingest.batch import COLUMNS, Batch, Samples, join
from streamfit.ingest.clocks.ends import nanoseconds
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.formats.units import SECOND
from streamfit.types import Floats, Ints


def clock_of(samples: Samples) -> Floats | Ints | None:
    """The time of each value, in the unit in which it is stored."""
    return samples.values if samples.kind == "time" else samples.at


def take(samples: Samples, rows: slice | Ints) -> Samples:
    """Some of the samples."""
    arrays = {name: a[rows] for name in COLUMNS if (a := getattr(samples, name)) is not None}
    return replace(samples, records=min(samples.records, len(arrays["values"])), **arrays)


def in_time_order(
    batches: Iterator[Batch],
    live: Callable[[], bool],
    notes: Notes,
    check: Callable[[Samples], None] = lambda samples: None,
) -> Iterator[Batch]:
    """One sorted batch. Rows without times, and a live pipe that runs forward, pass as they are.

    `check` sees each whole stream before it is sorted.
    """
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
    streams, unsorted = [], {}
    for name in list(parts):
        labels = parts[name][0].labels
        samples = replace(join(parts.pop(name)), labels=labels)
        check(samples)
        samples, steps_back = _sorted(samples)
        streams.append(samples)
        # A server logs a request when it ends, so its arrivals are never quite in order.
        if steps_back and samples.took is None:
            unsorted[name] = steps_back
    if unsorted:
        count, more = sum(unsorted.values()), len(unsorted) - 1
        which = next(iter(unsorted)) + f" and {more:,} more" * (more > 0)
        places = f"{count:,} place" + "s" * (count > 1)
        notes.say(f"{which}: sorted by time, which stepped back in {places}")
    yield Batch(streams)


def _is_newest_first(clock: Floats | Ints) -> bool:
    return bool((clock[1:] < clock[:-1]).sum() > 2 * (clock[1:] > clock[:-1]).sum())


def _sorted(samples: Samples) -> tuple[Samples, int]:
    """The samples in order, and in how many places they were not, apart from being newest first."""
    clock = clock_of(samples)
    if clock is None or np.isnan(clock).any():
        return samples, 0  # a sample without a time has no place but the one it came in
    if samples.kind == "time" and samples.took is not None:
        # Ends stamped in whole seconds say nothing of the order inside a second. Sorted by stamp
        # less service time, the long requests would come in a row, and overload any pool.
        ends = clock + nanoseconds(samples.took).clip(0)
        clock = clock if (ends % SECOND).any() else ends
    order = np.arange(len(clock))
    if _is_newest_first(clock):
        order, clock = order[::-1], clock[::-1]
    if steps_back := int((clock[1:] < clock[:-1]).sum()):
        order = order[np.argsort(clock, kind="stable")]
    return take(samples, order), steps_back
