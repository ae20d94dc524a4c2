"""Finds the row that names a table's columns."""

import re
from collections.abc import Iterable, Sequence
from typing import TypeAlias

from streamfit.ingest.files.cells import CellType, cell_type, is_missing, is_time_name, may_be_time
from streamfit.ingest.files.numbers import is_number

SplitLines: TypeAlias = dict[int, list[str]]
"""The cells of the first lines, by the line's index."""

_UNIT = re.compile(
    r"[(\[].*[)\]]|units?|[mnuµ]?s|\w*sec(ond)?s?|min|utc|[kmg]?(b|bytes?|bits?|bps)(/s)?|count|%"
    r"|percent|[-=:+ ]*",
    re.I,
)
_LABEL = re.compile(r"[1-9][0-9]{1,3}")


def is_unit(text: str) -> bool:
    """Whether the text could stand in a row of units."""
    return bool(_UNIT.fullmatch(text))


def find_header(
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


def commented_header(comments: Iterable[list[str]], width: int) -> list[str] | None:
    """Names from the nearest comment that fits, as Zeek, IIS, gnuplot and numpy write them."""
    return next((names for names in comments if len(names) == width > 1), None)
