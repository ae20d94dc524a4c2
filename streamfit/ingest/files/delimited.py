"""CSV, TSV and their relatives."""

import csv
import re
from collections.abc import Iterator, Sequence

import numpy as np

from streamfit.ingest.files.layout import SINGLE, SPACES, Layout, for_csv, is_comment, split
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.table import SAMPLE_ROWS, Cells, Point, Table

_LONGEST_CELL = 100
"""The most lines that a quoted cell may span. Beyond it, the quote was never closed."""
_FOOTER_LINES = 6
_POINTS: dict[str, Point] = {",": "decimal", ";": "unknown"}
_TOTAL = re.compile(
    r"(?:^|[,;\t|])\W?((?:grand |sub)?totals?|summe?|sum|gesamt|totale|average|mean)[:\" ]*"
    r"(?:[,;\t|]|$|(?<= )\d)",
    re.I,
)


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
        if reader.long_rows:
            notes.say(
                f"{reader.long_rows:,} rows have more cells than the table has columns, first at "
                f"line {reader.first_long_row}; the extra cells were ignored"
            )

    point = _POINTS.get(layout.separator, "likely")
    return Table(layout.names, [list(cells) for cells in sample], read, point)


class _Reader:
    """Cuts successive blocks of lines into the wanted columns."""

    def __init__(self, layout: Layout, wanted: Sequence[int], notes: Notes) -> None:
        self._separator = layout.separator
        self._width = len(layout.names)
        self._wanted = wanted
        self._notes = notes
        self._line = layout.start + 1
        self._unfinished = ""
        self.long_rows = 0
        self.first_long_row = 0

    def cells(self, text: str, final: bool = False) -> Cells:
        text, self._unfinished = self._without_totals(self._unfinished + text), ""
        if self._separator == SPACES:
            text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]{2,}|\t", " ", text))
        return self._regular(text) or self._irregular(text.split("\n")[:-1], final)

    def _without_totals(self, text: str) -> str:
        """Blank the last rows if they carry a label, such as Total, that no other row has."""
        above, *footer = text.rsplit("\n", _FOOTER_LINES + 1)
        for offset, line in enumerate(footer):
            label = _TOTAL.search(line)
            if label and text.count(label[1]) == line.count(label[1]):
                self._notes.skip("totals", self._line + above.count("\n") + 1 + offset, line)
                footer[offset] = ""
                text = "\n".join([above, *footer])
        return text

    def _regular(self, text: str) -> Cells | None:
        """The quick way, for a block without quotes, comments, blank rows or ragged rows."""
        separator, rows = self._separator, text.count("\n")
        starts = "\n" + text
        if '"' in text or any(f"\n{start}" in starts for start in {"\n", "#", "`", " ", separator}):
            return None
        if separator == SINGLE:
            cells, step = text.split("\n"), 1
        else:
            cells, step = text.replace("\n", f"{separator}\n{separator}").split(separator), 1
            step += self._width
            if len(cells) != rows * step + 1 or cells[step - 1 :: step].count("\n") != rows:
                return None
        self._line += rows
        lines = np.arange(self._line - rows, self._line)
        return Cells(lines, [list(map(str.strip, cells[i:-1:step])) for i in self._wanted])

    def _irregular(self, lines: list[str], final: bool) -> Cells:
        numbers: list[int] = []
        columns: list[list[str]] = [[] for _ in self._wanted]
        targets = list(zip(self._wanted, columns, strict=True))
        for index, row in self._rows(lines, final):
            if not "".join(row).strip() or is_comment(lines[index]):
                continue
            if len(row) != self._width and not self._mend(row, self._line + index, lines[index]):
                continue
            numbers.append(self._line + index)
            for i, column in targets:
                column.append(row[i].strip())
        self._line += len(lines) - self._unfinished.count("\n")
        return Cells(np.array(numbers, np.int64), list(columns))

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
                    if start + reader.line_num - index > _LONGEST_CELL:
                        break
                    yield index, row
                    index = start + reader.line_num
                else:
                    return
            except csv.Error as error:
                if "end of data" in str(error) and not final and len(lines) - index < _LONGEST_CELL:
                    self._unfinished = "\n".join(lines[index:]) + "\n"
                    return
            yield index, split(lines[index], self._separator)
            start = index + 1

    def _mend(self, row: list[str], line: int, text: str) -> bool:
        """Pad a short row. False if a long one may hold a number that a bare comma cut in two."""
        row += [""] * (self._width - len(row))
        extra = [cell for cell in row[self._width :] if cell.strip()]
        if extra and self._separator == "," and extra[-1].isdigit():
            self._notes.skip("more numbers than columns", line, text)
            return False
        if extra:
            self.long_rows += 1
            self.first_long_row = self.first_long_row or line
        return True
