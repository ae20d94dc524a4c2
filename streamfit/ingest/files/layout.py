"""Finds the separator, the header and the first row of a table."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from streamfit.errors import InputError
from streamfit.ingest.files.numbers import is_number
from streamfit.ingest.formats.spellings import is_date, is_time_of_day

CellType: TypeAlias = Literal["blank", "number", "date", "clock", "text"]

SPACES = " "
"""The separator that stands for any run of white space."""
SINGLE = "\n"
"""The separator of a table with one column."""

_SEPARATORS = ("\t", ";", "|", ",", SINGLE, SPACES)
_ROWS = 200
_WIDEST = 20_000
_MISSING = re.compile(r"|-+|\?|n/?a|nan|nat|null|none|[-+]?inf(inity)?|#\S+[!?]|#n/a", re.I)
_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|[mnuµ]?s|\w*sec(ond)?s?|min|utc|[kmg]?(b|bytes?|bits?|bps)(/s)?|count|%"
    r"|[-=:+ ]*",
    re.I,
)
_MEASURE = re.compile(r"[$€£]? ?[-+]?\d[\d.,]* ?(%|[a-zµ/]{1,7})?", re.I)


@dataclass(frozen=True)
class Layout:
    """How a table is laid out."""

    separator: str
    names: list[str]
    start: int
    """The index of the first line below the header."""
    titles: int
    """How many lines of text stand above the header."""


def cell_type(cell: str) -> CellType:
    """What a cell holds. A number with a unit counts, so that its column is not passed over."""
    if _MISSING.fullmatch(cell):
        return "blank"
    if is_number(cell):
        return "number"
    if is_date(cell):
        return "date"
    if is_time_of_day(cell):
        return "clock"
    return "number" if _MEASURE.fullmatch(cell) and cell.count(".") < 2 else "text"


def column_type(cells: Sequence[str]) -> CellType:
    """What most of the cells that are not blank hold."""
    types = Counter(map(cell_type, cells))
    del types["blank"]
    return max(types, key=lambda t: (types[t], t != "text")) if types else "blank"


def is_comment(line: str) -> bool:
    """Whether the line is a comment or a code fence. A spreadsheet's #N/A is neither."""
    return line.startswith(("#", "```")) and not re.match(r"#(N/A|[A-Z/0]+[!?])", line)


def split(line: str, separator: str) -> list[str]:
    """The cells of one line, trimmed."""
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=for_csv(separator), skipinitialspace=True))
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def for_csv(separator: str) -> str:
    """The separator as the csv module takes it."""
    return "\x1f" if separator == SINGLE else separator


def find_layout(lines: Sequence[str], column: str | None, decimal: str | None) -> Layout | None:
    """The layout of the table that starts with these lines, or None if they hold no data."""
    used = [i for i, line in enumerate(lines) if line.strip() and not is_comment(line)][:_ROWS]
    if used and len(re.findall(r"[,;\s]\d", lines[used[-1]][:1_000_000])) > _WIDEST:
        raise InputError(f"line {used[-1] + 1} holds over {_WIDEST:,} numbers; put one on a line")
    if used and (declared := re.fullmatch(r'"?sep=(.)"?\W*', lines[used[0]], re.I)):
        separator, used = declared[1], used[1:]
    else:
        separator = _find_separator([lines[i] for i in used], decimal)
    rows = {i: cells for i in used if any(cells := split(lines[i], separator))}
    types = _body_types(list(rows.values()))
    if not {"number", "date", "clock"} & set(types):
        return None
    if separator == SPACES:
        _widen_headers(rows.values(), types)
    header = _find_header(rows, types, column)
    if header is None:
        names = _commented_header(lines[: min(rows)], separator, len(types))
        return Layout(separator, names or [""] * len(types), min(rows), 0)
    return Layout(separator, rows[header], header + 1, sum(i < header for i in rows))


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


def _body_types(rows: Sequence[list[str]]) -> list[CellType]:
    """The types of the columns, judged by the later rows, which are past any titles."""
    body = rows[len(rows) // 4 + (len(rows) > 1) :]
    if not body:
        return []
    width = Counter(map(len, body)).most_common(1)[0][0]
    types = [column_type([row[i] for row in body if i < len(row)]) for i in range(width)]
    while types and types[-1] == "blank":
        types.pop()
    return types


def _widen_headers(rows: Iterable[list[str]], types: list[CellType]) -> None:
    """Between spaces, one name stands above the two cells of a date and its time of day."""
    for i in range(1, len(types)):
        for cells in rows if types[i - 1 : i + 1] == ["date", "clock"] else ():
            if len(cells) == len(types) - 1:
                cells.insert(i, "")


def _find_header(
    rows: dict[int, list[str]], types: list[CellType], column: str | None
) -> int | None:
    """The last row of names above the data. Export details can look like a row or two of data."""
    typed = [i for i, kind in enumerate(types) if kind not in ("text", "blank")]
    candidates: list[int] = []
    data_rows = 0
    for index, cells in rows.items():
        found = [cell_type(cells[i]) if i < len(cells) else "blank" for i in typed]
        if "text" not in found or "date" in found:
            data_rows += any(kind == types[i] for kind, i in zip(found, typed, strict=True))
        elif data_rows == 0 or (len(types) > 1 and (not candidates or index - 1 not in rows)):
            spoiled_value = len(types) == 1 and any(map(is_number, cells[0].split()))
            named = ("number" not in found or "date" in types) and not spoiled_value
            candidates += [index] if named and len(cells) >= len(types) else []
        if data_rows == 3:
            break

    def merit(index: int) -> tuple[bool, bool, int]:
        names = [cell.casefold() for cell in rows[index]]
        units = all(_UNIT.fullmatch(name) or _MISSING.fullmatch(name) for name in names)
        return (column or "\n").casefold() in names, not units, index

    return max(candidates, key=merit, default=None)


def _commented_header(lines: Sequence[str], separator: str, width: int) -> list[str] | None:
    """Names from a comment, as Zeek, gnuplot and numpy write them."""
    for line in reversed(lines):
        names = split(re.sub(r"^#(fields:?\s|\s*)", "", line, flags=re.I), separator)
        if len(names) == width > 1 and not line.startswith("#types"):
            return names
    return None
