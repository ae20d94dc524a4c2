"""From the cells of a table to samples."""

import math
import unicodedata
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch
from streamfit.ingest.clocks.ends import move_to_starts
from streamfit.ingest.files.columns import choose_columns, find_column
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.numbers import NumberReader
from streamfit.ingest.files.options import InputOptions
from streamfit.ingest.files.table import Cells, Table
from streamfit.ingest.files.time_column import TimeColumn, unit_in_name
from streamfit.ingest.formats.paths import Template
from streamfit.ingest.formats.rows import Rows, stream_name
from streamfit.ingest.formats.times import UNREADABLE
from streamfit.ingest.formats.units import to_seconds
from streamfit.ingest.lines import hash_flows
from streamfit.types import Bools, Floats, Ints


def table_samples(
    table: Table, options: InputOptions, notes: Notes, stalled: Callable[[], bool]
) -> Iterator[Batch]:
    """The table's samples. Rows wait while later ones may still settle an ambiguity."""
    converter = _Converter(table, options, notes)
    held: list[Cells] = []
    for cells in table.read(converter.wanted):
        if cells.lines.size:
            converter.learn(cells)
            held.append(cells)
        if not converter.doubt:
            yield from map(converter.convert, held)
            held.clear()
        elif stalled():
            break
    if converter.doubt:
        raise InputError(converter.doubt)
    converter.check_for_total()


class _Converter:
    def __init__(self, table: Table, options: InputOptions, notes: Notes) -> None:
        self._options = options
        self._notes = notes
        self._choice = choice = choose_columns(table, options, notes)
        self._template = Template(options.stream or "")
        self._name_columns = [find_column(table, path) for path in self._template.paths]
        chosen = {choice.value, *choice.time, choice.flow, choice.size, *self._name_columns}
        chosen.add(choice.took)
        self.wanted = [column for column in chosen if column is not None]
        self._count, self._sum, self._last = 0, 0.0, 0.0
        self._times = None
        if choice.time:
            sample = _side_by_side([table.sample[i] for i in choice.time])
            self._times = TimeColumn(table.names[choice.time[0]], sample, options, notes)
        # Only a table without commas between its cells can be in a convention that we must find.
        others = [] if table.point == "decimal" else [c for cells in table.sample for c in cells]
        self._numbers = NumberReader(options.decimal, table.point, others)
        self._took_unit = options.unit
        if choice.took is not None and options.unit is None:
            self._took_unit = unit_in_name(table.names[choice.took])
            if self._took_unit not in (None, "s"):
                notes.say(f"reading service times in {self._took_unit}; --unit says otherwise")
        if choice.value is not None and choice.kind != "rate" and options.unit is None:
            unit = unit_in_name(table.names[choice.value])
            if unit not in (None, "s"):
                notes.say(f"the values stay in {unit}; --unit {unit} converts them to seconds")

    @property
    def doubt(self) -> str | None:
        return (self._times and self._times.doubt) or self._numbers.doubt

    def _column(self, cells: Cells, *columns: int) -> Sequence[str]:
        return _side_by_side([cells.columns[self.wanted.index(i)] for i in columns])

    def learn(self, cells: Cells) -> None:
        if self._times:
            self._times.learn(self._column(cells, *self._choice.time))
        for column in self._choice.value, self._choice.took:
            if column is not None:
                self._numbers.learn(self._column(cells, column))

    def convert(self, cells: Cells) -> Batch:
        choice, count = self._choice, cells.lines.size
        good = np.ones(count, np.bool_)
        rows = Rows(np.zeros(count, np.int64), cells.lines, np.zeros(count))
        if self._times:
            texts = self._column(cells, *choice.time)
            rows.times = self._times.read(texts)
            self._drop(good, rows.times == UNREADABLE, "not a time", cells.lines, texts)
        if choice.value is not None:
            rows.values = self._values(self._column(cells, choice.value), cells.lines, good)
        if choice.flow is not None:
            rows.flows = _flows(self._column(cells, choice.flow))
        if choice.size is not None:
            sizes = NumberReader(None, "decimal").read(self._column(cells, choice.size))
            rows.sizes = np.where((sizes >= 0) & (sizes < np.inf), sizes, 0.0)
        names = self._streams(cells, rows, good)
        if choice.took is not None:
            rows.took = self._took(self._column(cells, choice.took), cells.lines, good)
        batch = Batch(rows.by_stream([(name, choice.kind) for name in names], np.flatnonzero(good)))
        return move_to_starts(batch) if self._options.time_marks == "end" else batch

    def _took(self, texts: Sequence[str], lines: Ints, good: Bools) -> Floats:
        """A row without a service time, as logs write with a dash, is still an arrival."""
        took = to_seconds(self._numbers.read(texts), self._took_unit)
        bad = ~((took >= 0) & (took < np.inf))
        for row in np.flatnonzero(bad).tolist():
            bad[row] = texts[row].strip() not in ("", "-")
        self._drop(good, bad, "not a service time", lines, texts)
        return took

    def _values(self, texts: Sequence[str], lines: Ints, good: Bools) -> Floats:
        values = to_seconds(self._numbers.read(texts), self._options.unit)
        self._drop(good, ~np.isfinite(values), "not a number", lines, texts)
        if self._choice.kind != "rate":
            self._drop(good, values < 0, "negative", lines, texts)
        if (kept := values[good]).size:
            self._count, self._last = self._count + kept.size, float(kept[-1])
            with np.errstate(over="ignore", invalid="ignore"):
                self._sum += float(kept.sum())
        return values

    def check_for_total(self) -> None:
        """A row of totals that has no label can only be known by its value."""
        is_sum = self._last and math.isclose(self._sum, 2 * self._last, rel_tol=1e-6)
        if is_sum and self._count > 4 and self._times is None:
            self._notes.warn("the last value is the sum of the others; if it is a total, remove it")

    def _streams(self, cells: Cells, rows: Rows, good: Bools) -> list[str]:
        """The streams' names; each row's position among them is put in `rows`."""
        if not self._name_columns:
            return [self._options.stream or ""]
        keys = list(zip(*(self._column(cells, i) for i in self._name_columns), strict=True))
        names: dict[str | None, int] = {None: 0}
        positions = {}
        for key in dict.fromkeys(keys):
            record = {
                path: cell for path, cell in zip(self._template.paths, key, strict=True) if cell
            }
            try:
                name = stream_name(self._template.render(record))
            except KeyError:
                name = None
            positions[key] = names.setdefault(name, len(names))
        rows.streams = np.fromiter(map(positions.__getitem__, keys), np.int64)
        texts = self._column(cells, self._name_columns[0])
        self._drop(good, rows.streams == 0, "bad_name", cells.lines, texts)
        return [name or "" for name in names]

    def _drop(
        self, good: Bools, bad: Bools, reason: str, lines: Ints, texts: Sequence[str]
    ) -> None:
        for row in np.flatnonzero(good & bad).tolist():
            self._notes.skip(reason if texts[row] else "empty cell", int(lines[row]), texts[row])
        good &= ~bad


def _flows(ids: Sequence[str]) -> Ints:
    """Logs write a dash where they have no id."""
    return hash_flows(["" if id_ == "-" else unicodedata.normalize("NFC", id_) for id_ in ids])


def _side_by_side(columns: Sequence[Sequence[str]]) -> Sequence[str]:
    if len(columns) == 1:
        return columns[0]
    return [" ".join(cells) if all(cells) else "" for cells in zip(*columns, strict=True)]
