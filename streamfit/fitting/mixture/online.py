"""The mixture of a stream's recent past."""

import math
from random import Random
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from streamfit.fitting.mixture.em import Frame, workspace
from streamfit.fitting.mixture.histogram import (
    carry_over,
    deposit,
    empty_histogram,
    frame_of,
    whole,
)
from streamfit.fitting.mixture.recursion import SCORE, SCORE_WEIGHT, SEEN, STEPPED, Plan, recurse
from streamfit.fitting.mixture.rivals import Fitter, as_model, best_rival, is_alive
from streamfit.fitting.mixture.settings import MixtureSettings
from streamfit.fitting.screen import Screen, as_points
from streamfit.models.mixture import Family, Mixture, check_family
from streamfit.types import Floats, State

_FEWEST = 90
_RECENT = 256
_BINS = 128
_CHUNK = 16_384
"""Samples a pass, to stay within the processor's cache."""
_FIRST_RADIUS = 1000.0
"""Of the truncation set, in standard deviations of the data. It doubles with each truncation."""
_WORTH_REPLACING = 5e-4
"""The gain in log-likelihood a sample for which a rival replaces the model."""
_SETTLED = 0.005
"""After a review that gains less, the next histogram waits for `_REST` memories instead of one."""
_REST = 4
_MOVED = 5.0
"""Standard errors, roughly, by which the likelihood must move to end that wait."""


