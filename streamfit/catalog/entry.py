"""What the daemon, `fit`, the metrics and the page need to know of a model."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from streamfit.catalog.inputs import FileData, WindowData
from streamfit.types import KINDS, Document, Floats, Kind, State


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
    """A model. It has `follow` or `refit`, and what they or `fit` return has `to_document`.

    Its module imports its fitters where it calls them, so that a configuration is quick to read.
    """

    name: str
    """Its key in the document, and its word in `models`."""
    label: str
    settings: type
    """A frozen dataclass, whose fields are the keys of its table in the configuration."""
    fit: Callable[[FileData, Any], Any] | None = None
    """From a whole file and its settings. It raises FitError if the data will not do."""
    follow: Callable[[Kind, Any, int], Estimator] | None = None
    """For a model that follows every sample: from the kind, its settings and a seed."""
    refit: Callable[[WindowData, Any], Any] | None = None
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
