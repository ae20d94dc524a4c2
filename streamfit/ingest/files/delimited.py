"""CSV, TSV and their relatives."""

import csv
import re
from collections.abc import Iterator, Sequence

import numpy as np

from streamfit.ingest.files import footer
from streamfit.ingest.files.cells import cell_type
from streamfit.ingest.files.layout import (
    SINGLE,
    SPACES,
    Layout,
    for_csv,
    is_comment,
    join_date,
    names_in_comment,
    single_spaced,
    split,
)
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.numbers import Point
from streamfit.ingest.files.table import SAMPLE_ROWS, Cells, Table

_LONGEST_CELL = 100
"""The most lines that a quoted cell may span. Beyond it, the quote was never closed."""
_SPACES = " \t\r\v\f\x1c\x1d\x1e\x1f"
_POINTS: dict[str, Point] = {",": "decimal", ";": "unknown"}
_FORMATS = {
    ",": "CSV",
    "\t": "a table with tabs",
    SPACES: "a table with spaces",
    SINGLE: "one value a line",
}


def delimited_table(head: str, rest: Iterator[str], layout: Layout, notes: Notes) -> Table:
    """The table whose first block of lines is `head`."""
    if layout.titles:
        notes.say(f"took line {layout.start} as the header, and passed over what stands above it")
    body = head.split("\n", layout.start)[-1]
    columns = range(len(layout.names))
    start = "".join(line + "\n" for line in body.split("\n", SAMPLE_ROWS)[:-1])
    sample = _Reader(layout, columns, Notes(lambda _: None)).cells(start, final=True).columns

    def read(wanted: Sequence[int]) -> Iterator[Cells]:
        reader = _Reader(layout, wanted, notes)
        yield reader.cells(body)
        yield from map(reader.cells, rest)
        yield reader.cells("", final=True)
        for remark, lines in reader.ragged.items():
            notes.say(f"{lines[0]:,} rows have {remark}, first at line {lines[1]}")

    table = Table(layout.names, [list(cells) for cells in sample], read)
    table.point = _POINTS.get(layout.separator, "likely")
    table.format = _FORMATS.get(layout.separator, f"a table with {layout.separator!r}")
    table.numbers_are_positions = "date" not in layout.types
    return table


def _without_needless_quotes(text: str, separator: str) -> str:
    """The text as it is, unless each pair of quotes wraps one whole cell that needs none."""
    marks, start = {separator, "\n"}, text[:4096].split('"')[1::2]
    if any(mark in cell for cell in start for mark in marks):
        return text  # most files that need their quotes show it at once
    parts = text.split('"')
    inside = "".join(parts[1::2])
    opening = text.startswith('"') + sum(text.count(f'{mark}"') for mark in marks)
    closing = sum(text.count(f'"{mark}') for mark in marks)
    if any(mark in inside for mark in marks) or not 2 * opening == 2 * closing == len(parts) - 1:
        return text
    return "".join(parts)


