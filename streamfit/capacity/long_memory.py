"""Traffic with a stream's distribution, its autocorrelation and its bursts at every scale."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import ndtr

from streamfit.capacity.gaussian import WHITE_NOISE, gaussian_runs, underlying
from streamfit.errors import FitError
from streamfit.jit import kernel
from streamfit.models.acf import ARSum
from streamfit.models.bursts import LARGEST_BLOCK, Bursts
from streamfit.models.document import Models
from streamfit.models.marginal import Marginal
from streamfit.types import Floats, Ints

_FEWEST_BLOCKS = 8
RUN_LENGTH = _FEWEST_BLOCKS * LARGEST_BLOCK

_ROUNDS = 8
_FINE_SIZES, _FINE_EVERY = 4, 4
"""Sorting the smallest blocks is most of the cost, so they take part in every fourth round."""


@dataclass(frozen=True, eq=False)
class LongMemory:
    """A Gaussian sum of AR(1) processes, mapped through the normal CDF and `marginal.ppf`.

    That gives the right distribution and autocorrelation, but bursts of a Gaussian shape, and
    real ones are sharper or flatter. So, given `bursts`, each run is then reshaped: at one block
    size after another, the blocks keep their ranks and are scaled to the means that the stream
    has at those ranks. One size disturbs the others a little, and a few rounds settle them all.
    """

    marginal: Marginal
    gaussian: ARSum
    bursts: Bursts | None

    @classmethod
    def of(cls, models: Models) -> Self:
        """The model of a stream, or a FitError where its document has no distribution."""
        marginal = models.marginal or _tabulated(models)
        scalable = marginal.values[0] >= 0 and marginal.values[-1] > 0
        gaussian = underlying(models.acf or WHITE_NOISE, marginal)
        return cls(marginal, gaussian, models.bursts if scalable else None)

    def runs(self, length: int, rng: np.random.Generator) -> Iterator[Floats]:
        """Endless runs of values. `length` is a result of `run_length`, or a power of two."""
        for scores in gaussian_runs(self.gaussian, length, rng):
            if self.bursts is None:
                yield self.marginal.ppf(ndtr(scores))
            else:
                yield self._reshaped(scores, self.bursts, rng)

    def _reshaped(self, scores: Floats, bursts: Bursts, rng: np.random.Generator) -> Floats:
        length, mean = len(scores), self.marginal.mean()
        ladder = _ladder(self.marginal, length, rng.random())
        sums = {
            size: _ladder(means, length // size, 0.5) * (size * mean)
            for size, means in zip(bursts.sizes, bursts.means, strict=True)
            if length // size >= _FEWEST_BLOCKS
        }
        values = np.empty(length)
        values[_order(scores)] = ladder
        for rounds_left in reversed(range(_ROUNDS)):
            fine = rounds_left % _FINE_EVERY == 0
            for size in reversed(sums):
                if fine or size > _FINE_SIZES:
                    # The run is a circle, and the borders of the blocks move each time.
                    values = np.roll(values, rng.integers(size))
                    found = np.empty(length // size)
                    _sum_blocks(values, found)
                    _scale_blocks(values, found, _order(found), sums[size])
            if fine:
                values[_order(values)] = ladder
        return values


def run_length(total: int) -> int:
    """A length that cuts `total` values into nearly whole runs: a whole run has the exact mean."""
    length = max(total / max(total // RUN_LENGTH, 1), RUN_LENGTH / 4)
    grain = LARGEST_BLOCK if total >= RUN_LENGTH else LARGEST_BLOCK // 2
    return math.ceil(length / grain) * grain


def _ladder(marginal: Marginal, count: int, offset: float) -> Floats:
    """Evenly spaced quantiles. The last stands for the whole tail, and so keeps the mean."""
    values = marginal.ppf((np.arange(count) + offset) / count)
    last = values[-1] + count * (marginal.mean() - values.mean())
    values[-1] = np.clip(last, values[-2], marginal.values[-1])
    return values


def _order(values: Floats) -> Ints:
    """Like argsort, but faster, and ties go by position.

    The position replaces each value's last bits, so that one plain sort carries it along.
    """
    mask = (1 << len(values).bit_length()) - 1
    keys = (values - values.min()).view(np.int64) & ~mask | np.arange(len(values))
    keys.sort()
    order: Ints = keys & mask
    return order


@kernel
def _sum_blocks(values: Floats, sums: Floats) -> None:
    size = len(values) // len(sums)
    for block in range(len(sums)):
        total = 0.0
        for i in range(size):
            total += values[block * size + i]
        sums[block] = total


@kernel
def _scale_blocks(values: Floats, sums: Floats, order: Ints, wanted: Floats) -> None:
    """Give the block of each rank the sum wanted at that rank. An empty one is filled evenly."""
    size = len(values) // len(sums)
    for rank in range(len(order)):
        block = order[rank]
        empty = not sums[block] > wanted[rank] * 1e-200
        factor = 0.0 if empty else wanted[rank] / sums[block]
        filling = wanted[rank] / size if empty else 0.0
        for i in range(size):
            values[block * size + i] = values[block * size + i] * factor + filling


def _tabulated(models: Models) -> Marginal:
    """A fitted distribution, for a document without an empirical one."""
    process = models.map.marginal() if models.map else None
    fit = models.hyper_erlang or process or models.phase_type or models.mixture
    if fit is None:
        hint = "; for its flows, choose the model tmap" if models.tmap else " yet"
        raise FitError(f"the document has no distribution of the whole stream{hint}")
    scores = np.linspace(-6, 6, 1201)
    return Marginal.from_samples(fit.ppf(ndtr(scores)), np.exp(-(scores**2) / 2))
