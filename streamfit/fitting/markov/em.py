"""Algorithm 1 of the TMAP paper, accelerated by SQUAREM (Varadhan and Roland, 2008)."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Self

from streamfit.fitting.markov.chain import Chain, Statistics
from streamfit.fitting.markov.sample import Sample

_PATIENCE = 6
"""Progress comes in bursts, at the extrapolations, so it is judged over two of them."""


class Run:
    """EM from one start, which can be paused. `chain` is the best so far.

    Given `phases`, the M-step chooses the orders too, within that many states.
    """

    def __init__(self, sample: Sample, start: Chain, phases: int | None = None) -> None:
        self.sample, self.chain = sample, start
        self.log_likelihood = -math.inf
        self._history: deque[float] = deque(maxlen=_PATIENCE + 1)
        self._path = _accelerated(sample, start, phases)

    def advance(self, passes: int, tolerance: float) -> Self:
        """Up to so many E-steps, until the log-likelihood of all gaps gains under `tolerance`."""
        for _ in range(passes):
            history = self._history
            if len(history) > _PATIENCE and history[-1] - history[0] < tolerance:
                break
            chain, statistics = next(self._path)
            if statistics.log_likelihood > self.log_likelihood:
                self.chain, self.statistics = chain, statistics
                self.log_likelihood = statistics.log_likelihood
            history.append(self.log_likelihood)
        return self


def _accelerated(
    sample: Sample, chain: Chain, phases: int | None
) -> Iterator[tuple[Chain, Statistics]]:
    """Every chain that is evaluated: two EM steps, a leap along their path, and again."""
    longest = 4.0
    while True:
        statistics = sample.expect(chain)
        yield chain, statistics
        first = chain.maximise(statistics, phases)
        if phases is not None and (first.orders != chain.orders).any():
            chain = first
            continue
        statistics = sample.expect(first)
        yield first, statistics
        second = first.maximise(statistics)
        origin, middle = chain.coordinates(), first.coordinates()
        step = middle - origin
        bend = second.coordinates() - middle - step
        length = min(max(math.sqrt(step @ step / (bend @ bend + 1e-300)), 1.0), longest)
        leap = chain.at(origin + 2 * length * step + length**2 * bend)
        landed = sample.expect(leap)
        yield leap, landed
        if landed.log_likelihood >= statistics.log_likelihood:
            chain = leap.maximise(landed)
            longest = min(longest * 4, 4096.0) if length == longest else longest
        else:
            chain, longest = second, max(length / 4, 1.0)
