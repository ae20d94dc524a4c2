"""A stream's fits on top of its data, as panels."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from streamfit.analysis.level_chart import Stretch, level_chart
from streamfit.analysis.observed import Observed
from streamfit.analysis.panels import LARGEST, axis, curve, padded, value_axis
from streamfit.catalog.entries import catalog
from streamfit.models.document import Models
from streamfit.types import Document, Floats

_LABELS = {"sample": "Samples"} | {name: entry.label for name, entry in catalog().items()}
_POINTS_A_BIN = 4
_LEFT_OUT = 0.002
"""The share of the samples at either end that the histogram need not reach."""
_REACH = 1e12
"""A log axis does not follow a wild value further than this factor."""


def charts(document: Document, observed: Observed, stretch: Stretch | None = None) -> Document:
    """The panels by name. One that has too little data is None."""
    models = Models.from_document(document)
    with np.errstate(all="ignore"):  # what overflows becomes a gap in its curve
        return {
            "timeline": level_chart(document, observed, stretch or Stretch()),
            "histogram": _histogram(document, models, observed) if observed.count else None,
            "tail": _tail(document, models, observed) if observed.count else None,
            "correlation": _correlation(models, observed),
            "flows": _flows(models, observed),
        }


def _histogram(document: Document, models: Models, observed: Observed) -> Document:
    """Each curve is a model's probability of a bin centred there, so it compares with the bars."""
    zeros = 0.0 if models.kind == "rate" else float(observed.cdf(0.0))
    low = observed.quantile(zeros + _LEFT_OUT * (1 - zeros))
    high = min(observed.quantile(1 - _LEFT_OUT * (1 - zeros)), LARGEST)
    log = models.kind != "rate" and 0 < 10 * low < high
    bins = int(np.clip(2.5 * observed.count ** (1 / 3), 8, 72))
    if log:
        median = min(observed.quantile((1 + zeros) / 2), high)
        low, high = max(low, median / _REACH), min(high, median * _REACH)
        start, stop = padded(math.log10(low), math.log10(high), 0.02)
    else:
        start, stop, bins = _linear_bins(observed, low, high, bins)
    half = _POINTS_A_BIN // 2
    steps = np.arange(-half, bins * _POINTS_A_BIN + half + 1) / (bins * _POINTS_A_BIN)
    grid = start + (stop - start) * steps
    grid = 10**grid if log else grid
    points = grid[half:-half]
    shares = np.diff(observed.cdf(points[::_POINTS_A_BIN])).repeat(_POINTS_A_BIN)
    series = {"sample": 100 * np.append(shares, shares[-1])}
    for key, model in _distributions(models).items():
        levels = model.cdf(grid)
        series[key] = 100 * (levels[_POINTS_A_BIN:] - levels[:-_POINTS_A_BIN])
    top = max(float(np.nan_to_num(values).max()) for values in series.values())
    beside = f", {100 * zeros:.3g}% of them zeros (not shown)" if zeros and low else ""
    return _panel(
        "Histogram",
        f"{observed.count:,} samples{beside}",
        value_axis(document, points[0], points[-1], log),
        axis("share of samples (% per bin)", 0, 1.06 * top or 1),
        points,
        series,
        sample_as="bars",
    )


def _linear_bins(
    observed: Observed, low: float, high: float, bins: int
) -> tuple[float, float, int]:
    """The two ends and the count. Where values are whole, each bin spans equally many of them."""
    values = observed.steps[0]
    if 0 < high - low < 1e6 and np.array_equal(values, values.round()):
        width = math.ceil((high - low + 1) / bins)
        bins = math.ceil((high - low + 1) / width)
        return low - 0.5, low - 0.5 + bins * width, bins
    return *padded(low, high, 0.04), bins


def _tail(document: Document, models: Models, observed: Observed) -> Document | None:
    not_positive = float(observed.cdf(0.0))
    low = observed.quantile(not_positive + 0.1 * (1 - not_positive))
    high = min(observed.quantile(1.0), low * _REACH, LARGEST)
    if not 0 < low < high * (1 - 1e-9):
        return None
    points = np.geomspace(low, high * min((high / low) ** 0.04, 10), 80)
    series = {"sample": 1 - observed.cdf(points)}
    series |= {key: model.sf(points) for key, model in _distributions(models).items()}
    return _panel(
        "Tail",
        "The share above each value",
        value_axis(document, points[0], points[-1], log=True),
        axis("probability of exceeding", 0.3 / observed.count, 1.5, log=True),
        points,
        series,
    )


def _correlation(models: Models, observed: Observed) -> Document | None:
    lags, correlations = observed.correlogram
    if lags.size < 2:
        return None
    series = {"sample": correlations}
    for key, model in (("acf", models.acf), ("map", models.map)):
        if model:
            series[key] = model.correlation(lags.astype(np.int64))
    values = np.nan_to_num(np.concatenate(list(series.values())))
    # Without a least range, the noise of independent samples would fill the panel.
    low, high = padded(min(float(values.min()), -0.01), max(float(values.max()), 0.1), 0.06)
    return _panel(
        "Autocorrelation",
        f"Hurst exponent {models.acf.hurst:.2f}" if models.acf else "",
        axis("lag (samples)", 0.85, 1.15 * lags[-1], log=True),
        axis("correlation coefficient", low, high),
        lags,
        series,
    )


def _flows(models: Models, observed: Observed) -> Document | None:
    lengths = np.sort(observed.flow_lengths[observed.flow_lengths > 0])
    if not (models.tmap and lengths.size and lengths[-1] > 1):
        return None
    points = np.unique(np.geomspace(1, lengths[-1], 60).round())
    longer = 1 - np.searchsorted(lengths, points, "right") / lengths.size
    return _panel(
        "Flow length",
        f"{lengths.size:,} finished flows",
        axis("length (gaps)", 0.9, 1.1 * points[-1], log=True),
        axis("probability of exceeding", 0.3 / lengths.size, 1.5, log=True),
        points,
        {"sample": longer, "tmap": models.tmap.length_sf(points.astype(np.int64))},
    )


def _distributions(models: Models) -> dict[str, Any]:
    return {
        name: entry.distribution(model)
        for name, entry in catalog().items()
        if entry.distribution and (model := getattr(models, name))
    }


def _panel(
    title: str,
    note: str,
    x: Document,
    y: Document,
    points: Floats,
    series: Mapping[str, Floats],
    sample_as: str = "dots",
) -> Document:
    curves = [
        curve(key, _LABELS[key], sample_as if key == "sample" else "line", values, y["log"])
        for key, values in series.items()
    ]
    axes = {"x": x, "y": y}
    return {"title": title, "note": note, **axes, "points": points.tolist(), "series": curves}
