"""Finds the separator, the header and the first row of a table."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

from streamfit.errors import InputError
from streamfit.ingest.files.cells import (
    CellType,
    cell_type,
    column_type,
    is_missing,
    is_time_name,
    may_be_time,
)
from streamfit.ingest.files.numbers import is_number
from streamfit.ingest.formats.spellings import is_date

SPACES = " "
"""The separator that stands for any run of white space."""
SINGLE = "\n"
"""The separator of a table with one column."""

_SEPARATORS = ("\t", ";", "|", ",", SINGLE, SPACES)
_ROWS = 200
_WIDEST = 20_000
_NAME = re.compile(r'[^,;|\s"]++')

SplitLines: TypeAlias = dict[int, list[str]]
"""The cells of the first lines, by the line's index."""

_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|[mnuµ]?s|\w*sec(ond)?s?|min|utc|[kmg]?(b|bytes?|bits?|bps)(/s)?|count|%"
    r"|percent|[-=:+ ]*",
    re.I,
)
_LABEL = re.compile(r"[1-9][0-9]{1,3}")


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
    if found := _find_header(rows, types, column, separator, quoted):
        header, names = found
        titles = sum(i < header for i in rows)
        return Layout(separator, names, header + 1, titles, types, cut_date)
    # Zeek, IIS, gnuplot and numpy write the names in a comment. The nearest that fits is taken.
    comments = (names_in_comment(line, separator) for line in reversed(lines[: min(rows)]))
    names = next((row for row in comments if len(row) == len(types) > 1), [""] * len(types))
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


def is_unit(text: str) -> bool:
    """Whether the text could stand in a row of units."""
    return bool(_UNIT.fullmatch(text))


def _find_header(
    rows: SplitLines, types: list[CellType], column: str | None, separator: str, quoted: set[int]
) -> tuple[int, list[str]] | None:
    """The last row of names above the data, and its index. `quoted` are the rows in quotes.

    Export details can look like a row or two of data, and names can look like numbers.
    """
    typed = [i for i, kind in enumerate(types) if kind not in ("text", "blank")]
    body = [
        cells for cells in list(rows.values())[len(rows) // 4 + 1 :] if len(cells) >= len(types)
    ]
    candidates: SplitLines = {}
    data_rows = 0
    for index, cells in rows.items():
        if len(cells) == len(types) - 1 and body:
            cells = _widened(cells, types, body, separator)
        found = [cell_type(cells[i]) if i < len(cells) else "blank" for i in typed]
        is_full = len(cells) >= len(types)
        may_be_first = is_full and data_rows == 0 and not any(map(all, candidates.values()))
        stands_out = index in quoted and len(quoted) < len(rows) / 2
        if may_be_first and _has_numbers_as_names(cells, types, body, column, stands_out):
            candidates[index] = cells
        elif "text" not in found or "date" in found:
            data_rows += any(kind == types[i] for kind, i in zip(found, typed, strict=True))
        elif data_rows == 0 or (len(types) > 1 and (not candidates or index - 1 not in rows)):
            spoiled_value = len(types) == 1 and any(map(is_number, cells[0].split()))
            if is_full and ("number" not in found or "date" in types) and not spoiled_value:
                candidates[index] = cells
        if data_rows == 3:
            break

    def merit(index: int) -> tuple[bool, bool, bool, int]:
        names = [cell.casefold() for cell in candidates[index]]
        units = all(is_unit(name) or is_missing(name) for name in names)
        is_whole = len(rows[index]) == len(names)
        return (column or "\n").casefold() in names, not units, is_whole, index

    header = max(candidates, key=merit, default=None)
    return None if header is None else (header, candidates[header])


def _has_numbers_as_names(
    cells: list[str],
    types: list[CellType],
    body: Sequence[list[str]],
    column: str | None,
    is_quoted: bool,
) -> bool:
    """Whether a row that holds numbers, such as `Time,200,404` or `50%,99%`, is unlike the data."""
    columns = [i for i, kind in enumerate(types) if kind == "number"]
    numbers = [i for i in columns if cell_type(cells[i]) == "number"]
    if not numbers or len(body) < 2 or any(map(may_be_time, cells)):
        return False
    texts = [i for i in columns if cell_type(cells[i]) == "text"]
    plain = [i for i in columns if not any(_has_unit(row[i]) for row in body)]
    if len(types) == 1:
        return bool(plain) and cells[0].endswith("%")
    counted = [cell for cell in cells if cell] == [str(i) for i in range(sum(map(bool, cells)))]
    counted = counted and (len(cells) > 2 or not cells[0])  # as pandas numbers its columns
    return (
        is_quoted
        or len(texts) >= len(numbers) + (len(numbers) == 1)
        or any(is_time_name(cells[i]) or may_be_time(body[0][i]) for i in texts)
        or sum(_has_unit(cells[i]) for i in plain) + len(texts) >= 2
        or _are_labels([cells[i] for i in numbers], [[row[i] for row in body] for i in numbers])
        or (counted and any(not cell.isdigit() for i in numbers for cell in (r[i] for r in body)))
        or (column in cells and not (column.isdecimal() and 0 < int(column) <= len(types)))
    )


def _are_labels(names: list[str], columns: list[list[str]]) -> bool:
    """Years or status codes rise from left to right, and stay whole above decimal fractions."""
    if len(names) < 2 or len(columns[0]) < 10 or not all(map(_LABEL.fullmatch, names)):
        return False
    has_fractions = all("." in cell for cells in columns for cell in cells)
    return has_fractions and names == sorted(set(names), key=int)


def _has_unit(cell: str) -> bool:
    return not is_number(cell) and cell_type(cell) == "number"


def _widened(
    names: list[str], types: list[CellType], body: Sequence[list[str]], separator: str
) -> list[str]:
    """Names that are one too few, with a blank for the column that has none, if that is clear."""
    for i in range(1, len(types) if separator == " " else 0):
        if types[i - 1 : i + 1] == ["date", "clock"]:  # one name stands above the two
            return [*names[:i], "", *names[i:]]
    if len(names) < 2 and separator != " ":
        return names  # a title
    first, last = ([row[i] for row in body] for i in (0, len(types) - 1))
    # Two cells may be one number with a decimal comma, unless some number has a point.
    may_be_cut = separator == "," and not any("." in cell for row in body for cell in row[1:])
    if separator == "," and all(cell.isdigit() for cell in last) and types[-2] == "number":
        has_whole_part = all(row[len(types) - 2].lstrip("-").isdigit() for row in body)
        if has_whole_part and any(map(is_time_name, names)):
            return names
    for i, name in enumerate(names):
        if is_time_name(name) and may_be_time(body[0][i]) != may_be_time(body[0][i + 1]):
            return [*names, ""] if may_be_time(body[0][i]) else ["", *names]
    counts_rows = (
        first == [str(int(first[0]) + i) for i in range(len(first))] if _small(first) else 0
    )
    labels_rows = types[0] == "text" and len(set(first)) == len(first) and types[-1] != "text"
    if may_be_time(first[0]) or counts_rows or (labels_rows and not may_be_cut):
        return ["", *names]
    return [*names, ""] if types[-1] == "text" else names


def _small(cells: Sequence[str]) -> bool:
    return cells[0].isascii() and cells[0].isdigit() and len(cells[0]) < 9
