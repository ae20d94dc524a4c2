"""Phase-type distributions, continuous and discrete: the time until a Markov chain is absorbed."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import InputError
from streamfit.models.absorption import Absorption
from streamfit.models.arguments import as_count, reading, set_read_only
from streamfit.models.report import FitReport
from streamfit.types import Document, Floats, Seed

_ROUNDING = 1e-4


@dataclass(frozen=True, eq=False)
class PhaseType:
    """A chain that starts in a phase drawn from `initial` and moves by `matrix` until it leaves.

    Without a `step`, `matrix` is a sub-generator T and sf(x) = initial exp(T x) 1. With one it is
    sub-stochastic, the values are step, 2 step, ..., and sf(k step) = initial matrix^k 1.

    >>> erlang = PhaseType([1.0, 0.0], [[-2.0, 2.0], [0.0, -2.0]])
    >>> erlang.mean(), round(float(erlang.sf(1.0)), 4)
    (1.0, 0.406)
    """

    initial: Floats
    matrix: Floats
    step: float | None = None
    report: FitReport | None = None

    def __post_init__(self) -> None:
        try:
            initial = np.array(self.initial, dtype=np.float64)
            matrix = np.array(self.matrix, dtype=np.float64)
        except (TypeError, ValueError, OverflowError):
            raise InputError("initial and matrix must hold numbers only") from None
        if initial.ndim != 1 or not (initial >= 0).all() or abs(initial.sum() - 1) > _ROUNDING:
            raise InputError("initial must be a list of probabilities that sum to 1")
        if matrix.shape != (len(initial),) * 2 or not np.isfinite(matrix).all():
            raise InputError(f"matrix must hold {len(initial)} by {len(initial)} finite numbers")
        if self.step is not None and not 0 < self.step < math.inf:
            raise InputError("step must be a positive number")
        if abs(initial.sum() - 1) > 1e-14:
            initial /= initial.sum()
        set_read_only(self, initial=initial, matrix=matrix)
        self._check_chain()

    def _check_chain(self) -> None:
        generator = self._generator
        leaking = generator.sum(axis=1) <= -_ROUNDING * generator.diagonal()
        if (self._moves < 0).any() or not leaking.all() or (self.step and self.matrix.min() < 0):
            kind = "sub-stochastic" if self.step else "a sub-generator"
            raise InputError(f"the matrix of a {self.form} phase-type model must be {kind}")
        ending = np.arange(self.phases + 1) == self.phases
        for _ in range(self.phases):
            ending |= (self._moves[:, ending] > 0).any(axis=1)
        if not ending.all():
            raise InputError("a phase-type model must be able to end from every phase")

    @property
    def form(self) -> Literal["continuous", "discrete"]:
        return "discrete" if self.step else "continuous"

    @property
    def phases(self) -> int:
        return len(self.initial)

    @property
    def _generator(self) -> Floats:
        return self.matrix - np.eye(self.phases) if self.step else self.matrix

    @cached_property
    def _moves(self) -> Floats:
        """The rates or probabilities between different states, with the absorbing one last."""
        moves = np.zeros((self.phases + 1,) * 2)
        moves[:-1, :-1] = self.matrix
        exits = -self._generator.sum(axis=1)
        rounding = 4e-16 * np.abs(self.matrix).sum(axis=1)
        moves[:-1, -1] = np.where(exits > rounding, exits, 0)
        np.fill_diagonal(moves, 0)
        return moves

    @cached_property
    def _chain(self) -> Absorption:
        return Absorption(np.append(self.initial, 0.0), self._moves, self.step)

    def matrices(self) -> tuple[Floats, Floats]:
        """(alpha, T); for the discrete form, (alpha, B) of one step."""
        return self.initial.copy(), self.matrix.copy()

    def pdf(self, x: ArrayLike) -> Floats:
        """The density; for the discrete form, the probability of exactly x."""
        times = np.asarray(x, dtype=np.float64)
        outside = times < 0
        if self.step:
            steps = np.nan_to_num(times / self.step, nan=1.0, posinf=0.0, neginf=0.0)
            outside = (steps < 0.5) | (np.abs(steps - np.round(steps)) > 1e-7 + 1e-15 * steps)
            times = (np.round(times / self.step) - 0.5) * self.step
        return np.where(outside, 0.0, self._chain.project(times, self._moves[:, -1]))[()]

    def logpdf(self, x: ArrayLike) -> Floats:
        with np.errstate(divide="ignore"):
            return np.log(self.pdf(x))

    pmf = pdf
    logpmf = logpdf

    def cdf(self, x: ArrayLike) -> Floats:
        return self._probability(x, np.arange(self.phases + 1) == self.phases)

    def sf(self, x: ArrayLike) -> Floats:
        return self._probability(x, np.arange(self.phases + 1) < self.phases)

    def _probability(self, x: ArrayLike, states: ArrayLike) -> Floats:
        times, column = np.asarray(x, dtype=np.float64), np.asarray(states, dtype=np.float64)
        return np.minimum(self._chain.project(times, column), 1.0)

    def ppf(self, q: ArrayLike) -> Floats:
        """The least x with cdf(x) >= q, by bisection of log x."""
        levels = np.asarray(q, dtype=np.float64)
        upper = levels > 0.5
        high = np.full(levels.shape, self._chain.horizon)
        low = np.full(levels.shape, self.step / 4 if self.step else 1e-300)
        for _ in range(58):
            middle = np.asarray(np.sqrt(low) * np.sqrt(high))
            reached = np.empty(levels.shape, dtype=np.bool_)
            reached[upper] = self.sf(middle[upper]) <= 1 - levels[upper]
            reached[~upper] = self.cdf(middle[~upper]) >= levels[~upper]
            low, high = np.where(reached, low, middle), np.where(reached, middle, high)
        if self.step:
            high = np.round(high / self.step) * self.step
        inside = (levels > 0) & (levels < 1)
        return np.select([inside, levels == 0, levels == 1], [high, 0.0, np.inf], np.nan)[()]

    def moment(self, order: int) -> float:
        """A raw moment: k! initial (-T)^-k 1, or its discrete counterpart. Beyond a float, inf."""
        if order < 0 or order % 1:
            raise InputError("the order of a moment must be a whole number from 0")
        with np.errstate(over="ignore", invalid="ignore"):
            moment = self._moment(order)
        return math.inf if math.isnan(moment) else moment

    def _moment(self, order: int) -> float:
        moments = [np.ones(self.phases)]  # of the time left, from each phase
        for k in range(1, int(order) + 1):
            if self.step:  # X = 1 + X', expanded by the binomial theorem
                later = [math.comb(k, j) * self.matrix @ moments[j] for j in range(1, k)]
                source = np.sum([moments[0], *later], axis=0)
            else:
                source = k * moments[-1]
            moments.append(np.linalg.solve(-self._generator, source))
        return float(self.initial @ moments[-1] * np.float64(self.step or 1.0) ** order)

    def mean(self) -> float:
        return self.moment(1)

    def rvs(self, size: int, rng: Seed = None) -> Floats:
        """Independent draws, by running the chain."""
        size = as_count(size)
        generator = np.random.default_rng(rng)
        cumulative = np.cumsum(self._moves[:-1], axis=1)
        leaving = cumulative[:, -1]
        times, running = np.zeros(size), np.arange(size)
        phase = generator.choice(self.phases, size, p=self.initial)
        while len(running):
            if self.step:
                times[running] += generator.geometric(np.minimum(leaving[phase], 1))
            else:
                times[running] += generator.standard_exponential(len(phase)) / leaving[phase]
            drawn = generator.random(len(phase)) * leaving[phase]
            phase = np.sum([drawn >= column[phase] for column in cumulative.T[:-1]], axis=0)
            running, phase = running[phase < self.phases], phase[phase < self.phases]
        return times * (self.step or 1.0)

    def to_document(self) -> Document:
        entry = {
            "form": self.form,
            "initial": self.initial.tolist(),
            "matrix": self.matrix.tolist(),
        }
        step = {"step": self.step} if self.step else {}
        return entry | step | (self.report.to_document() if self.report else {})

    @classmethod
    def from_document(cls, entry: Document) -> Self:
        with reading("phase_type"):
            form = entry.get("form", "continuous")
            if form not in ("continuous", "discrete"):
                raise InputError('form must be "continuous" or "discrete"')
            step = float(entry["step"]) if form == "discrete" else None
            return cls(entry["initial"], entry["matrix"], step, FitReport.from_document(entry))
