"""A known mixture, and the distance from it."""

import numpy as np

from streamfit.models.mixture import Mixture

EXAMPLE = Mixture("gaussian", [0.4, 0.3, 0.3], [1, 10, 15], [8, 5, 2])
"""Example 5.1 of Liu, Almhana, Choulakian and McGorman."""


def divergence(model, truth=EXAMPLE, scale=1.0):
    """The Kullback-Leibler divergence of a model of `scale` times the truth, by quadrature."""
    points = truth.ppf((np.arange(4000) + 0.5) / 4000)
    return float(np.mean(truth.logpdf(points) - model.logpdf(points * scale)) - np.log(scale))
