"""Stand-ins for the requests that a sampler left out."""

import functools
import re

import numpy as np

from streamfit.types import Floats, Ints

_OURS = re.compile(r"(?:^|,)\s*ot=([^,]*)")
_THRESHOLD = re.compile(r"(?:^|;)th:([0-9a-fA-F]{1,14})\s*(?:;|$)")
_POWER = re.compile(r"(?:^|;)p:([0-9]{1,2})\s*(?:;|$)")
_LONGEST_STATE = 1024

_BLOCK = 64
"""The rate is taken as steady over this many sampled spans, which know it to about 12%."""
_BATCH_NANOSECONDS = 5 * 10**9
"""An SDK sends this often by default, so a few spans stand for at least this long."""
_LONGEST_REACH = 60 * 10**9


def adjusted_count(trace_state: str) -> float | None:
    """How many spans this one stands for, if its `tracestate` tells.

    `ot=th:HEX` is the share of traces that were dropped, as a hexadecimal fraction. The older
    `ot=p:N` says that one in 2^N was kept, and 63 that this one was not picked by chance.
    """
    ours = _OURS.search(trace_state[:_LONGEST_STATE])
    return _count_in(ours[1]) if ours else None


@functools.lru_cache(256)
def _count_in(entry: str) -> float | None:
    if threshold := _THRESHOLD.search(entry):
        whole: int = 16 ** len(threshold[1])
        return whole / (whole - int(threshold[1], 16))
    power = _POWER.search(entry)
    return 2.0 ** int(power[1]) if power and int(power[1]) < 63 else None


def fill_in(starts: Ints, took: Floats, counts: Floats, since: int) -> tuple[Ints, Floats]:
    """The spans with `counts - 1` stand-ins for each, in order of their ends.

    A stand-in has its span's service time. Copies at the span's own time would look like a burst,
    so they end at random times in the stretch that a block of spans covers. The first stretch
    reaches back to `since`, where the stream's last batch ended.
    """
    ends = starts + (took * 1e9).astype(np.int64)
    order = np.argsort(ends, kind="stable")
    starts, took, counts, ends = starts[order], took[order], counts[order], ends[order]
    random = np.random.default_rng([int(ends[-1]), ends.size])
    # Rounding the running total keeps the sum right where the counts are not whole.
    extra = np.diff(np.floor(np.cumsum(counts - 1) + random.random()), prepend=0).astype(np.int64)
    blocks = max(ends.size // _BLOCK, 1)
    block = np.arange(ends.size) * blocks // ends.size
    right = ends[np.searchsorted(block, np.arange(blocks), "right") - 1]
    first = ends[0] - (ends[-1] - ends[0]) // max(ends.size - 1, 1)
    if ends.size < _BLOCK:
        first = min(first, ends[-1] - _BATCH_NANOSECONDS, max(since, ends[0] - _LONGEST_REACH))
    left = np.concatenate(([first], right[:-1]))
    block, new_took = np.repeat(block, extra), np.repeat(took, extra)
    new_ends = random.integers(left[block], right[block], endpoint=True)
    order = np.argsort(np.concatenate((ends, new_ends)), kind="stable")
    new_starts = np.maximum(new_ends - (new_took * 1e9).astype(np.int64), 0)
    return np.concatenate((starts, new_starts))[order], np.concatenate((took, new_took))[order]
