"""Counting values into log-spaced bins, without taking a logarithm.

A float's exponent and the top five bits of its mantissa name its bin, which makes 32 bins an
octave. The other bits are its position in the bin, from -1/2 to 1/2.
"""

import math

import numpy as np

from streamfit.jit import kernel
from streamfit.types import Floats, Ints, State
from streamfit.vector_math import float_bits

SMALLEST = 1e-300
"""Values below this count as zero: a rate that fits them would overflow."""

OCTAVES = 2048
_BINS = 32
_POSITION_BITS = 47
_NO_WEIGHTS = np.empty(0)
_NO_WEIGHTS.setflags(write=False)


def gain_for(reference: float) -> float:
    """A factor near 1 that ties the bin edges to one of the values, and so not to their unit.

    The odd constant keeps round multiples of the reference away from the edges.
    """
    return 0.4971238906 / math.frexp(reference)[0] if reference > 0 else 1.0


def bin_values(
    keys: Ints, positions: Floats, variances: Floats, gain: float
) -> tuple[Floats, Floats]:
    """Bins' means and relative variances, from the mean and variance of positions in them."""
    steps = _BINS + 0.5 + keys % _BINS + positions
    with np.errstate(over="ignore"):
        means = np.ldexp(steps / (_BINS * gain), keys // _BINS - 1023)
    return np.minimum(means, np.finfo(np.float64).max), variances / steps**2


class Tally:
    """For each bin, the total weight and the weighted sums of position and squared position.

    Memory goes only to the octaves that occur.
    """

    def __init__(self, max_octaves: int = OCTAVES) -> None:
        self.zeros = 0.0
        self._max_octaves = max_octaves
        self._rows = np.full(OCTAVES, -1, np.int16)
        self._sums = np.zeros((0, 3))
        self._used = 0

    def add(self, values: Floats, gain: float, weights: Floats | None = None) -> int:
        """Count values until one needs an octave too many; return how many were counted."""
        values = _read_only(values)
        weights = _NO_WEIGHTS if weights is None else _read_only(weights)
        done = 0
        while True:
            taken, self._used, self.zeros = _count(
                values[done:], weights[done:], gain, self._rows, self._sums, self._used, self.zeros
            )
            done += taken
            if done == values.size or self._used == self._max_octaves:
                return done
            more = min(max(4, self._used // 4), self._max_octaves - self._used)
            self._sums = np.concatenate((self._sums, np.zeros((more * _BINS, 3))))

    def remove(self, values: Floats, gain: float) -> None:
        """Take back values that were counted. One that was rounded since may miss its bin."""
        self.add(values, gain, np.full(values.size, -1.0))
        self._sums[self._sums[:, 0] < 0.5] = 0.0
        self.zeros = max(self.zeros, 0.0)

    def bins(self) -> tuple[Ints, Floats, Floats, Floats]:
        """The non-empty bins in order: keys, weights, and the positions' means and variances."""
        octaves = np.flatnonzero(self._rows >= 0)
        slots = (self._rows[octaves].astype(np.int64)[:, None] * _BINS + np.arange(_BINS)).ravel()
        filled = np.flatnonzero(self._sums[slots, 0])
        counts, firsts, seconds = self._sums[slots[filled]].T
        positions = firsts / counts
        variances = np.maximum(seconds / counts - positions**2, 0.0)
        return (
            octaves[filled // _BINS] * _BINS + filled % _BINS,
            counts.copy(),
            positions,
            variances,
        )

    def clear(self) -> None:
        """Forget the values, and keep about as much room as they needed."""
        self._rows[:] = -1
        self._sums = np.zeros((self._used * _BINS, 3))
        self._used, self.zeros = 0, 0.0

    def state(self) -> State:
        """A copy of all that was counted."""
        octaves = np.flatnonzero(self._rows >= 0)
        return {
            "octaves": octaves[np.argsort(self._rows[octaves])].astype(np.int16),
            "sums": self._sums[: self._used * _BINS].copy(),
            "zeros": self.zeros,
        }

    def load_state(self, state: State) -> None:
        """Continue from `state`."""
        self._used = len(state["octaves"])
        self._rows[:] = -1
        self._rows[state["octaves"]] = np.arange(self._used)
        self._sums = np.array(state["sums"], dtype=np.float64).reshape(self._used * _BINS, 3)
        self.zeros = float(state["zeros"])


def _read_only(array: Floats) -> Floats:
    """One array type for the kernel, without copying what the caller has write-protected."""
    view = np.ascontiguousarray(array, dtype=np.float64).view()
    view.setflags(write=False)
    return view


@kernel
def _count(
    values: Floats,
    weights: Floats,
    gain: float,
    rows: np.ndarray,
    sums: Floats,
    used: int,
    zeros: float,
) -> tuple[int, int, float]:
    """Add values until `sums` has no row left; return their number, the rows used and the zeros."""
    for i in range(values.size):
        weight = weights[i] if weights.size else 1.0
        if not values[i] >= SMALLEST:
            zeros += weight
            continue
        bits = float_bits(values[i] * gain)
        octave = (bits >> 52) & (OCTAVES - 1)
        if rows[octave] < 0:
            if used * _BINS == sums.shape[0]:
                return i, used, zeros
            rows[octave] = used
            used += 1
        slot = np.uint64(rows[octave] * _BINS + ((bits >> _POSITION_BITS) & (_BINS - 1)))
        position = (bits & ((1 << _POSITION_BITS) - 1)) * 0.5**_POSITION_BITS - 0.5
        sums[slot, 0] += weight
        sums[slot, 1] += weight * position
        sums[slot, 2] += weight * position * position
    return values.size, used, zeros
