"""Arrivals whose time was taken when they ended, as web servers log them."""

import numpy as np

from streamfit.ingest.batch import Batch
from streamfit.types import Floats, Ints

_LONGEST = 1e9


def nanoseconds(took: Floats) -> Ints:
    """Service times on the clock's scale; 0 where there is none."""
    return np.rint(np.minimum(np.nan_to_num(took), _LONGEST) * 1e9).astype(np.int64)


def move_to_starts(batch: Batch) -> Batch:
    """Turn the times at which requests ended into those at which they arrived."""
    for samples in batch.samples:
        if samples.kind == "time" and samples.took is not None:
            times = np.asarray(samples.values, np.int64)
            samples.values = np.maximum(times - nanoseconds(samples.took), 0)
    return batch
