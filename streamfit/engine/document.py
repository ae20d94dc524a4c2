"""The model document: one JSON object for each stream."""

import json
import math
import time
from collections.abc import Iterable

import numpy as np

from streamfit.engine.settings import MODELS
from streamfit.fitting.summary import Summary
from streamfit.types import Document, Floats, Kind

SCHEMA = 1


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
        **dict.fromkeys(MODELS),
        "marginal": None,
        "bursts": None,
        "excerpt": None,
        **entries,
        "warnings": list(dict.fromkeys(warnings)),
    }


def timestamp(epoch: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(epoch))


def describe_summary(summary: Summary) -> Document:
    return _describe(round(summary.count), summary.mean, summary.scv)


def describe_values(values: Floats) -> Document:
    scale = float(np.abs(values).max()) or 1.0  # keeps the squares in range
    scaled = values / scale
    mean, variance = float(scaled.mean()), float(scaled.var())
    return _describe(values.size, mean * scale, variance / mean / mean if mean else math.nan)


def _describe(window: int, mean: float, scv: float) -> Document:
    return {"mean": mean, "scv": scv if math.isfinite(scv) else None, "window": window}


def to_json(document: Document) -> str:
    """Strict JSON. A figure that has overflowed, such as a variance of 1e600, becomes null."""
    try:
        return json.dumps(document, allow_nan=False, separators=(",", ":"))
    except ValueError:
        return to_json(json.loads(json.dumps(document), parse_constant=lambda _: None))
