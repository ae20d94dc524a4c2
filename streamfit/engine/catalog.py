"""The models that a stream can have. The daemon, `fit`, the metrics, the page and `load` read this.

`load` must stay quick to import, so an entry's module imports its fitters where it calls them.
"""

import functools
import pkgutil
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from streamfit.types import KINDS, Document, Floats, Kind, State

if TYPE_CHECKING:
    from streamfit.engine.refits.refit import Refit
    from streamfit.engine.whole_file import FileStream

ENTRIES = [
    "streamfit.engine.entries.mixture:MIXTURE",
    "streamfit.engine.entries.acf:ACF",
    "streamfit.engine.entries.acf:LOG_ACF",
    "streamfit.engine.entries.hyper_erlang:HYPER_ERLANG",
    "streamfit.engine.entries.markov:MAP_ENTRY",
    "streamfit.engine.entries.markov:TMAP_ENTRY",
    "streamfit.engine.entries.phase_type:PHASE_TYPE",
    "streamfit.engine.entries.drift:DRIFT",
]
"""In the order in which they are fitted and shown."""

ARRIVALS: tuple[Kind, ...] = ("gap", "time")
LENGTHS: tuple[Kind, ...] = (*ARRIVALS, "duration")
"""The kinds whose values are lengths of time, and so never negative."""


class Estimator(Protocol):
    """Follows every sample. Its state must not depend on how they were batched."""

    @property
    def model(self) -> Any:
        """Something with `to_document`, or None while there is too little data."""

    def absorb(self, values: Floats, /) -> None: ...

    def forget(self) -> None:
        """The regime has changed."""

    def state(self) -> State: ...

    def load_state(self, state: State, /) -> None: ...


class ModelMetric(NamedTuple):
    """A metric of each stream, read from one key of the model's document."""

    name: str
    """Without `streamfit_`. It is a counter if it ends in `_total`."""
    help: str
    key: str
    numbered_by: str | None = None
    """Where the key holds a list, the label that numbers its items."""
    headline: bool = False
    """Whether it outlasts the models' parameters when the limit on series bites."""


@dataclass(frozen=True)
class Entry:
    """A model. It has `follow` or `refit`, and what they or `fit` return has `to_document`."""

    name: str
    """Its key in the document, and its word in `models`."""
    label: str
    settings: type
    """A frozen dataclass, whose fields are the keys of its table in the configuration."""
    fit: Callable[["FileStream", Any], Any]
    """From a whole file and its settings. It raises FitError if the data will not do."""
    load: Callable[[Document], Any] | None = None
    """From its part of a document."""
    follow: Callable[[Kind, Any, int], Estimator] | None = None
    """For a model that follows every sample: from the kind, its settings and a seed."""
    refit: Callable[["Refit", Any], Any] | None = None
    """For a model of the window: from a copy of that, and its settings. None keeps the last fit."""
    kinds: tuple[Kind, ...] = KINDS
    by_default: bool = True
    shares_table: str | None = None
    """The model whose table it takes its settings from, if it has none of its own."""
    follows_logs: bool = False
    """Whether its estimator gets ln x where x cannot be negative, with -inf for a zero."""
    needs_flows: bool = False
    metrics: tuple[ModelMetric, ...] = ()
    distribution: Callable[[Any], Any] | None = None
    """From the loaded model, what has the `cdf` and `sf` to draw over the stream's values."""
    report: Callable[[Document], Iterable[str]] | None = None
    """Its lines in the output of `fit`."""

    @property
    def table(self) -> str:
        return self.shares_table or self.name


@functools.cache
def catalog() -> Mapping[str, Entry]:
    """The entries by name."""
    entries: Iterator[Entry] = map(pkgutil.resolve_name, ENTRIES)
    return {entry.name: entry for entry in entries}
