"""Traffic that keeps a timetable, such as a batch every 5 s.

The models draw bursts at random, so theirs pile up where a timetable's never meet. Such traffic
is therefore answered by playing the document's excerpt.
"""

from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from streamfit.models.document import Models
from streamfit.models.excerpt import Traffic
from streamfit.types import Floats

_FEWEST_VALUES, _FEWEST_SPANS, _FEWEST_BATCHES = 64, 4, 3
_BURSTY_COUNTS, _BURSTY_RATES = 2.0, 0.1
_EVENED, _BY_CHANCE = 0.3, 1e-4


@lru_cache(maxsize=1)  # a standing queue asks several questions of one document
def timetable(models: Models) -> Traffic | None:
    """The traffic to play, if it is periodic. Batches are whole only among the latest values."""
    if models.excerpt is None:
        return None
    whole, fluid = models.excerpt.traffic(), models.kind == "rate"
    latest = whole[-len(models.excerpt.latest) :]
    batch = _batch(latest.values, fluid)
    if batch is None and len(whole) > len(latest):
        batch = _batch(whole.values, fluid)
    if batch is None:
        return latest if models.bursts and models.bursts.periodic else None
    return latest if len(latest) >= _FEWEST_BATCHES * batch else whole


def _batch(values: Floats, fluid: bool) -> float | None:
    """About how many values a batch holds, or None if the bursts do not even out.

    The variance of the traffic in a span, over the span's length, levels off or keeps rising for
    random bursts. For a timetable it falls again once the span holds a whole period.
    """
    count = len(values)
    if count < _FEWEST_VALUES or not values.max() > 0:
        return None
    totals = np.cumsum(values / values.max())
    totals *= count / totals[-1]
    if not fluid:
        totals = np.searchsorted(totals, np.arange(1, count + 1)).astype(float)
    peak = 0.0
    for span in np.unique(np.geomspace(1, count / _FEWEST_SPANS, 100).astype(int)).tolist():
        step = max(span // 4, 1)
        dispersion = float(np.var(totals[span::step] - totals[:-span:step])) / span
        peak, freedom = max(peak, dispersion), count // span - 1
        # Few spans can agree by chance, so they must agree the more closely.
        evened = min(_EVENED, chdtri(freedom, 1 - _BY_CHANCE) / freedom)
        if peak > (_BURSTY_RATES if fluid else _BURSTY_COUNTS) and dispersion < evened * peak:
            return peak
    return None
