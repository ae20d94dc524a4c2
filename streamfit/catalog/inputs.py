"""What a model is fitted to: all the values of a file, or a copy of a live stream's windows."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from streamfit.errors import FitError
from streamfit.fitting.hyper_erlang.settings import Effort
from streamfit.models.document import READERS
from streamfit.types import Document, Floats, Ints, Kind

if TYPE_CHECKING:
    from streamfit.windows.windows import WindowCopy


@dataclass(frozen=True)
class FileData:
    kind: Kind
    seed: int
    values: Floats
    """Gaps, where the samples are times."""
    flow_gaps: Floats
    flow_lengths: Ints

    def values_to_fit(self) -> Floats:
        if self.values.size < 2:
            raise FitError("there is too little data")
        return self.values


@dataclass(frozen=True)
class WindowData:
    windows: "WindowCopy"
    effort: Effort
    previous: Document
    """The document's entries as the last refit left them."""
    current: Document
    """Those that this refit has made so far."""

    def start(self, name: str) -> Any:
        """The model's last fit, to start from. None without one, or in a fit from scratch."""
        return _read(name, self.previous) if self.effort != "quick" else None

    def latest(self, name: str) -> Any:
        """A model that comes earlier in the catalog, as this refit leaves it; or None."""
        return _read(name, self.current)


def _read(name: str, entries: Document) -> Any:
    return READERS[name](entries[name]) if entries.get(name) else None
