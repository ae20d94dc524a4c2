"""How a stream's average varies at each scale."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import InputError
from streamfit.models.marginal import Marginal
from streamfit.types import Document, Floats

LARGEST_BLOCK = 16_384
_FEWEST_BLOCKS = 4
_JUDGED_BLOCKS = 32
_VARIED, _EVENED = 0.1, 0.1


@dataclass(frozen=True, eq=False)
class Bursts:
    """For a few sizes, the distribution of the mean of that many consecutive values.

    A queue overflows when a run of arrivals comes too fast, so it answers to the tails of these
    distributions. The autocorrelation gives only their variances. Means are divided by the
    mean of the whole series, and have no unit.
    """

    sizes: tuple[int, ...]
    """Increasing powers of two."""
    means: tuple[Marginal, ...]
    """One distribution for each size."""
    window: int
    """The number of values described."""

    @classmethod
    def from_series(
        cls, values: ArrayLike, block: int = 1, quarters: Floats | None = None
    ) -> Self | None:
        """From values in time order, or from the sums of successive blocks of them.

        `quarters`, the sums of a quarter of each block, add the next smaller size. The result is
        None where there are too few values, or where negative values or a zero mean leave no ratio.
        """
        series = np.asarray(values, float)
        window = len(series) * block
        sizes = [4 if block == 1 else block]
        while sizes[-1] < LARGEST_BLOCK:
            sizes.append(4 * sizes[-1])
        sizes = [size for size in sizes if size <= min(LARGEST_BLOCK, window // _FEWEST_BLOCKS)]
        if not sizes or series.min() < 0 or not series.max() < 1e290 or not series.mean() > 0:
            return None
        # Blocks wrap around the end, so that every value has the same weight at every size.
        wrapped = np.concatenate([[0.0], series, series[: sizes[-1] // block]])
        totals = np.cumsum(wrapped / series.mean())
        means = [_block_means(totals, len(series), size // block) for size in sizes]
        if quarters is not None and quarters.mean() > 0:
            sizes, means = [block // 4, *sizes], [_rounded(quarters / quarters.mean()), *means]
        return cls(tuple(sizes), tuple(means), window)

    @property
    def periodic(self) -> bool:
        """Whether values that vary much even out far sooner than independent ones would.

        For independent values, size times the variance of the means is the same at every size.
        """
        first, *rest = (
            size * means.var()
            for size, means in zip(self.sizes, self.means, strict=True)
            if size == self.sizes[0] or size * _JUDGED_BLOCKS <= self.window
        )
        return first > _VARIED and min(rest, default=first) < _EVENED * first

    def to_document(self) -> Document:
        """The entry under `bursts`."""
        means = [marginal.to_document() for marginal in self.means]
        return {"window": self.window, "sizes": list(self.sizes), "means": means}

    @classmethod
    def from_document(cls, entry: Document) -> Self:
        """The inverse of `to_document`."""
        sizes, means, window = entry.get("sizes"), entry.get("means"), entry.get("window")
        if not (isinstance(sizes, list) and isinstance(means, list) and len(sizes) == len(means)):
            raise InputError("sizes and means must be lists of the same length")
        allowed = [2**power for power in range(1, LARGEST_BLOCK.bit_length())]
        if not sizes or sizes != [size for size in allowed if size in sizes]:
            raise InputError(f"sizes must be increasing powers of two, up to {LARGEST_BLOCK}")
        if not isinstance(window, int | float) or not sizes[-1] <= window < 2**63:
            raise InputError("window must be the number of values described")
        marginals = tuple(Marginal.from_document(mean) for mean in means)
        if any(marginal.values[0] < 0 or marginal.mean() <= 0 for marginal in marginals):
            raise InputError("means must be ratios to the stream's mean, and not negative")
        return cls(tuple(map(int, sizes)), marginals, int(window))


def _block_means(totals: Floats, count: int, size: int) -> Marginal:
    """From the running totals, over overlapping blocks."""
    step = max(1, size // 8)
    return _rounded((totals[size : count + size : step] - totals[:count:step]) / size)


def _rounded(means: Floats) -> Marginal:
    """Few cells and few digits, to keep documents short."""
    marginal = Marginal.from_samples(means, coarse=True)
    values = np.array([float(f"{value:.4g}") for value in marginal.values.tolist()])
    return Marginal(marginal.probabilities.round(7), values)
