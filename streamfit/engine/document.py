"""The model document: one JSON object for each stream."""

import json
import math
import time
from collections.abc import Iterable

import numpy as np

from streamfit.engine.catalog import catalog
from streamfit.fitting.summary import Summary
from streamfit.types import Document, Floats, Kind

SCHEMA = 1
_PROBABILITIES = np.array([0.5, 0.9, 0.99, 0.999])


def assemble(
    name: str, kind: Kind, samples: int, updated: float, entries: Document, warnings: Iterable[str]
) -> Document:
    """The document, with null for every model that `entries` lacks."""
    return {
        "schema": SCHEMA,
        "stream": name,
        "kind": kind,
        "labels": {},
        "samples": samples,
        "updated": timestamp(updated),
        "summary": None,
        **dict.fromkeys(catalog()),
        "forecast": None,
        "prospect": None,
        "marginal": None,
        "bursts": None,
        "excerpt": None,
        **entries,
        "warnings": list(dict.fromkeys(warnings)),
    }


def timestamp(epoch: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(epoch))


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


def to_json(document: Document) -> str:
    """Strict JSON. A figure that has overflowed, such as a variance of 1e600, becomes null."""
    try:
        return json.dumps(document, allow_nan=False, separators=(",", ":"))
    except ValueError:
        return to_json(json.loads(json.dumps(document), parse_constant=lambda _: None))
