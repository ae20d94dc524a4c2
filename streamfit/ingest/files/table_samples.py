"""From the cells of a table to samples."""

import math
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.clocks.ends import move_to_starts
from streamfit.ingest.files.cells import is_missing
from streamfit.ingest.files.columns import ColumnChooser
from streamfit.ingest.files.mapping import MappedLines
from streamfit.ingest.files.mixtures import series_columns, template
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.numbers import SECONDS, MeasureReader
from streamfit.ingest.files.options import InputOptions
from streamfit.ingest.files.table import Cells, Table
from streamfit.ingest.files.time_column import TimeColumn, unit_in_name
from streamfit.ingest.formats.paths import Template
from streamfit.ingest.formats.rows import Records, stream_name
from streamfit.ingest.formats.times import UNREADABLE
from streamfit.ingest.formats.units import Unit
from streamfit.ingest.lines import hash_flows
from streamfit.types import Bools, Floats, Ints

_REMEMBERED_FLOWS = 50_000


class TableSamples:
    """A table's samples. `name` is the stream's, or a template; the user's own is in `options`."""

    def __init__(self, table: Table, options: InputOptions, name: str, notes: Notes) -> None:
        self._table = table
        self._options = options
        self._notes = notes
        self._choice = choice = ColumnChooser(table, options, notes).choose()
        self._name = name
        self.by_series = bool(table.roles.series) and not Template(name).paths
        """Whether the file names its streams."""
        self._template = Template(f"{{{table.roles.series}}}" if self.by_series else name)
        self._naming = list(map(table.find, self._template.paths))
        """The columns that the names of the streams are made of."""
        chosen = {choice.value, *choice.time, choice.flow, choice.size, choice.took}
        self._wanted = [i for i in chosen.union(self._naming) if i is not None]
        self._count, self._sum, self._last = 0, 0.0, 0.0
        self._is_mixed = False
        self._times = None
        if choice.time:
            if choice.kind == "time" and choice.took is None and table.roles.kind != "time":
                options = replace(options, time_unit=options.time_unit or options.unit)
            self._times = TimeColumn(
                table.names[choice.time[0]], self._time_sample(), options, notes
            )
        self._measured = choice.took if choice.value is None else choice.value
        # Only a table without commas between its cells can be in a convention that we must find.
        others = [] if table.point == "decimal" else [c for cells in table.sample for c in cells]
        is_time = choice.kind != "rate"
        self._readers = {
            i: MeasureReader(
                table.sample[i], self._unit(i), is_time, options.decimal, table.point, others
            )
            for i in (choice.value, choice.took)
            if i is not None
        }
        sizes = () if choice.size is None else table.sample[choice.size]
        self._sizes = MeasureReader(sizes, None, False, None, "decimal")
        self._hashes: dict[str, int] = {}
        self._check_for_series()
        self._describe()

    def batches(self, stalled: Callable[[], bool]) -> Iterator[Batch]:
        """Rows wait while later ones may still settle an ambiguity."""
        held: list[Cells] = []
        for decoded, cells in self._blocks():
            if decoded.samples:
                yield self._counted(decoded)
            if cells.lines.size:
                self._learn(cells)
                held.append(cells)
            if not self._doubt():
                yield from map(self._counted, map(self._convert, held))
                held.clear()
            elif stalled():
                break
        if doubt := self._doubt():
            raise InputError(doubt)
        # A row of totals that has no label can only be known by its value.
        is_sum = self._last and math.isclose(self._sum, 2 * self._last, rel_tol=1e-6)
        if is_sum and self._count > 4:
            self._notes.warn("the last value is the sum of the others; if it is a total, remove it")

    def _blocks(self) -> Iterator[tuple[Batch, Cells]]:
        """The samples that a source's decoder finds in each block, and the rows that it leaves.

        Those are read as any table's, which says what is wrong with each and whether it matters.
        """
        table, times, options = self._table, self._times, self._options
        lines = table.lines and MappedLines(table, table.lines, self._choice, self._name)
        units = set(map(self._unit, self._readers))  # of which a mapping has one
        if not (lines and len(units) < 2 and lines.is_possible() and self._is_spelled_plainly()):
            return ((Batch(), cells) for cells in table.read(self._wanted))
        for column, reader in self._readers.items():
            reader.learn(table.sample[column])
        unit, time_unit = next(iter(units), None), times.unit if times else None
        return lines.read(self._wanted, unit=unit, time_unit=time_unit, zone=options.zone or "UTC")

    def _is_spelled_plainly(self) -> bool:
        has_plain_times = self._times is None or self._times.are_plain(self._time_sample())
        return has_plain_times and self._options.decimal != "comma"

    def _counted(self, batch: Batch) -> Batch:
        for samples in batch.samples if self._times is None else ():
            self._count, self._last = self._count + samples.values.size, float(samples.values[-1])
            with np.errstate(over="ignore", invalid="ignore"):
                self._sum += float(samples.values.sum())
        return batch

    def _unit(self, column: int) -> Unit | None:
        """That of the cells that name none."""
        table, options = self._table, self._options
        name = table.names[column]
        unit = options.unit or table.units.get(name)
        if name == table.roles.took and (column == self._choice.took or not options.column):
            unit = unit or table.roles.took_unit
        return unit or (unit_in_name(name) if column == self._choice.took else None)

    def _time_sample(self) -> Sequence[str]:
        return _side_by_side([self._table.sample[i] for i in self._choice.time])

    def _describe(self) -> None:
        table, choice = self._table, self._choice
        clock = " and ".join(map(table.label, choice.time))
        if choice.value is None:
            parts = {"flows": choice.flow, "sizes": choice.size, "service times": choice.took}
            found = (f"{what} from {table.label(i)}" for what, i in parts.items() if i is not None)
            values = ", ".join(["arrivals", *found])
            clock += ", which marks a request's end" * choice.stamps_end
        else:
            column = f"column {table.label(choice.value)}"
            values = f"{column if len(table.names) > 1 else 'the list'} as {choice.kind}s"
            values += " (--kind says otherwise)" * (self._options.kind is None)
        unit = "s"
        if self._measured is not None:
            reader, given = self._readers[self._measured], self._unit(self._measured)
            unit = unit_in_words(given)
            if reader.base or reader.has_units:
                base = "seconds" if reader.base == SECONDS else reader.base or "plain numbers"
                unit = f"each cell's own, converted to {base}"
            elif not given and choice.kind != "rate":
                named = unit_in_name(table.names[self._measured])
                if named not in (None, "s"):
                    unit = f"the values stay in {named} (--unit {named} converts them to seconds)"
        self._notes.describe(table.format, clock and f"column {clock}", values, unit)

    def _check_for_series(self) -> None:
        table, choice = self._table, self._choice
        # A reply that is not grouped by its tags has them as columns of its only series.
        is_one = self.by_series and len(set(table.sample[self._naming[0]])) == 1
        if choice.value is None or (self._naming and not is_one):
            return
        values = self._readers[choice.value].read(table.sample[choice.value])
        times = self._times.preview(self._time_sample()) if self._times else None
        if times is not None and (times == UNREADABLE).all():
            return
        free = [i for i in range(len(table.names)) if i not in self._wanted]
        if found := series_columns(
            table, choice.types, free, choice.kind, choice.value, values, times
        ):
            examples = ", ".join(list(dict.fromkeys(filter(None, table.sample[found[0]])))[:4])
            self._mixed(f"({examples[:200]!r}); separate them with {template(table, found)}")

    def check_times(self, samples: Samples) -> None:
        """Rates that share their times are of several series, if the clock starts again."""
        at = samples.at
        if samples.kind != "rate" or at is None or self._is_mixed:
            return
        if (repeats := at.size - np.unique(at).size) > at.size / 4:
            table, steps = self._table, np.diff(at)
            texts = [i for i, found in enumerate(self._choice.types) if found == "text"]
            texts = [i for i in texts if i not in self._wanted and not self.by_series]
            if texts and np.abs(steps).max() > np.ptp(at) / 2 and steps.min() < 0 < steps.max():
                self._mixed(f"one after another; separate them with {template(table, texts[:1])}")
            else:
                self._notes.warn(
                    f"{samples.stream}: {repeats:,} rows repeat the time of another; "
                    "if the table holds several series, separate them with --stream '{COLUMN}'"
                )

    def _mixed(self, details: str) -> None:
        """One name for the stream is the user's word that the rows belong together."""
        sentence = f"column {self._table.label(self._measured or 0)} mixes several series {details}"
        if self._options.stream is None:
            raise InputError(f"{sentence}, or pool them with --stream NAME")
        self._is_mixed = True
        self._notes.warn(sentence)

    def _doubt(self) -> str | None:
        doubts = (part.doubt for part in (self._times, *self._readers.values()) if part)
        return next(filter(None, doubts), None)

    def _column(self, cells: Cells, *columns: int) -> Sequence[str]:
        return _side_by_side([cells.columns[self._wanted.index(i)] for i in columns])

    def _learn(self, cells: Cells) -> None:
        if self._times:
            self._times.learn(self._column(cells, *self._choice.time))
        for column, reader in self._readers.items():
            reader.learn(self._column(cells, column))

    def _convert(self, cells: Cells) -> Batch:
        choice, count = self._choice, cells.lines.size
        good = np.ones(count, np.bool_)
        keys = [self._column(cells, i) for i in self._naming]
        names, streams = self._streams(keys, count)
        rows = Records(streams, cells.lines, np.zeros(count))
        if self._times:
            texts = self._column(cells, *choice.time)
            rows.times = self._times.read(texts)
            self._drop(good, rows.times == UNREADABLE, "not a time", cells.lines, texts)
        if choice.value is not None:
            rows.values = self._values(cells, choice.value, good)
            if choice.kind == "rate" and not self._unit(choice.value):
                rows.remainders = _remainders(self._column(cells, choice.value), rows.values)
        if choice.flow is not None:
            rows.flows = _flows(self._column(cells, choice.flow), self._hashes)
        if choice.size is not None:
            texts = self._column(cells, choice.size)
            sizes = self._sizes.read(texts)
            rows.sizes = np.where((sizes >= 0) & (sizes < np.inf), sizes, 0.0)
        if keys:
            self._drop(good, streams == 0, "bad_name", cells.lines, keys[0])
        if choice.took is not None:
            rows.took = self._took(cells, choice.took, good)
        batch = Batch(rows.by_stream([(name, choice.kind) for name in names], np.flatnonzero(good)))
        for samples in batch.samples if self._table.labels else ():
            samples.labels = self._table.labels.get(samples.stream)
        return move_to_starts(batch) if choice.stamps_end else batch

    def _streams(self, columns: Sequence[Sequence[str]], count: int) -> tuple[list[str], Ints]:
        """The names, and each row's position among them. An empty name is not a valid one."""
        if not self._naming:
            return [self._name], np.zeros(count, np.int64)
        keys = list(zip(*columns, strict=True))
        names: dict[str, int] = {"": 0}
        positions = {}
        for key in dict.fromkeys(keys):
            pairs = zip(self._template.paths, key, strict=True)
            try:
                name = stream_name(self._template.render({k: cell for k, cell in pairs if cell}))
            except KeyError:
                name = None
            positions[key] = names.setdefault(name or "", len(names))
        return list(names), np.fromiter(map(positions.__getitem__, keys), np.int64)

    def _took(self, cells: Cells, column: int, good: Bools) -> Floats:
        """A row without a service time, as logs write with a dash or -1, is still an arrival."""
        texts = self._column(cells, column)
        took = self._readers[column].read(texts)
        bad = ~((took >= 0) & (took < np.inf))
        took[bad] = np.nan
        for row in np.flatnonzero(bad).tolist() if self._options.took_column else ():
            bad[row] = texts[row] not in ("", "-")
        if self._options.took_column:
            self._drop(good, bad, "not a service time", cells.lines, texts)
        return took

    def _values(self, cells: Cells, column: int, good: Bools) -> Floats:
        texts, lines = self._column(cells, column), cells.lines
        values = self._readers[column].read(texts)
        self._drop(good, ~np.isfinite(values), "not a number", lines, texts)
        if self._choice.kind != "rate":
            self._drop(good, values < 0, "negative", lines, texts)
        return values

    def _drop(
        self, good: Bools, bad: Bools, reason: str, lines: Ints, texts: Sequence[str]
    ) -> None:
        for row in np.flatnonzero(good & bad).tolist():
            text = texts[row]
            # -1 is how many programs write that they have no value.
            is_absent = is_missing(text) or text == "-1" or text in self._table.names
            # Words in place of a time are a heading or a note, and no row of data.
            is_note = reason == "not a time" and not any(map(str.isdigit, text))
            said = reason if text else "empty cell"
            self._notes.skip(said, int(lines[row]), text, biased=not (is_absent or is_note))
        good &= ~bad


