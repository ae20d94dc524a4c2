"""Mixtures of every size, and the choice among them by cross-validation."""

import math
from random import Random

import numpy as np

from streamfit.fitting.mixture import moves
from streamfit.fitting.mixture.em import Frame, Step, converge, em_step, workspace
from streamfit.fitting.mixture.histogram import halves
from streamfit.fitting.mixture.settings import MOST_CHOSEN, MixtureSettings
from streamfit.models.mixture import Family, Mixture
from streamfit.types import Floats

_SCORE_ONLY = Step(0.0, 0.0, math.inf, False)


class Fitter:
    """EM on one set of bins: thorough for a file, or in the few steps that a stream affords."""

    def __init__(self, bins: Floats, frame: Frame, thorough: bool = False) -> None:
        self.bins, self.frame, self.thorough = bins, frame, thorough
        self.samples = float(bins[0].sum())
        self._work = workspace(MOST_CHOSEN, bins.shape[1])

    def score(self, parameters: Floats) -> float:
        """The mean log-likelihood."""
        work = self._room_for(parameters)
        return em_step(parameters, self.bins, self.bins.shape[1], self.frame, _SCORE_ONLY, work)

    def improve(self, parameters: Floats, cycles: int) -> float:
        """Run EM in place, while it gains more than chance would; return the log-likelihood."""
        tolerance = (0.003 if self.thorough else 0.05) / self.samples
        work = self._room_for(parameters)
        return converge(parameters, self.bins, self.frame, cycles, tolerance, work)

    def best_of(self, starts: list[Floats]) -> Floats:
        """Improve each start a little, and the most promising further."""
        trial, finish = (12, 60) if self.thorough else (2, 4)
        best = starts[0]
        if len(starts) > 1:  # rounded, so that the first of equally good starts wins in any unit
            best = max(starts, key=lambda start: round(self.improve(start, trial), 7))
        self.improve(best, finish)
        return best

    def grown(self, parameters: Floats, random: Random, inserts: int) -> list[Floats]:
        """Starts with one more component."""
        self.score(parameters)
        table = np.empty((parameters.shape[1], 2))
        moves.measure_shapes(parameters, self.bins, self._work, table)
        shapes = table.tolist()
        chosen = list(range(len(shapes)))
        if not self.thorough:
            chosen = random.choices(chosen, [m * m for m in moves.misfits(parameters, shapes)])
        starts = [moves.split(parameters, shapes, k) for k in chosen]
        return starts + [moves.insert(parameters, self.bins, random) for _ in range(inserts)]

    def _room_for(self, parameters: Floats) -> Floats:
        if parameters.shape[1] + 1 > len(self._work):
            self._work = workspace(parameters.shape[1], self.bins.shape[1])
        return self._work


def climb(rivals: list[Floats], size: int, fitter: Fitter, random: Random, search: bool) -> Floats:
    """Refit the rival with `size` components, which is rivals[size - 1], or add it.

    It starts from its own last fit or, if that has a dead component, from the size below with a
    component split. A search tries both, and also the size below with a component added and the
    size above with two merged. That frees it from a local optimum.
    """
    if size == 1:
        best = np.array([[1.0], [fitter.frame.centre], [fitter.frame.spread]])
        fitter.improve(best, 1)
    else:
        starts = [own for own in rivals[size - 1 : size] if is_alive(own, fitter.samples)]
        if search or fitter.thorough:
            starts += [moves.merge(above) for above in rivals[size : size + 1]]
            starts += fitter.grown(rivals[size - 2], random, 8 if fitter.thorough else 1)
        best = fitter.best_of(starts or fitter.grown(rivals[size - 2], random, 0))
    rivals[size - 1 : size] = [best]
    return best


def is_alive(parameters: Floats, samples: float) -> bool:
    """Whether every component accounts for at least a good part of one sample."""
    return bool(min(parameters[0].tolist()) * samples > 0.1)


def choose(
    rivals: list[Floats],
    training: Fitter,
    held_out: Fitter,
    settings: MixtureSettings,
    random: Random,
    incumbent: int = 0,
) -> int:
    """Refit the rivals to one half of the samples and return the size that suits the other.

    A component has to earn a small price, and the incumbent size gets half of one off, so that
    the choice does not flicker. The climb ends when two sizes in a row bring nothing.
    """
    if settings.selection == "er":
        sizes = range(1, MOST_CHOSEN + 1)
        fits = [climb(rivals, size, training, random, size == incumbent) for size in sizes]
        errors = [_path_error(fit, held_out, random) for fit in fits]
        return 1 + errors.index(min(errors))
    price = 2e-4 + 2 / held_out.samples
    searched = incumbent, incumbent + random.choice((-1, 1))
    best, best_score = 0, -math.inf
    for size in range(1, MOST_CHOSEN + 1):
        score = held_out.score(climb(rivals, size, training, random, size in searched))
        score -= price * (size - 0.5 * (size == incumbent))
        if score > best_score:
            best, best_score = size, score
        if size >= max(best + 2, incumbent) and not training.thorough:
            del rivals[size:]
            break
    if best == MOST_CHOSEN and best + 1 in searched:  # for the largest size to merge from
        climb(rivals, best + 1, training, random, True)
    return best


def _path_error(parameters: Floats, held_out: Fitter, random: Random) -> float:
    """ER: the mean squared distance between the held-out samples and a simulated path.

    Up to a constant: the spread inside the bins adds the same to every rival's error.
    """
    generator = np.random.default_rng(random.getrandbits(64))
    counts, points, _ = held_out.bins
    length = int(min(held_out.samples, 100_000))
    weights, means, sigmas = parameters
    drawn = generator.choice(len(weights), length, p=weights / weights.sum())
    samples = points[counts.cumsum().searchsorted(np.linspace(0.5, counts.sum() - 0.5, length))]
    return float(np.mean((generator.normal(means[drawn], sigmas[drawn]) - samples) ** 2))


def best_rival(
    rivals: list[Floats],
    histogram: Floats,
    everything: Fitter,
    settings: MixtureSettings,
    random: Random,
    incumbent: int = 0,
) -> Floats:
    """Refit the rivals in place; return the one of the right size, fitted to all the samples."""
    if settings.components is not None:
        for size in range(1, settings.components + 2):
            climb(rivals, size, everything, random, size >= settings.components)
        return rivals[settings.components - 1].copy()
    training, held_out = (
        Fitter(half, everything.frame, everything.thorough) for half in halves(histogram)
    )
    size = choose(rivals, training, held_out, settings, random, incumbent)
    return everything.best_of([rivals[size - 1].copy()])


def as_model(
    parameters: Floats, frame: Frame, truncations: int, zeros: float, log_likelihood: float | None
) -> Mixture:
    """The parameters as a model, with its components in the order of their means."""
    weights, means, sigmas = parameters[:, np.argsort(parameters[1])]
    family: Family = "lognormal" if frame.logs else "gaussian"
    return Mixture(
        family, weights / weights.sum(), means, sigmas, truncations, zeros, log_likelihood
    )
