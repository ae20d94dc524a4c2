"""From a histogram of samples to the mixture that describes them best."""

from random import Random

import numpy as np

from streamfit.fitting.mixture.em import Frame
from streamfit.fitting.mixture.histogram import halves
from streamfit.fitting.mixture.rivals import Fitter, choose, climb
from streamfit.fitting.mixture.settings import MixtureSettings
from streamfit.models.mixture import Family, Mixture
from streamfit.types import Floats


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
