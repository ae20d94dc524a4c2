"""The model document: one JSON object for each stream."""

import json
import time
from collections.abc import Iterable

from streamfit.catalog.entries import catalog
from streamfit.types import Document, Kind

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


def to_json(document: Document) -> str:
    """Strict JSON. A figure that has overflowed, such as a variance of 1e600, becomes null."""
    try:
        return json.dumps(document, allow_nan=False, separators=(",", ":"))
    except ValueError:
        return to_json(json.loads(json.dumps(document), parse_constant=lambda _: None))
