"""A stream's models, read back from its document."""

import pkgutil
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from streamfit.errors import FitError, InputError
from streamfit.models.acf import ARSum
from streamfit.models.bursts import Bursts
from streamfit.models.excerpt import Excerpt
from streamfit.models.hyper_erlang import HyperErlang
from streamfit.models.map import MAP
from streamfit.models.marginal import Marginal
from streamfit.models.mixture import Mixture
from streamfit.models.phase_type import PhaseType
from streamfit.models.prospect import Prospect
from streamfit.models.tmap import TMAP
from streamfit.types import KINDS, Document, Kind

READERS: dict[str, Callable[[Document], Any]] = {
    "mixture": Mixture.from_document,
    "acf": ARSum.from_document,
    "log_acf": ARSum.from_document,
    "hyper_erlang": HyperErlang.from_document,
    "map": MAP.from_document,
    "tmap": TMAP.from_document,
    "phase_type": PhaseType.from_document,
    "marginal": Marginal.from_document,
    "bursts": Bursts.from_document,
    "excerpt": Excerpt.from_document,
    "prospect": Prospect.from_document,
}
"""For each key of a document that holds a model, what reads it."""


@dataclass(frozen=True, eq=False)
class Models:
    """What a model document holds. A model that the document lacks is None."""

    stream: str = ""
    kind: Kind = "gap"
    samples: int = 0
    summary: Mapping[str, Any] = field(default_factory=dict)
    mixture: Mixture | None = None
    acf: ARSum | None = None
    log_acf: ARSum | None = None
    hyper_erlang: HyperErlang | None = None
    map: MAP | None = None
    tmap: TMAP | None = None
    phase_type: PhaseType | None = None
    marginal: Marginal | None = None
    bursts: Bursts | None = None
    excerpt: Excerpt | None = None
    input_warnings: tuple[str, ...] = ()
    """What was amiss with the samples, such as a coarse clock."""
    others: Mapping[str, Any] = field(default_factory=dict)
    """The models in `READERS` that have no field here. They too can be read as attributes."""
    prospect: Prospect | None = None

    if not TYPE_CHECKING:  # it would hide misspelt names from the checker

        def __getattr__(self, name):
            if name not in READERS:
                raise AttributeError(f"'Models' object has no attribute {name!r}")
            return vars(self).get("others", {}).get(name)

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        """Check a document and build its models. Keys that are not known are ignored."""
        if not document.keys() & {"schema", "summary", *READERS}:
            raise InputError("this JSON object is not a stream's model document")
        if document.get("schema", 1) != 1:
            raise InputError(
                f"this streamfit reads documents of schema 1, not {document['schema']!r:.20}"
            )
        stream, kind = document.get("stream", ""), document.get("kind", "gap")
        samples = document.get("samples", 0)
        if not isinstance(stream, str):
            raise InputError("the document's stream must be a name")
        if kind not in KINDS:
            raise InputError(f"the document's kind must be one of {', '.join(KINDS)}")
        if not _is_number(samples) or samples < 0:
            raise InputError("the document's samples must be a count")
        models = {key: _read(key, document.get(key)) for key in READERS}
        models["others"] = {key: models.pop(key) for key in READERS if not hasattr(cls, key)}
        notes = document.get("input_warnings") or []
        if not isinstance(notes, list) or not all(isinstance(note, str) for note in notes):
            raise InputError("the document's input_warnings must be a list of sentences")
        models["input_warnings"] = tuple(notes)
        return cls(stream, kind, int(samples), _summary(document.get("summary")), **models)

    def require(self, key: str) -> Any:
        """The model under this key, or a FitError that says which ones there are."""
        if (model := getattr(self, key)) is None:
            present = ", ".join(name for name in READERS if getattr(self, name)) or "no model yet"
            whose = f" of {self.stream!r}" if self.stream else ""
            raise FitError(f"the document{whose} has no {key}; it has {present}")
        return model

    def poisson(self) -> HyperErlang:
        """The exponential distribution with the mean of the samples, or else of a model."""
        mean = self.summary.get("mean")
        if mean is None:
            fits = (self.marginal, self.hyper_erlang, self.map, self.phase_type, self.mixture)
            mean = next((fit.mean() for fit in fits if fit is not None), None)
        if mean is None:
            raise FitError("the document has no mean of the whole stream yet")
        if not 1e-300 < mean < 1e300:
            raise FitError(f"the stream's mean is {mean:g}, which gives no arrival rate")
        return HyperErlang(np.ones(1), np.ones(1, np.int64), np.array([1 / mean]))


def _read(key: str, entry: object) -> Any:
    if entry is None or entry == {}:
        return None
    if not isinstance(entry, dict):
        raise InputError(f"the document's {key} must be an object or null")
    try:
        return READERS[key](entry)
    except InputError as error:
        fault = str(error).removeprefix(f"{key}: ")
        raise InputError(f"the document's {key} is not valid: {fault}") from None


def _summary(entry: object) -> Document:
    if entry is None:
        return {}
    if not isinstance(entry, dict):
        raise InputError("the document's summary must be an object or null")
    for key in ("mean", "scv"):
        if entry.get(key) is not None and not _is_number(entry[key]):
            raise InputError(f"the {key} in the document's summary must be a finite number")
    return dict(entry)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) <= sys.float_info.max


def __getattr__(name: str) -> object:
    """Released programs and pickles look for `load` here. It reads files, so it is not a model."""
    if name != "load":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return pkgutil.resolve_name("streamfit:load")
