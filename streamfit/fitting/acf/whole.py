"""The autocovariance of a whole series."""

from numpy.typing import ArrayLike

from streamfit.fitting.acf.ar1_sum import fit_ar1_sum
from streamfit.fitting.acf.correlator import Correlator
from streamfit.fitting.acf.settings import AcfSettings
from streamfit.fitting.screen import as_points, enough_points
from streamfit.models.acf import ARSum

_FEWEST = 16


def fit_acf(x: ArrayLike, *, max_lag: int = AcfSettings.max_lag, log: bool = False) -> ARSum:
    """Fit a sum of AR(1) processes and white noise to the autocovariance of x.

    With `log`, to that of ln x, zeros left out. Lags go up to `max_lag` or a quarter of the
    length of x. Up to three wild values on either side are set aside.

    >>> import numpy as np
    >>> x = np.convolve(np.random.default_rng(1).normal(size=100_000), 0.8 ** np.arange(60))
    >>> round(float(fit_acf(x).correlation(1)), 1)
    0.8
    """
    settings = AcfSettings(max_lag=max_lag)
    points = enough_points(as_points(x, log), log, _FEWEST, "an autocovariance")
    correlator = Correlator(len(points))
    correlator.add(points)
    return fit_ar1_sum(correlator.read(), settings.max_lag)
