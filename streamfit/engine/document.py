"""The model document: one JSON object for each stream."""

import json
import time
from typing import NamedTuple

from streamfit.catalog.entries import catalog
from streamfit.types import Document, Kind

SCHEMA = 1


class Description(NamedTuple):
    entries: Document
    input_warnings: list[str]
    """What was amiss with the samples."""
    warnings: list[str]
    """What is amiss with the models."""
    updated: float


def assemble(name: str, kind: Kind, samples: int, description: Description) -> Document:
    """The document, with null for every model that the description lacks."""
    entries, input_warnings, warnings, updated = description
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
        "input_warnings": input_warnings,
        "warnings": list(dict.fromkeys([*input_warnings, *warnings])),
    }


def timestamp(epoch: float) -> str:
    return time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(epoch))


def to_json(document: Document) -> str:
    """Strict JSON. A figure that has overflowed, such as a variance of 1e600, becomes null."""
    try:
        return json.dumps(document, allow_nan=False, separators=(",", ":"))
    except ValueError:
        return to_json(json.loads(json.dumps(document), parse_constant=lambda _: None))
