"""Algorithm 1 of the TMAP paper, with quasi-Newton acceleration.

Where branches overlap, plain EM needs thousands of iterations. An EM step is the gradient times
an approximate inverse Hessian, and the E-step gives the gradient for free, so BFGS can learn the
rest of the Hessian at no extra pass over the data (Jamshidian and Jennrich's QN2).
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamfit.fitting.markov.chain import Chain, Statistics
from streamfit.fitting.markov.sample import Sample
from streamfit.types import Floats

_PATIENCE = 6
"""Progress comes in bursts, so it is judged over this many passes."""
_LONGEST_STEP = 0.25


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
            if self.has_settled(tolerance):
                break
            chain, statistics = next(self._path)
            if statistics.log_likelihood > self.log_likelihood:
                self.chain, self.statistics = chain, statistics
                self.log_likelihood = statistics.log_likelihood
            self._history.append(self.log_likelihood)
        return self

    def has_settled(self, tolerance: float) -> bool:
        history = self._history
        return len(history) > _PATIENCE and history[-1] - history[0] < tolerance

    def finish(self) -> Self:
        """End on a plain M-step, which gives the model exactly the sample's mean."""
        self.chain = self.chain.maximise(self.statistics)
        self.statistics = self.sample.expect(self.chain)
        self.log_likelihood = self.statistics.log_likelihood
        return self


@dataclass(frozen=True)
class _Point:
    """A chain after its E-step, with the next EM step and the gradient in its coordinates."""

    chain: Chain
    statistics: Statistics
    place: Floats
    em_step: Floats
    gradient: Floats

    @classmethod
    def of(cls, chain: Chain, statistics: Statistics, endless: bool) -> Self:
        successor, place = chain.maximise(statistics), chain.coordinates()
        em_step, gradient = successor.coordinates() - place, chain.gradient(statistics)
        if endless:  # a MAP's initial vector follows from the rest
            gradient[-chain.size - 1 :] = 0
        return cls(chain, statistics, place, em_step, gradient)

    def keeps_orders(self, phases: int) -> bool:
        return bool((self.chain.best_orders(self.statistics, phases) == self.chain.orders).all())


def _accelerated(
    sample: Sample, chain: Chain, phases: int | None
) -> Iterator[tuple[Chain, Statistics]]:
    """Every chain that is evaluated. Whenever a quasi-Newton step fails, plain EM takes over."""
    while True:
        statistics = sample.expect(chain)
        yield chain, statistics
        chain = chain.maximise(statistics, phases)
        statistics = sample.expect(chain)
        yield chain, statistics
        point = _Point.of(chain, statistics, sample.endless)
        correction = np.zeros((len(point.place),) * 2)
        while phases is None or point.keeps_orders(phases):
            direction = point.em_step + correction @ point.gradient
            direction *= min(1.0, _LONGEST_STEP / (np.abs(direction).max() + 1e-300))
            for length in (1.0, 0.3):
                trial = point.chain.at(point.place + length * direction)
                statistics = sample.expect(trial)
                yield trial, statistics
                if statistics.log_likelihood > point.statistics.log_likelihood:
                    break
            else:
                break
            before, point = point, _Point.of(trial, statistics, sample.endless)
            _learn(correction, before, point)
        chain = point.chain.maximise(point.statistics, phases)


def _learn(correction: Floats, before: _Point, after: _Point) -> None:
    """The BFGS update of what the inverse Hessian has beyond EM's own."""
    step, change = after.place - before.place, before.gradient - after.gradient
    curvature = step @ change
    if curvature > 1e-12:
        expected = before.em_step - after.em_step + correction @ change
        half = step[:, None] * ((1 + change @ expected / curvature) / 2 * step - expected)
        correction += (half + half.T) / curvature