class _Reader:
    """Cuts successive blocks of lines into the wanted columns."""

    def __init__(self, layout: Layout, wanted: Sequence[int], notes: Notes) -> None:
        self._layout = layout
        self._separator = layout.separator
        self._names = layout.names
        """Those of the latest header."""
        self._known = {name for name in layout.names if cell_type(name) == "text"}
        self._wanted = wanted
        self._positions = list(wanted)
        """Where the wanted columns stand under the latest header; -1 for one that it lacks."""
        self._notes = notes
        self._line = layout.start + 1
        self._unfinished = ""
        self._has_begun = any(layout.names)
        self._in_other_table = False
        self.ragged: dict[str, list[int]] = {}
        """How many rows were odd in each way, and the line of the first."""

    def cells(self, text: str, final: bool = False) -> Cells:
        text, self._unfinished = self._without_totals(self._unfinished + text), ""
        if self._separator == SPACES:
            text = single_spaced(text)
        return self._regular(text) or self._irregular(text.split("\n")[:-1], final)

    def _without_totals(self, text: str) -> str:
        above, *last = text.rsplit("\n", footer.LINES + 1)
        found = list(footer.summary_lines(text, last, self._separator))
        for offset in found:
            self._notes.skip("totals", self._line + above.count("\n") + 1 + offset, last[offset])
            last[offset] = ""
        return "\n".join([above, *last]) if found else text

    def _regular(self, text: str) -> Cells | None:
        """The quick way, for a block without comments, blank or ragged rows, or needed quotes."""
        separator, rows = self._separator, text.count("\n")
        if self._layout.cut_date is not None or -1 in self._positions:
            return None
        text = _without_needless_quotes(text, separator) if '"' in text else text
        if '"' in text or re.search(f"\n[\n#` {re.escape(separator)}]", "\n" + text):
            return None
        if separator == SINGLE:
            cells, step = text.split("\n"), 1
        else:
            cells, step = text.replace("\n", f"{separator}\n{separator}").split(separator), 1
            step += len(self._names)
            if len(cells) != rows * step + 1 or cells[step - 1 :: step].count("\n") != rows:
                return None
        names = (self._layout.names[i] for i in self._wanted)
        if any(name in self._known and name in text and name in cells for name in names):
            return None  # a header
        self._line += rows
        self._has_begun |= rows > 0
        lines = np.arange(self._line - rows, self._line)
        columns: list[Sequence[str]] = [cells[i:-1:step] for i in self._positions]
        if not text.isascii() or any(space in text for space in _SPACES if space != separator):
            columns = [list(map(str.strip, column)) for column in columns]
        return Cells(lines, columns)

    def _irregular(self, lines: list[str], final: bool) -> Cells:
        numbers: list[int] = []
        columns: list[list[str]] = [[] for _ in self._wanted]
        targets, width = list(zip(self._positions, columns, strict=True)), len(self._names)
        cut_date, is_nameless = self._layout.cut_date, self._known.isdisjoint
        for index, row in self._rows(lines, final):
            text, line = lines[index], self._line + index
            if not "".join(row).strip():
                continue
            if cut_date is not None and len(row) > width:
                join_date(row, cut_date)
            if len(row) != width or text[:1] in "#`" or not is_nameless(row):
                if not self._is_data(row, line, text):
                    targets = list(zip(self._positions, columns, strict=True))
                    width = len(self._names)
                    continue
            else:
                self._has_begun, self._in_other_table = True, False
            numbers.append(line)
            for i, column in targets:
                column.append(row[i].strip() if i >= 0 else "")
        self._line += len(lines) - self._unfinished.count("\n")
        return Cells(np.array(numbers, np.int64), list(columns))

    def _is_data(self, row: list[str], line: int, text: str) -> bool:
        """Look closer at an odd row. Follow it if it is a header, and mend it if it is ragged."""
        if is_comment(text):
            names = names_in_comment(text, self._separator)
            if re.match(r"#fields:?\s", text, re.I) and self._known:
                self._follow(names, line)
            return False
        cells = [cell.strip() for cell in row]
        old = set(self._layout.names)
        if all(cell in old or cell_type(cell) == "text" for cell in cells if cell):
            if len(self._known.intersection(cells)) >= max(len(self._known) / 2, 1):
                self._follow(cells, line)
                return False
            self._in_other_table = len(cells) > 1 and len(cells) != len(self._names)
            if self._in_other_table and self._known.intersection(cells) and self._is_wanted(cells):
                self._follow(cells, line)
                return False
        if len(row) == len(self._names):
            return True
        if self._in_other_table or (not self._has_begun and self._lacks_numbers(row)):
            self._notes.skip("of another shape than the table", line, text)
            return False
        return self._mend(row, line, text)

    def _is_wanted(self, names: list[str]) -> bool:
        return all(self._layout.names[i] in names for i in self._wanted)

    def _lacks_numbers(self, row: list[str]) -> bool:
        return "number" in self._layout.types[len(row) :]

    def _follow(self, names: list[str], line: int) -> None:
        """Take a later header, under which the columns may stand elsewhere."""
        first = self._layout.names
        self._in_other_table = False
        if [name for name in names if name] == [name for name in first if name]:
            names = first
        if names == self._names:
            return
        self._notes.say(f"the header changes at line {line}; the columns are followed by name")
        self._names = names
        self._positions = [
            i if names is first else names.index(first[i]) if first[i] in names else -1
            for i in self._wanted
        ]
        # A column whose place has a name that is new was renamed.
        for k, i in enumerate(self._wanted if len(names) == len(first) else ()):
            if self._positions[k] < 0 and names[i] not in first:
                self._notes.warn(f"from line {line} on, column {first[i]!r} is named {names[i]!r}")
                self._positions[k] = i

    def _rows(self, lines: list[str], final: bool) -> Iterator[tuple[int, list[str]]]:
        """Each row and the index of its first line. A stray quote spoils only its own line."""
        start = 0
        while start < len(lines):
            reader = csv.reader(
                map(lines.__getitem__, range(start, len(lines))),
                delimiter=for_csv(self._separator),
                skipinitialspace=True,
                strict=True,
            )
            index = start
            try:
                for row in reader:
                    end = start + reader.line_num
                    is_odd = end - index > 1 or len(row) < len(self._names)
                    if is_odd and (end - index > _LONGEST_CELL or self._are_rows(lines[index:end])):
                        break
                    yield index, row
                    index = end
                else:
                    return
            except csv.Error as error:
                if "end of data" in str(error) and not final and len(lines) - index < _LONGEST_CELL:
                    self._unfinished = "\n".join(lines[index:]) + "\n"
                    return
            line = lines[index]
            is_bare = self._are_rows([line])
            yield index, line.split(self._separator) if is_bare else split(line, self._separator)
            start = index + 1

    def _are_rows(self, lines: list[str]) -> bool:
        """Whether each line is a whole row if quotes mean nothing, as in Zeek's logs."""
        marks = len(self._names) - 1
        ends = (lines[0], lines[-1])
        return marks > 0 and all(line.count(self._separator) == marks for line in ends)

    def _mend(self, row: list[str], line: int, text: str) -> bool:
        """Pad a short row. False if a long one may hold a number that a bare comma cut in two."""
        width = len(self._names)
        remark = None
        if self._separator == SPACES and self._lacks_numbers(row):
            remark = "too few cells, which were taken for those of the first columns"
        row += [""] * (width - len(row))
        extra = [cell for cell in row[width:] if cell.strip()]
        if extra and self._separator == "," and extra[-1].isdigit():
            self._notes.skip("more numbers than columns", line, text, biased=True)
            return False
        if extra:
            remark = "more cells than the table has columns; the extra cells were ignored"
        if remark:
            self.ragged.setdefault(remark, [0, line])[0] += 1
        return True
