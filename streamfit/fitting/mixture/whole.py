"""The mixture of a whole file."""

from random import Random

import numpy as np
from numpy.typing import ArrayLike

from streamfit.errors import FitError
from streamfit.fitting.mixture.histogram import deposit, empty_histogram, frame_of, whole
from streamfit.fitting.mixture.rivals import Fitter, as_model, best_rival
from streamfit.fitting.mixture.settings import MixtureSettings
from streamfit.fitting.screen import as_points, enough_points
from streamfit.models.mixture import Family, Mixture, check_family
from streamfit.types import Floats

_FEWEST = 8
_SEARCH_BINS = 512
_FINAL_BINS = 8192
_PASSES = 4
"""From the second pass on, each size also starts from the one above."""


def fit_mixture(
    x: ArrayLike,
    settings: MixtureSettings | None = None,
    family: Family = "gaussian",
    seed: int = 0,
) -> Mixture:
    """The maximum-likelihood mixture of all of x, in whatever order the values come.

    This is the review of `OnlineMixture`, on finer bins and with more starts. Of the settings,
    only `components` and `selection` apply.
    """
    check_family(family)
    logs = family == "lognormal"
    points = as_points(x, logs)
    zeros = np.count_nonzero(points == -np.inf)
    ordered = np.sort(enough_points(points, logs, _FEWEST, "a mixture"))
    settings = settings or MixtureSettings()
    if settings.components is not None and settings.components > len(ordered):
        raise FitError(f"{len(ordered)} values are too few for {settings.components} components")

    histogram = _histogram(ordered, _SEARCH_BINS)
    bins = whole(histogram)
    frame = frame_of(bins, ordered, logs)
    fitter, random, rivals = Fitter(bins, frame, thorough=True), Random(seed), list[Floats]()
    for _ in range(_PASSES):
        parameters = best_rival(rivals, histogram, fitter, settings, random)
    fitter = Fitter(whole(_histogram(ordered, _FINAL_BINS)), frame, thorough=True)
    fitter.improve(parameters, 30)
    fit = fitter.score(parameters) - (frame.centre if logs else 0.0)
    return as_model(parameters, frame, 0, zeros / (zeros + len(ordered)), fit)


def _histogram(ordered: Floats, size: int) -> Floats:
    histogram = empty_histogram(ordered, size)
    deposit(ordered, 0, histogram)
    return histogram
