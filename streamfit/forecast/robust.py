"""Medians and spreads of values with holes, which are NaN. Every fit takes dozens of them."""

import numpy as np

from streamfit.jit import kernel
from streamfit.types import Floats

_FIFTH = 1.2816
"""The size that a fifth of standard normal values exceed."""


def known_median(rows: Floats) -> Floats:
    """The median down each column of the entries that are not NaN; NaN where all are."""
    columns = rows.T.copy()
    columns.sort()
    medians = np.empty(len(columns))
    _middles(columns, medians)
    return medians


@kernel(allocates=False)
def _middles(ordered: Floats, medians: Floats) -> None:
    for row in range(medians.size):
        known = ordered.shape[1]
        while known > 1 and ordered[row, known - 1] != ordered[row, known - 1]:
            known -= 1
        medians[row] = (ordered[row, (known - 1) // 2] + ordered[row, known // 2]) / 2


def median(values: Floats) -> float:
    return float(known_median(values[:, None])[0])


def running_median(values: Floats, width: int) -> Floats:
    from scipy.ndimage import median_filter

    known = np.flatnonzero(values == values)
    if not known.size:
        return values
    medians: Floats = median_filter(values[known], min(width, known.size - 1) | 1, mode="reflect")
    if known.size == values.size:
        return medians
    return np.interp(np.arange(values.size), known, medians)


def spread(deviations: Floats) -> float:
    """The standard deviation of normal values, from the size that a fifth of them exceed."""
    sizes = np.abs(deviations[deviations == deviations])
    if not sizes.size:
        return 0.0
    rank = int(0.8 * sizes.size)
    sizes.partition(rank)
    return float(sizes[rank]) / _FIFTH


def median_spread(deviations: Floats) -> float:
    """The same from their median size. It is for few values, of which a fifth may be one."""
    return 1.4826 * median(np.abs(deviations)) if deviations.size else 0.0


def spreads(sizes: Floats) -> Floats:
    """The same for each row of sizes. Each row must have a known one."""
    ranks = (0.8 * np.count_nonzero(sizes == sizes, axis=1)).astype(np.int64)
    exceeded: Floats = np.sort(sizes)[np.arange(len(sizes)), ranks]
    return exceeded / _FIFTH


def kept_share(estimate: Floats | float, error: Floats | float) -> Floats:
    """The non-negative garrote: none of an estimate within its error, and all of a plain one."""
    share: Floats = np.maximum(estimate**2 - error**2, 0.0) / (estimate**2 + 1e-300)
    return share
