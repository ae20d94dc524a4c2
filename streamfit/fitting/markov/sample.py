"""Gaps laid out for the kernels, and the E-step over them on any number of threads."""

import math
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from streamfit.fitting.markov import kernels
from streamfit.fitting.markov.chain import Chain, Statistics
from streamfit.fitting.markov.lanes import LANES
from streamfit.fitting.markov.settings import MOST_PHASES
from streamfit.types import Bools, Floats

_MOST_STEPS = 1024
"""In a stretch. Longer ones need fewer joins, but their forward vectors overflow the cache."""
_LEAST_BLOCKS_A_THREAD = 2
_EXCERPTS = 16
_WORK_OF_CALLS = 120_000
_LOG_GAMMA = np.array([math.lgamma(max(order, 1)) for order in range(MOST_PHASES + 1)])


def work_of_gap(branches: int) -> float:
    """What one gap adds to `Sample.work_of_pass`."""
    return 3.0 * branches + 0.8 * branches**2


@dataclass(frozen=True)
class Workers:
    """The threads that share an E-step. The calling thread is one of them."""

    count: int = 1
    pool: Executor | None = None

    def share(self, blocks: int, task: Callable[[int, tuple[int, int]], None]) -> None:
        """Run task(thread, (first block, end)) over equal parts of the blocks."""
        threads = min(self.count, blocks // _LEAST_BLOCKS_A_THREAD)
        if self.pool is None or threads < 2:
            task(0, (0, blocks))
            return
        own, *parts = pairwise(blocks * k // threads for k in range(threads + 1))
        running = [self.pool.submit(task, k, part) for k, part in enumerate(parts, start=1)]
        task(0, own)
        for future in running:
            future.result()


class Sample:
    """Positive gaps, in units of their mean, with `lasts` marking the end of each flow.

    Without `lasts` they are one endless stream, to which a MAP is fitted.
    """

    def __init__(self, gaps: Floats, lasts: Bools | None, workers: Workers) -> None:
        self.gaps, self._lasts, self._workers = gaps, lasts, workers
        self.count = len(gaps)
        self.endless = lasts is None
        self.work = 0.0
        """The sum of `work_of_pass` over the E-steps so far."""
        self._blocks = -(-self.count // (LANES * _MOST_STEPS))
        self._steps = -(-self.count // (LANES * self._blocks))
        self._scratches: dict[int, Floats] = {}
        ends = np.zeros(self.count, dtype=np.bool_) if lasts is None else lasts.copy()
        ends[-1] = True
        self.flows = int(np.count_nonzero(ends))
        reals = self._laid_out(np.ones_like(ends), False)
        laid_out = self._laid_out(gaps, 0.0)
        logs = np.log(laid_out, out=np.zeros_like(laid_out), where=reals)
        firsts = self._laid_out(np.roll(ends, 1), False)
        self._data = (laid_out, logs, firsts, self._laid_out(ends, True), reals)

    def _laid_out(self, values: NDArray[Any], padding: float) -> NDArray[Any]:
        padded = np.full(self._blocks * LANES * self._steps, padding, dtype=values.dtype)
        padded[: self.count] = values
        return padded.reshape(self._blocks, LANES, self._steps).transpose(0, 2, 1).copy()

    @cached_property
    def ordered(self) -> Floats:
        """At most a few thousand of the gaps, sorted."""
        return np.sort(self.gaps[:: self.count // 4096 + 1])

    def excerpt(self, count: int) -> Self:
        """About `count` of the gaps, in runs from all over the sample.

        One run holds the largest gap, so that a model has to account for it from the start.
        """
        if self.count <= 1.25 * count:
            return self
        length, spacing = count // _EXCERPTS, self.count // _EXCERPTS
        starts = np.arange(_EXCERPTS) * spacing
        largest = int(self.gaps.argmax())
        starts[min(largest // spacing, _EXCERPTS - 1)] = max(largest + 1 - length, 0)
        chosen = (starts[:, None] + np.arange(length)).ravel()
        lasts = None if self._lasts is None else self._lasts[chosen]
        return type(self)(self.gaps[chosen], lasts, self._workers)

    def work_of_pass(self, branches: int) -> float:
        """What an EM iteration costs, in units of about a nanosecond of one core."""
        return _WORK_OF_CALLS + self.count * work_of_gap(branches)

    def expect(self, chain: Chain) -> Statistics:
        """The E-step. Blocks are summed in one order, so threads do not change the result."""
        self.work += self.work_of_pass(chain.size)
        size, blocks, model = chain.size, self._blocks, self._model(chain)
        products = np.empty((blocks, 2, size, size, LANES))
        entering = np.empty((blocks, 2, size, LANES))
        sums = np.zeros((blocks, size, kernels.MOVES + size, LANES))
        likelihoods = np.empty(blocks)

        def transfer(thread: int, part: tuple[int, int]) -> None:
            kernels.transfer(self._data, model, part, self._scratch(thread, size), products)

        def expect(thread: int, part: tuple[int, int]) -> None:
            work = self._scratch(thread, size)
            kernels.expect(self._data, model, part, work, entering, sums, likelihoods)

        self._workers.share(blocks, transfer)
        kernels.join(model[4], products, entering)
        self._workers.share(blocks, expect)
        totals = sums.sum(axis=(0, 3))
        counts = self._counts(totals, model[5])
        times, logs = totals[:, kernels.TIMES], totals[:, kernels.LOGS]
        return Statistics(counts, counts[:-1].sum(axis=1), times, logs, float(likelihoods.sum()))

    def _model(self, chain: Chain) -> kernels.Model:
        rates = chain.orders / chain.means
        powers = chain.orders.astype(np.float64) - 1
        constants = chain.orders * np.log(rates) - _LOG_GAMMA[chain.orders]
        log_exits = np.zeros(chain.size) if self.endless else np.log(chain.moves[:-1, -1])
        initial, transitions = chain.moves[-1, :-1], chain.moves[:-1, :-1].copy()
        return rates, powers, constants, log_exits, initial, transitions

    def _scratch(self, thread: int, size: int) -> Floats:
        """A thread's work area, starting on a cache line so that no vector straddles two."""
        work = self._scratches.get(thread)
        if work is None or work.shape[2] != size:
            shape = (2, max(self._steps + 1, 2 * size), size, LANES)
            memory = np.empty(math.prod(shape) + 8)
            start = -memory.ctypes.data % 64 // 8
            work = self._scratches[thread] = memory[start : start - 8].reshape(shape)
        return work

    def _counts(self, totals: Floats, transitions: Floats) -> Floats:
        counts = np.zeros((len(totals) + 1,) * 2)
        counts[:-1, :-1] = totals[:, kernels.MOVES :] * transitions
        exits, starts = totals[:, kernels.EXITS], totals[:, kernels.STARTS]
        if self.endless:
            # Counting a move from the last gap back to the first balances the counts. The
            # stationary vector is then the branches' share of the sample, and the mean is exact,
            # also where the stream left a regime for good.
            counts[:-1, :-1] += exits[:, None] * starts
            counts[-1] = counts.sum(axis=1)
        else:
            counts[:-1, -1], counts[-1, :-1] = exits, starts
        return counts