def unit_in_words(unit: Unit | None) -> str:
    """What is done with values in this unit."""
    return "as written" if unit is None else unit + ", converted to seconds" * (unit != "s")


def _remainders(texts: Sequence[str], values: Floats) -> Floats | None:
    """What a float cannot hold of whole numbers above 2^53, which a counter's steps may be in."""
    large = np.flatnonzero((values >= 2.0**53) & (values <= 2.0**64)).tolist()
    if not large:
        return None
    remainders = np.zeros(values.size)
    for row in large:
        if (text := texts[row].removesuffix(".0")).isdecimal() and len(text) <= 20:
            remainders[row] = int(text) - int(values[row])
    return remainders


def _flows(ids: Sequence[str], hashes: dict[str, int]) -> Ints:
    """Logs write a dash where they have no id. `hashes` remembers those of earlier rows."""
    if len(hashes) > _REMEMBERED_FLOWS:
        hashes.clear()
    new = list(set(ids).difference(hashes))
    plain = ["" if id_ == "-" else unicodedata.normalize("NFC", id_) for id_ in new]
    hashes.update(zip(new, hash_flows(plain).tolist(), strict=True))
    return np.fromiter(map(hashes.__getitem__, ids), np.int64, len(ids))


def _side_by_side(columns: Sequence[Sequence[str]]) -> Sequence[str]:
    if len(columns) == 1:
        return columns[0]
    return [" ".join(cells) if all(cells) else "" for cells in zip(*columns, strict=True)]
