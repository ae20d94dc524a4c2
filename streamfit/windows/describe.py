"""The document's `summary`: the mean, the SCV and some quantiles."""

import math

import numpy as np

from streamfit.fitting.summary import Summary
from streamfit.types import Document, Floats

_PROBABILITIES = np.array([0.5, 0.9, 0.99, 0.999])


def describe_summary(summary: Summary) -> Document:
    """Its quantiles lie between the two nearest samples, as those of `describe_values` do."""
    count = round(summary.count)
    ranks, shares = np.divmod(_PROBABILITIES * (count - 1), 1)
    below, above = summary.quantile((ranks + [[0.5], [1.5]]) / max(count, 1))  # noqa: RUF005
    return _describe(count, summary.mean, summary.scv, below + shares * (above - below))


def describe_values(values: Floats) -> Document:
    scale = float(np.abs(values).max()) or 1.0  # keeps the squares in range
    scaled = values / scale
    mean, variance = float(scaled.mean()), float(scaled.var())
    scv = variance / mean / mean if mean else math.nan
    halves = np.quantile(values / 2, _PROBABILITIES)  # keeps their differences in range
    return _describe(values.size, mean * scale, scv, 2 * halves)


def _describe(window: int, mean: float, scv: float, quantiles: Floats) -> Document:
    return {
        "mean": mean,
        "scv": scv if math.isfinite(scv) else None,
        "window": window,
        "quantiles": dict(zip(map(str, _PROBABILITIES.tolist()), quantiles.tolist(), strict=True)),
    }
