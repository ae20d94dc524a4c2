"""The work that is done for every sample: score it, and compare windows of scores with limits."""

import numpy as np
from numpy.typing import NDArray

from streamfit.jit import kernel
from streamfit.types import Floats, Ints
from streamfit.vector_math import float_bits

Singles = NDArray[np.float32]

RING = 1024
"""The latest raw values are kept, to say what changed."""
BLOCK = 16
SCALES = 10
"""Scale s sums blocks of BLOCK * 2^s samples."""
WINDOWS = 6
"""Each scale watches the sums of its latest 1 to WINDOWS blocks."""
BINS = 128
BINS_PER_OCTAVE = 8

LEVEL, LOW, HIGH, TOP, ROUGHNESS = range(5)
FEATURES = 5
"""Four are functions of one value's bin. Roughness is half the squared step in the score."""
SCORE_CLIP = 3.5

LARGEST = 1e300
"""Values are clipped here, so that their sums stay finite."""

_ONE = 1023 << 52
_OFF_EDGE = 0.0437  # keeps round values, which repeat, off the edges where rounding picks the bin


@kernel(inline=True)
def _bin_of(value: float, centre: float, gain: float, logarithmic: bool) -> int:
    """The bin on a grid that is even near the centre and widens geometrically away from it.

    A float's bits serve as its logarithm, once for the value and once for the distance.
    """
    distance = (float(float_bits(value / centre)) - _ONE) * 2.0**-52
    distance = (distance if logarithmic else value - centre) * gain + _OFF_EDGE
    steps: int = min((float_bits(abs(distance) + 1.0) - _ONE) >> 49, BINS // 2 - 1)
    return BINS // 2 + steps if distance >= 0 else BINS // 2 - 1 - steps


@kernel
def locate(values: Floats, grid: Floats, bins: Ints) -> None:
    """Write each value's bin. `grid` holds the centre, the gain, and 1 if it is logarithmic."""
    centre, gain, logarithmic = grid[0], grid[1], grid[2] > 0
    for i in range(values.size):
        bins[i] = _bin_of(values[i], centre, gain, logarithmic)


@kernel(inline=True)
def _climb(block: Singles, blocks: int, sums: Singles, limits: Singles, noise: Floats) -> bool:
    """Add a block to every scale that it completes; true if a window is then past a limit.

    `noise` gathers (a - 2b + c)^2 over each scale's consecutive blocks, which no trend affects.
    """
    alarm = False
    for scale in range(SCALES):
        for i in range(WINDOWS - 1, 0, -1):
            for k in range(FEATURES):
                sums[scale, i * FEATURES + k] = sums[scale, (i - 1) * FEATURES + k] + block[k]
        for k in range(FEATURES):
            sums[scale, k] = block[k]
            two, three = sums[scale, FEATURES + k], sums[scale, 2 * FEATURES + k]
            if blocks > 2:
                noise[scale, k] += (3.0 * (block[k] - two) + three) ** 2
            block[k] = two
        for i in range(WINDOWS * FEATURES):
            alarm |= (sums[scale, i] < limits[0, scale, i]) | (sums[scale, i] > limits[1, scale, i])
        if blocks & 1:
            break
        blocks >>= 1
    return alarm


@kernel
def scan(
    values: Floats,
    age: int,
    armed_from: int,
    learning: bool,
    ring: Floats,
    grid: Floats,
    table: Singles,
    histogram: Floats,
    roughness: Floats,
    sums: Singles,
    limits: Singles,
    noise: Floats,
) -> tuple[int, bool]:
    """Take values until they end or an alarm is due; return how many were taken, and which it was.

    `table` gives a bin's features less their baseline means. `roughness` holds the previous score,
    the baseline's mean roughness, and the total since the start. While `learning`, `histogram`
    gathers each bin's count and sum.
    """
    bins = np.empty(BLOCK, np.int64)
    block = np.empty(FEATURES, np.float32)
    centre, gain, logarithmic = grid[0], grid[1], grid[2] > 0
    taken = 0
    while taken < values.size:
        position = (age + taken) % RING
        count = min(BLOCK - position % BLOCK, values.size - taken)
        for i in range(count):
            ring[np.uint64(position + i)] = max(
                min(values[np.uint64(taken + i)], LARGEST), -LARGEST
            )
        taken += count
        if (position + count) % BLOCK:
            break
        first = position + count - BLOCK
        for i in range(BLOCK):
            bins[i] = _bin_of(ring[np.uint64(first + i)], centre, gain, logarithmic)
        level = low = high = top = np.float32(0)
        previous, steps = roughness[0], 0.0
        for i in range(BLOCK):
            row = np.uint64(bins[i])
            level += table[row, LEVEL]
            low += table[row, LOW]
            high += table[row, HIGH]
            top += table[row, TOP]
            score = max(min(table[row, LEVEL], SCORE_CLIP), -SCORE_CLIP)
            steps += (score - previous) ** 2
            previous = score
        roughness[0] = previous
        block[LEVEL], block[LOW], block[HIGH], block[TOP] = level, low, high, top
        block[ROUGHNESS] = 0.5 * steps - BLOCK * roughness[1]
        if learning:
            roughness[2] += 0.5 * steps
            for i in range(BLOCK):
                histogram[0, np.uint64(bins[i])] += 1.0
                histogram[1, np.uint64(bins[i])] += ring[np.uint64(first + i)]
        if _climb(block, (age + taken) // BLOCK, sums, limits, noise) and age + taken >= armed_from:
            return taken, True
    return taken, False
