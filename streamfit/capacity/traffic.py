"""Synthetic values from any of a stream's models."""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np

from streamfit.capacity.gaussian import WHITE_NOISE, gaussian_runs
from streamfit.capacity.long_memory import RUN_LENGTH, LongMemory, run_length
from streamfit.errors import FitError
from streamfit.models.acf import ARSum
from streamfit.models.document import Models
from streamfit.models.mixture import Mixture
from streamfit.models.tmap import TMAP
from streamfit.types import Floats, Ints

_LONGEST_PIECE = 1 << 22


def values(models: Models, name: str, total: int, rng: np.random.Generator) -> Iterator[Floats]:
    """`total` values of the model with this name, in pieces, so that memory stays bounded."""
    pieces = _endless(models, name, total, rng)
    while total > 0:
        piece = next(pieces)[:total]
        total -= len(piece)
        yield piece


def flows(tmap: TMAP, rng: np.random.Generator) -> Iterator[tuple[Floats, Ints]]:
    """Endless pieces of whole flows: the gaps, and for each the number of its flow from 1."""
    if tmap.mean_length() > _LONGEST_PIECE:
        raise FitError(f"the TMAP's flows average over {_LONGEST_PIECE:,} gaps: too long to draw")
    at_once = 1 + int(RUN_LENGTH / 8 / tmap.mean_length())
    for first in count(1, at_once):
        gaps, lengths = tmap.rvs(at_once, rng)
        yield gaps, np.repeat(np.arange(first, first + at_once), lengths)


def _endless(models: Models, name: str, total: int, rng: np.random.Generator) -> Iterator[Floats]:
    if name == "long_memory":
        return LongMemory.of(models).runs(run_length(total), rng)
    if name == "switching":
        mixture = models.require("mixture")
        acf = models.log_acf if mixture.family == "lognormal" else models.acf
        return _switching(mixture, acf or WHITE_NOISE, rng)
    if name == "tmap":
        return (gaps for gaps, _ in flows(models.require("tmap"), rng))
    model = models.poisson() if name == "poisson" else models.require(name)
    draw: Callable[[int, np.random.Generator], Floats] = model.rvs
    return (draw(min(total, _LONGEST_PIECE), rng) for _ in count())


def _switching(mixture: Mixture, acf: ARSum, rng: np.random.Generator) -> Iterator[Floats]:
    """y = sigma_r z + mean_r, or e^y: z is the AR(1) sum, and r a component drawn at each step.

    Since r is independent of the past, only (sum w sigma)^2 / var(y) of the correlation is kept.
    """
    for scores in gaussian_runs(acf, RUN_LENGTH, rng):
        chosen = rng.choice(len(mixture.weights), len(scores), p=mixture.weights)
        drawn = mixture.sigmas[chosen] * scores + mixture.means[chosen]
        if mixture.family == "lognormal":
            drawn = np.exp(drawn) * (rng.random(len(drawn)) >= mixture.zeros)
        yield drawn
