"""Spreads durations that were rounded one by one, keeping their mean and their tail.

Unlike the gaps of a clock they say nothing of their neighbours, so each is drawn on its own: k
ticks become uniform between k - 1/2 and k + 1/2, and zero uniform below half a tick. That alone
would raise the mean, so the first ticks of every value shrink by the factor that pays for the
zeros. The factor is at least 2/3; where zeros are more common than that allows, they get less.
"""

from streamfit.ingest.primitives import inlined
from streamfit.types import Floats

_ZEROS, _TICKS, _OWED = range(3)
SUMS = 3
"""The floats of state that `unround` keeps, all counted in ticks."""

_SHRUNK_TICKS = 8.0
_LEAST_FACTOR = 2 / 3
_MEMORY = 1 - 1 / 4096


@inlined
def unround(value: float, tick: float, uniform: float, sums: Floats) -> float:
    """A value inside the step of a rounded one. A value off the lattice stays positive too."""
    ticks = value / tick if value < _SHRUNK_TICKS * tick else _SHRUNK_TICKS
    sums[_ZEROS] = sums[_ZEROS] * _MEMORY + (value == 0)
    sums[_TICKS] = sums[_TICKS] * _MEMORY + ticks
    zeros, total = sums[_ZEROS], sums[_TICKS] + 1
    factor = total / (total + zeros / 4)
    factor = factor if factor > _LEAST_FACTOR else _LEAST_FACTOR
    if value == 0:
        spread = uniform * 2 * (1 - factor) * total / zeros
    else:
        spread = factor * (ticks + (uniform - 0.5) * (ticks if ticks < 1 else 1.0))
    # Chance would let the total wander off, so what it has added or taken is slowly made good.
    repaid = sums[_OWED] / 32
    spread *= 1 + (0.2 if repaid > 0.2 else repaid if repaid > -0.2 else -0.2) / (1 + ticks)
    sums[_OWED] += ticks - spread
    return float(spread * tick if ticks < _SHRUNK_TICKS else value + (spread - ticks) * tick)
