"""Arrivals whose time was taken when they ended, as web servers log them."""

import numpy as np

from streamfit.ingest.batch import Batch
from streamfit.ingest.primitives import inlined, mix
from streamfit.jit import kernel
from streamfit.types import Floats, Ints

_LONGEST = 1e9
_SECOND = 10**9
_PROOF = 16
_RUN, _SEEN = range(2)


def nanoseconds(took: Floats) -> Ints:
    """Service times on the clock's scale; negative where there is none."""
    return np.rint(np.minimum(np.nan_to_num(took, nan=-1.0), _LONGEST) * 1e9).astype(np.int64)


def move_to_starts(batch: Batch) -> Batch:
    """Turn the times at which requests ended into those at which they arrived."""
    for samples in batch.samples:
        if samples.kind == "time" and samples.took is not None:
            times = np.asarray(samples.values, np.int64)
            samples.values = np.maximum(times - nanoseconds(samples.took).clip(0), 0)
    return batch


@inlined
def share_of(count: int) -> float:
    """A number from 0 to 1 that looks random, and that the count alone decides."""
    bits: int = mix(mix(count)) & (1 << 52) - 1
    return bits / (1 << 52)


@kernel
def place_on_seconds(times: Ints, took: Ints, counts: Ints) -> None:
    """Put arrivals back on the clock's ticks where their ends were stamped in whole seconds.

    Such a stamp less a short service time lies just before a second, so the arrivals would look
    like a burst each second. Each gets the second in which it arrived if it ended at a random
    moment of its own second, and the coarse clock is then found and spread like any other.
    `counts` has how many ends in a row were whole seconds, and how many ends there were.
    """
    for i in range(times.size):
        if took[i] < 0:
            continue
        end = times[i] + took[i]
        counts[_SEEN] += 1
        counts[_RUN] = 0 if end % _SECOND else counts[_RUN] + 1
        if counts[_RUN] > _PROOF or counts[_RUN] == counts[_SEEN]:
            arrival = times[i] + int(share_of(counts[_SEEN]) * _SECOND)
            times[i] = arrival - arrival % _SECOND
