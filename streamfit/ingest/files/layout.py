"""Finds the separator, the header and the first row of a table."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from streamfit.errors import InputError
from streamfit.ingest.files.cells import CellType, cell_type, column_type
from streamfit.ingest.files.header import commented_header, find_header
from streamfit.ingest.formats.spellings import is_date

SPACES = " "
"""The separator that stands for any run of white space."""
SINGLE = "\n"
"""The separator of a table with one column."""

_SEPARATORS = ("\t", ";", "|", ",", SINGLE, SPACES)
_ROWS = 200
_WIDEST = 20_000
_NAME = re.compile(r'[^,;|\s"]++')


@dataclass(frozen=True)
class Layout:
    """How a table is laid out."""

    separator: str
    names: list[str]
    start: int
    """The index of the first line below the header."""
    titles: int
    """How many lines of text stand above the header."""
    types: list[CellType]
    cut_date: int | None = None
    """The column of dates such as `Mar 14, 2024`, which the separator cuts in two."""


def is_comment(line: str) -> bool:
    """Whether the line is a comment or a code fence. A spreadsheet's #N/A is neither."""
    return line.startswith(("#", "```")) and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, trimmed."""
    if separator == SPACES:
        line = single_spaced(line).strip()
    try:
        cells = next(csv.reader([line], delimiter=for_csv(separator), skipinitialspace=True))
    except csv.Error:
        cells = [line]
    if separator == "\t" and line.count('"') % 2:
        cells = line.split(separator)  # most writers of tabs never quote
    return [cell.strip() for cell in cells]


def single_spaced(text: str) -> str:
    """Aligned lines with one space between cells, and no colon after a leading time."""
    text = re.sub(r"(?m)^ | $", "", re.sub(r"[ \t]{2,}|\t", " ", text))
    return re.sub(r"(?m)^(\d++): ", r"\1 ", text) if ": " in text else text


def join_date(cells: list[str], column: int) -> None:
    """Mend a date that its comma cut in two."""
    cells[column : column + 2] = [", ".join(cell.strip() for cell in cells[column : column + 2])]


def for_csv(separator: str) -> str:
    """The separator as the csv module takes it."""
    return "\x1f" if separator == SINGLE else separator


def find_layout(lines: Sequence[str], column: str | None, decimal: str | None) -> Layout | None:
    """The layout of the table that starts with these lines, or None if they hold no data."""
    used = [i for i, line in enumerate(lines) if line.strip() and not is_comment(line)][:_ROWS]
    used = _under_first_header(lines, used)
    if used and len(re.findall(r"[,;\s]\d", lines[used[-1]][:1_000_000])) > _WIDEST:
        raise InputError(f"line {used[-1] + 1} holds over {_WIDEST:,} numbers; put one on a line")
    if used and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[used[0]], re.I)):
        separator, used = declared[1], used[1:]
    else:
        separator = _find_separator([lines[i] for i in used], decimal)
    rows = {i: cells for i in used if any(cells := split(lines[i], separator))}
    cut_date = _cut_date(list(rows.values())) if separator == "," else None
    for cells in rows.values() if cut_date is not None else ():
        if cut_date is not None and _is_cut_date(cells, cut_date):
            join_date(cells, cut_date)
    types = _body_types(list(rows.values()), keep_blank=separator == SPACES)
    if not {"number", "date", "clock"} & set(types):
        return None
    quoted = {i for i in rows if lines[i].lstrip().startswith('"') and lines[i].endswith('"')}
    if found := find_header(rows, types, column, separator, quoted):
        header, names = found
        titles = sum(i < header for i in rows)
        return Layout(separator, names, header + 1, titles, types, cut_date)
    comments = (names_in_comment(line, separator) for line in reversed(lines[: min(rows)]))
    names = commented_header(comments, len(types)) or [""] * len(types)
    return Layout(separator, names, min(rows), 0, types, cut_date)


def _under_first_header(lines: Sequence[str], used: list[int]) -> list[int]:
    """The lines above a second header, whose rows may have other columns."""
    if not used:
        return used
    first = lines[used[0]][:10_000]
    names = set(_NAME.findall(first)) if not re.search(r"(?:^|[,;|\s])\d", first) else set()
    has_data = False
    for i in range(used[0], used[-1]):
        line = lines[i][:10_000]
        is_data = bool(re.search(r"(?:^|[,;|\s\"])\d", line)) and not is_comment(line)
        is_header = line[:7].lower() == "#fields" or (
            len(names) > 1 and not is_data and line != first and names <= set(_NAME.findall(line))
        )
        if is_header and has_data:
            return [j for j in used if j < i]
        has_data |= is_data
    return used


def names_in_comment(line: str, separator: str) -> list[str]:
    """The names in a comment. CloudFront has spaces between them, and tabs between its cells."""
    if line.startswith("#types"):
        return []
    text, declared = re.subn(r"^#fields:?\s", "", line, flags=re.I)
    names = split(text.removeprefix("#").lstrip(" "), separator)
    return text.split() if declared and len(names) == 1 else names


def _is_cut_date(cells: list[str], column: int) -> bool:
    pair = cells[column : column + 2]
    return len(pair) == 2 and not is_date(pair[0]) and is_date(", ".join(pair))


def _cut_date(rows: list[list[str]]) -> int | None:
    """Unless a header has a name for each half."""
    body = rows[len(rows) // 2 :]
    for column in range(min(len(body[0]), 100) if body else 0):
        if 2 * sum(_is_cut_date(row, column) for row in body) > len(body):
            is_named = len(rows[0]) == len(body[0]) and not _is_cut_date(rows[0], column)
            return None if is_named else column
    return None


def _find_separator(lines: Sequence[str], decimal: str | None) -> str:
    """The separator that gives most numbers and dates, or one column with decimal commas."""
    body = lines[len(lines) // 2 :]

    def score(separator: str) -> tuple[float, int]:
        rows = [split(line, separator) for line in body]
        if separator != SINGLE and 2 * sum(len(row) > 1 for row in rows) < len(rows):
            return -1, 0
        types = _body_types(rows)
        found = sum(t in ("number", "date") for t in types) + 0.1 * types.count("clock")
        # Splitting at spaces also cuts dates and text to pieces, so it is the last resort.
        return min(found, 0.5) if separator == SPACES else found, -_SEPARATORS.index(separator)

    best = max(_SEPARATORS, key=score)
    if best != ",":
        return best
    if column_type(body) in ("number", "date") and (decimal == "comma" or _is_one_column(lines)):
        return SINGLE
    # In `1,5;2,5,6` the commas cut out more numbers than the semicolon does.
    return ";" if score(";")[0] > 0 else ","


def _is_one_column(lines: Sequence[str]) -> bool:
    """Whether lines such as `1,5` have a heading without a comma, or digits such as `1,05`."""
    if headings := list(itertools.takewhile(lambda line: cell_type(line) == "text", lines)):
        return "," not in headings[-1]
    return any(re.search(r"\d,0\d", line) for line in lines)


def _body_types(rows: Sequence[list[str]], keep_blank: bool = False) -> list[CellType]:
    """The types of the columns, judged by the later rows, which are past any titles."""
    body = rows[len(rows) // 4 + (len(rows) > 1) :]
    if not body:
        return []
    width = Counter(map(len, body)).most_common(1)[0][0]
    types = [column_type([row[i] for row in body if i < len(row)]) for i in range(width)]
    while types and types[-1] == "blank" and not keep_blank:
        types.pop()
    return types
