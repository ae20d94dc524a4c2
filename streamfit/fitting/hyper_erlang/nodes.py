"""A few dozen weighted points that stand in for all the samples.

The log-likelihood is the integral of a smooth function of ln x against the samples' distribution.
So the bins are grouped into stretches of ln x, and each stretch is replaced by its two-point
Gaussian quadrature rule: the two weighted points with its mass and its first three moments. The
error falls with the fourth power of the width, against the second for one point a stretch.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from streamfit.fitting.summary import Summary
from streamfit.types import Floats, Ints

_LANES = 8
_WIDEST = 4.0


@dataclass(frozen=True, eq=False)
class Nodes:
    """Ascending points `x`, in units of `scale`, with masses that add up to 1."""

    x: Floats
    logs: Floats
    masses: Floats
    scale: float

    @classmethod
    def of(cls, summary: Summary, width: float, limit: int) -> Self:
        """Nodes for a summary without zeros. Stretches widen if there would be over `limit`."""
        starts = summary.groups(width)
        while 2 * starts.size > limit and width < _WIDEST:
            width *= 1.5
            starts = summary.groups(width)
        # Halfway in ln x, so that neither end overflows however far apart they are.
        scale = math.sqrt(summary.means[0]) * math.sqrt(summary.means[-1])
        x, masses = _two_point_rules(summary, starts, scale)
        spare = -x.size % _LANES  # massless, so that vector loops have no scalar remainder
        x = _rounded(np.concatenate((x, np.full(spare, x[-1]))))
        masses = _rounded(np.concatenate((masses, np.zeros(spare))))
        return cls(x, np.log(x), masses / masses.sum(), scale)


def _two_point_rules(summary: Summary, starts: Ints, scale: float) -> tuple[Floats, Floats]:
    """For variance v and third central moment 2hv, the points deviate by h -+ sqrt(h^2 + v)."""
    groups = summary.pooled(starts)
    sizes = np.diff(starts, append=summary.counts.size)
    ratios = summary.means / groups.means.repeat(sizes)
    cubes = (ratios - 1) * ((ratios - 1) ** 2 + 3 * ratios**2 * summary.spreads)
    thirds = np.add.reduceat(summary.counts * cubes, starts) / groups.counts
    tied = groups.spreads < 1e-12  # what is left of the variance is rounding noise
    variances = np.where(tied, 1e-24, groups.spreads)
    centres = np.where(tied, 0.0, thirds / (2 * variances))
    reach = np.sqrt(centres**2 + variances)
    sides = np.array([-1.0, 1.0])
    x = (groups.means / scale)[:, None] * (1 + centres[:, None] + sides * reach[:, None])
    masses = (groups.counts / summary.count)[:, None] * (1 - sides * (centres / reach)[:, None]) / 2
    return x.ravel(), masses.ravel()


def _rounded(values: Floats) -> Floats:
    """To 24 bits. A change of unit alters only the last bits, which must not steer the search."""
    mantissas, exponents = np.frexp(values)
    rounded: Floats = np.ldexp(mantissas.astype(np.float32).astype(np.float64), exponents)
    return rounded