class OnlineMixture:
    """A Gaussian or lognormal mixture that follows a stream, by recursive EM.

    Each segment of samples moves the model one step of stochastic approximation (Liu, Almhana,
    Choulakian and McGorman, section 5). If that carries it out of its bounds, it starts again
    from the latest samples, with wider bounds, and counts a truncation.

    Every few `memory` lengths, and more often at first, the samples also fill a histogram. A
    review then fits mixtures of every size to one half of it and compares them on the other. The
    winner replaces the model if its size differs or it fits better.

    The model depends on the samples and the seed alone, not on how the samples are batched.

    >>> rng = np.random.default_rng(1)
    >>> x = rng.normal(rng.choice([0, 10], 50_000), 1)
    >>> OnlineMixture().update(x).model.means.round().tolist() == [0, 10]
    True
    """

    def __init__(
        self,
        components: int | None = None,
        *,
        family: Family = "gaussian",
        memory: int = MixtureSettings.memory,
        segment: int = MixtureSettings.segment,
        averaging: Literal["statistics", "parameters"] = MixtureSettings.averaging,
        selection: Literal["likelihood", "er"] = MixtureSettings.selection,
        seed: int = 0,
    ) -> None:
        check_family(family)
        self._settings = MixtureSettings(components, memory, segment, averaging, selection)
        self._seed = int(seed)
        self._screen = Screen(memory, family == "lognormal")
        self._frame = Frame(0.0, 1.0, 0.0, 0.0, family == "lognormal")
        self._recent = np.zeros(segment * -(-_RECENT // segment))
        self._progress = np.zeros(4)
        self._parameters = np.empty((3, 0))
        self._histogram = np.empty((0, 0))
        self._rivals: list[Floats] = []
        self._truncations = 0
        self._rest_until, self._settled_score = 0, 0.0
        self._schedule(0, 0)

    def update(self, x: ArrayLike) -> Self:
        """Take in the next values. A value that is not finite refuses the whole call."""
        self.absorb(as_points(x, self._frame.logs))
        return self

    def absorb(self, points: Floats) -> None:
        """`update` without checks, on a contiguous array: of logs, for the lognormal family."""
        for start in range(0, len(points), _CHUNK):
            left = self._screen.keep(points[start : start + _CHUNK])
            while len(left):
                left = left[self._recurse(left) if self._plan.review_at else self._gather(left) :]

    @property
    def model(self) -> Mixture | None:
        """The mixture, or None before about a hundred samples."""
        if not self._parameters.size:
            return None
        score, weight = self._progress[[SCORE, SCORE_WEIGHT]].tolist()
        fit = score / weight if weight else None
        return as_model(self._parameters, self._frame, self._truncations, self._screen.zeros, fit)

    def forget(self) -> None:
        """Drop the past. The old model stands until about a hundred new samples have come."""
        self._screen.forget()
        self._progress[SEEN] = 0
        self._schedule(0, 0)

    def state(self) -> State:
        """All that `load_state` needs."""
        return {
            "screen": self._screen.state(),
            "frame": list(self._frame),
            "recent": self._recent.copy(),
            "progress": self._progress.copy(),
            "parameters": self._parameters.copy(),
            "histogram": self._histogram.copy(),
            "rivals": [rival.copy() for rival in self._rivals],
            "truncations": self._truncations,
            "rest": [self._rest_until, self._settled_score],
            "schedule": [self._plan.collect_from, self._plan.review_at],
        }

    def load_state(self, state: State) -> None:
        """Continue from the `state()` of an estimator with the same settings."""
        self._screen.load_state(state["screen"])
        self._frame = Frame(*state["frame"])
        self._recent = np.array(state["recent"])
        self._progress = np.array(state["progress"])
        self._parameters = np.array(state["parameters"])
        self._histogram = np.array(state["histogram"])
        self._rivals = [np.array(rival) for rival in state["rivals"]]
        self._truncations = state["truncations"]
        self._rest_until, self._settled_score = state["rest"]
        self._schedule(*state["schedule"])

    def _gather(self, points: Floats) -> int:
        """Collect the samples for a first model; return how many of these it took."""
        seen = int(self._progress[SEEN])
        taken = points[: _FEWEST - seen]
        self._recent[seen : seen + len(taken)] = taken
        self._progress[SEEN] += len(taken)
        if self._progress[SEEN] == _FEWEST:
            self._start()
        return len(taken)

    def _recurse(self, points: Floats) -> int:
        segment = self._plan.segment
        used, within_bounds = recurse(
            points,
            self._recent,
            self._progress,
            self._parameters,
            self._histogram,
            self._frame,
            self._plan,
            workspace(self._parameters.shape[1] + 3, segment),
        )
        if not within_bounds:
            self._truncations += 1
            self._start()
        elif self._progress[SEEN] == self._plan.review_at:
            if self._plan.collect_from < self._plan.review_at:
                self._review()
            else:
                self._rest_or_collect()
        return used

    def _latest(self) -> Floats:
        return self._recent[: int(self._progress[SEEN])]

    def _start(self) -> None:
        """Begin from the safe point of Eq. (34): a fit to the latest samples alone."""
        latest = self._latest()
        self._histogram = empty_histogram(np.sort(latest), _BINS)
        deposit(latest, 0, self._histogram)
        self._progress[:] = 0
        self._progress[[SEEN, STEPPED]] = len(latest)
        self._parameters, self._rivals = np.empty((3, 0)), []
        self._review()

    def _review(self) -> None:
        seen, memory = int(self._progress[SEEN]), self._settings.memory
        bins = whole(self._histogram)
        self._frame = frame_of(bins, np.sort(self._latest()), self._frame.logs)
        gain = self._challenge(Fitter(bins, self._frame), Random(self._seed + (seen << 64)))
        if seen < memory:
            old = self._histogram
            self._collect(4 * seen if 6 * seen < memory else max(memory, 2 * seen), bins[1])
            carry_over(old, self._histogram)
        else:
            self._rest_until = seen + (_REST * memory if gain < _SETTLED else 0)
            self._settled_score = float(self._progress[SCORE])
            self._histogram = bins[1:2].copy()  # all that the next histogram needs of this one
            self._schedule(seen + memory, seen + memory)

    def _rest_or_collect(self) -> None:
        """A model that held its own is left alone for a while, unless its likelihood moves."""
        seen, memory = int(self._progress[SEEN]), self._settings.memory
        moved = abs(self._progress[SCORE] - self._settled_score) > _MOVED / math.sqrt(memory)
        if moved or seen >= self._rest_until:
            old = self._histogram  # the bins' means alone or, in stored format 1, all of it
            self._collect(seen + memory, old[0] if len(old) == 1 else whole(old)[1])
        else:
            self._schedule(seen + memory, seen + memory)

    def _collect(self, review_at: int, old_means: Floats) -> None:
        """Open a histogram whose bins suit both the latest samples and those of the last one."""
        landmarks = np.sort(np.concatenate([self._latest(), old_means]))
        self._histogram = empty_histogram(landmarks, _BINS)
        self._schedule(int(self._progress[SEEN]), review_at)

    def _challenge(self, fitter: Fitter, random: Random) -> float:
        """Replace the model by the best rival if that is better; return by how much it is."""
        size = self._parameters.shape[1]
        rival = best_rival(self._rivals, self._histogram, fitter, self._settings, random, size)
        gain = math.inf
        if size and is_alive(self._parameters, fitter.samples):
            gain = fitter.score(rival) - fitter.score(self._parameters)
        # Another size may cost what its components are worth, but no more than that.
        allowance = 0.002 + 8 * abs(size - rival.shape[1]) / fitter.samples
        if gain > (_WORTH_REPLACING if rival.shape[1] == size else -allowance):
            self._parameters = rival
        return gain

    def _schedule(self, collect_from: int, review_at: int) -> None:
        """Plan the recursion up to the next review; at 0 it has not started."""
        settings = self._settings
        self._plan = Plan(
            int(settings.segment),
            int(settings.memory),
            settings.averaging == "parameters",
            _FIRST_RADIUS * 2.0 ** min(self._truncations, 100),
            int(collect_from),
            int(review_at),
        )
