"""The file that `--plot` names, with a sheet for each stream."""

import abc
import importlib.util
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from streamfit.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_MOST_STREAMS = {".png": 8, ".svg": 8, ".pdf": 100}
"""An image has its streams one below another, and a PDF has a page for each."""
_STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#97a0af",
    "axes.axisbelow": True,
    "axes.grid": True,
    "grid.color": "#eef0f3",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "figure.constrained_layout.h_pad": 0.08,
    "figure.constrained_layout.w_pad": 0.12,
    "savefig.dpi": 120,
}


class PlotFile(abc.ABC):
    """Gathers sheets, and then draws them. What can fail is checked before any work."""

    inches: tuple[float, float]

    def __init__(self, path: str) -> None:
        self._path = Path(path)
        self._suffix = self._path.suffix.lower()
        if self._suffix not in _MOST_STREAMS:
            raise InputError(f"--plot needs a file that ends in .png, .svg or .pdf, not {path!r}")
        if self._path.is_dir() or not self._path.parent.is_dir():
            raise InputError(f"--plot cannot write {path}: name a file in a folder that exists")
        if importlib.util.find_spec("matplotlib") is None:
            raise InputError("--plot needs matplotlib: pip install 'streamfit[plot]'")
        self.sheets: list[Any] = []
        self._left_out = 0

    @abc.abstractmethod
    def draw(self, part: "SubFigure", sheet: Any) -> None: ...

    def has_room(self) -> bool:
        """Whether one more stream fits. One that does not is counted."""
        full = len(self.sheets) == _MOST_STREAMS[self._suffix]
        self._left_out += full
        return not full

    def save(self) -> str | None:
        """Write the file. Returns a note where streams were left out."""
        from matplotlib import style

        with (
            style.context(["default", _STYLE]),
            warnings.catch_warnings(),
            np.errstate(all="ignore"),
        ):
            warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in another script
            if self._suffix == ".pdf":
                self._save_pages()
            else:
                self._figure(self.sheets).savefig(self._path)
        if not self._left_out:
            return None
        hint = "" if self._suffix == ".pdf" else f"; a .pdf holds {_MOST_STREAMS['.pdf']}"
        total = len(self.sheets) + self._left_out
        return f"the plot shows the first {len(self.sheets)} of {total:,} streams{hint}"

    def _save_pages(self) -> None:
        from matplotlib.backends.backend_pdf import PdfPages

        with PdfPages(self._path) as pages:
            for sheet in self.sheets:
                pages.savefig(self._figure([sheet]))

    def _figure(self, sheets: list[Any]) -> "Figure":
        from matplotlib.figure import Figure

        figure = Figure((self.inches[0], self.inches[1] * len(sheets)), layout="constrained")
        parts = figure.subfigures(len(sheets), squeeze=False)[:, 0]
        for part, sheet in zip(parts, sheets, strict=True):
            self.draw(part, sheet)
        return figure
