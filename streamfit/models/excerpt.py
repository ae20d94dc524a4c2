"""A stream's traffic in order of time, small enough for a document.

A queue answers to which arrivals come close together and to the work that those bring, and no
model of the gaps alone holds that. So the latest arrivals are kept one by one, and those before
them in outline: the mean gap, service time and size of each cell of consecutive arrivals. To get
the whole back, each cell borrows the kept piece that is most like it, scaled to the cell's means.
That blurs the tail of the work, which is then restored, rank by rank, from its distribution.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from streamfit.errors import InputError
from streamfit.models.arguments import reading
from streamfit.models.marginal import Marginal
from streamfit.models.packing import pack, unpack
from streamfit.types import Document, Floats, Ints

LONGEST_PIECE = 256
"""A longer cell comes back as this many arrivals, which bounds the work of an answer."""

_COLUMNS = ("values", "took", "sizes")
_LATEST, _MOST_CELLS, _SMALLEST_CELL = 8192, 4096, 16
_SAME_MEAN = 0.05


@dataclass(frozen=True, eq=False)
class Traffic:
    """Arrays of one length, oldest first. A service time or a size that is not known is NaN."""

    values: Floats
    """The gap before each arrival, or a rate stream's values."""
    took: Floats | None = None
    sizes: Floats | None = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Ints) -> "Traffic":
        return Traffic(**{name: column[rows] for name, column in self.columns().items()})

    def columns(self) -> dict[str, Floats]:
        """The arrays that there are, by name."""
        return {name: array for name in _COLUMNS if (array := getattr(self, name)) is not None}

    @classmethod
    def join(cls, parts: Sequence["Traffic"]) -> Self:
        """Parts with the same columns, end to end."""
        names = parts[0].columns()
        return cls(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})

    def means(self, cell: int) -> "Traffic":
        """The mean of what is known in each whole cell."""
        means = {}
        for name, column in self.columns().items():
            cells = column[: len(column) // cell * cell].reshape(-1, cell)
            with np.errstate(invalid="ignore"):
                means[name] = np.nansum(cells / cell, axis=1) / (cells == cells).mean(axis=1)
        return Traffic(**means)

    def filled(self) -> "Traffic":
        """With a draw from the known service times and sizes in place of each unknown one."""
        rng, columns = np.random.default_rng(0), {}
        for name, column in self.columns().items():
            unknown = np.isnan(column)
            if name == "values" or not unknown.all():
                columns[name] = column.copy()
                columns[name][unknown] = rng.choice(column[~unknown], int(unknown.sum()))
        return Traffic(**columns)


@dataclass(frozen=True, eq=False)
class Excerpt:
    """What a document keeps of the order of the traffic. All three parts have the same columns."""

    latest: Traffic
    outline: Traffic
    """The means of the cells that came before `latest`."""
    cell: int
    pieces: Traffic
    """Earlier stretches, end to end, which the cells may borrow besides those of `latest`."""
    marginals: dict[str, Marginal] = field(default_factory=dict)
    """The distributions of the service times and sizes, over about the outline's span."""

    @classmethod
    def of(cls, traffic: Traffic) -> Self:
        """The excerpt of a whole file. Its pieces range from the quietest cell to the busiest."""
        columns = traffic.columns().items()
        traffic = Traffic(**{k: v for k, v in columns if k == "values" or (v > 0).any()})
        traffic = replace(traffic, values=np.maximum(traffic.values, 0.0))
        if len(traffic) <= 2 * _LATEST:
            return cls(traffic, traffic[:0], 1, traffic[:0])
        cell = max(_SMALLEST_CELL, 1 << ((len(traffic) - _LATEST) // _MOST_CELLS).bit_length())
        split = (len(traffic) - _LATEST) // cell * cell
        outline, piece = traffic[:split].means(cell), min(cell, LONGEST_PIECE)
        work = list(outline.columns().values())[1:]
        with np.errstate(all="ignore"):
            order = np.argsort(outline.values / (work[0] if work else 1.0), kind="stable")
        chosen = order[np.linspace(0, len(order) - 1, _LATEST // piece).round().astype(int)]
        pieces = traffic[(chosen[:, None] * cell + np.arange(piece)).ravel()]
        marginals = {
            name: Marginal.from_samples(column[column >= 0])
            for name, column in traffic[:split].columns().items()
            if name != "values" and (column >= 0).any()
        }
        latest = traffic[max(split, len(traffic) - 2 * _LATEST) :]
        return cls(latest, outline, cell, pieces, marginals)

    @property
    def window(self) -> int:
        """The number of values described."""
        return len(self.outline) * self.cell + len(self.latest)

    def traffic(self) -> Traffic:
        """The whole window, with nothing unknown. It ends with `latest`. Do not write to it."""
        return self._traffic

    @cached_property
    def _traffic(self) -> Traffic:
        kept = Traffic.join([self.pieces, self.latest]).filled()
        latest, piece = kept[len(self.pieces) :], min(self.cell, LONGEST_PIECE, len(kept))
        if not len(self.outline):
            return latest
        have, wanted = kept.means(piece).columns(), self.outline.columns()
        distances = sum(_distances(wanted[name], have[name]) for name in have)
        nearest = np.argmin(distances, axis=1)
        earlier = {}
        for name, column in kept.columns().items():
            borrowed = column[nearest[:, None] * piece + np.arange(piece)]
            means = have[name][nearest, None]
            shape = np.divide(borrowed, means, np.ones_like(borrowed), where=means > 0)
            level = wanted[name][:, None]
            earlier[name] = (shape * np.where(np.isnan(level), means, level)).ravel()
            if name in self.marginals:
                _restore(earlier[name], self.marginals[name])
        return Traffic.join([Traffic(**earlier), latest])

    def to_document(self) -> Document:
        """The entry under `excerpt`."""
        entry: Document = {"window": self.window, "cell": self.cell}
        for key in ("latest", "outline", "pieces"):
            part = getattr(self, key)
            entry[key] = {k: pack(v) for k, v in part.columns().items()} if len(part) else None
        entry["marginals"] = {name: one.to_document() for name, one in self.marginals.items()}
        return entry

    @classmethod
    def from_document(cls, entry: Document) -> Self:
        """The inverse of `to_document`."""
        with reading("excerpt"):
            latest, cell = _read(entry["latest"]), int(entry["cell"])
            outline, pieces = (
                _read(entry[key]) if entry.get(key) else latest[:0] for key in ("outline", "pieces")
            )
            if not latest.columns().keys() == outline.columns().keys() == pieces.columns().keys():
                raise InputError("its parts must have the same columns")
            lendable = (len(latest) + len(pieces)) // max(min(cell, LONGEST_PIECE), 1)
            if cell < 1 or len(outline) > 2 * _MOST_CELLS or len(outline) * lendable > 1 << 24:
                raise InputError("its outline has too many cells, or too short ones")
            given = (entry.get("marginals") or {}).items()
            marginals = {name: Marginal.from_document(one) for name, one in given}
            if any(marginal.values[0] < 0 for marginal in marginals.values()):
                raise InputError("no service time or size can be negative")
            return cls(latest, outline, cell, pieces, marginals)


def _restore(column: Floats, marginal: Marginal) -> None:
    """Give the column this distribution, unless its mean shows it to be that of other times."""
    if abs(marginal.mean() - column.mean()) <= _SAME_MEAN * column.mean():
        column[np.argsort(column)] = marginal.ppf((np.arange(len(column)) + 0.5) / len(column))


def _distances(wanted: Floats, have: Floats) -> Floats:
    """How far each mean is from each other, in logs; 0 from a mean that is not known."""
    floor = max(float(have.max()) * 1e-12, 1e-300)
    apart = np.log(np.maximum(wanted, floor))[:, None] - np.log(np.maximum(have, floor))
    return np.asarray(np.nan_to_num(apart) ** 2)


def _read(part: Document) -> Traffic:
    traffic = Traffic(**{name: unpack(part[name]) for name in _COLUMNS if part.get(name)})
    if {len(column) for column in traffic.columns().values()} != {len(traffic) or None}:
        raise InputError("the columns of a part must have one length, and not be empty")
    if np.isnan(traffic.values).any():
        raise InputError("only a service time or a size can be unknown")
    return traffic
