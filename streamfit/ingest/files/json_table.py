"""JSON Lines, or one JSON array, as a table whose columns are dotted paths."""

import itertools
import json
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from streamfit.errors import InputError
from streamfit.ingest.files.layout import is_comment
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.table import SAMPLE_ROWS, Cells, Table
from streamfit.ingest.formats.json_records import parse_json
from streamfit.ingest.formats.paths import as_text, lookup

_DEEPEST_COLUMN = 8
_NAMING_RECORDS = 20_000
"""How far to look for fields that only some records have."""
_Block = list[tuple[int, Any]]


def json_table(head: str, rest: Iterator[str], notes: Notes) -> Table:
    """The records as rows."""
    if _has_a_record_a_line(head):
        blocks = _records_by_line(itertools.chain([head], rest), notes)
    else:
        notes.place = "record"
        blocks = iter([_records_of_document(head + "".join(rest))])
    first = next(blocks)
    start = [record for _, record in first[:_NAMING_RECORDS]]
    names = list(dict.fromkeys(path for record in start for path in _paths(record, "")))

    def read(wanted: Sequence[int]) -> Iterator[Cells]:
        for block in itertools.chain([first], blocks):
            records = [record for _, record in block]
            lines = np.array([line for line, _ in block], np.int64)
            yield Cells(lines, [_column(records, names[i]) for i in wanted])

    return Table(names, [_column(start[:SAMPLE_ROWS], name) for name in names], read)


def _column(records: Sequence[Any], path: str) -> list[str]:
    return [(as_text(lookup(record, path)) or "").strip() for record in records]


def _paths(node: Any, prefix: str) -> Iterator[str]:
    for key, child in node.items() if type(node) is dict else enumerate(node[:10]):
        if type(child) not in (dict, list):
            yield f"{prefix}{key}"
        elif prefix.count(".") < _DEEPEST_COLUMN:
            yield from _paths(child, f"{prefix}{key}.")


def _has_a_record_a_line(head: str) -> bool:
    lines = [line.rstrip() for line in head.split("\n", 50)[:50] if line.strip()]
    whole = sum(line.lstrip()[0] + line[-1] in ("{}", "[]") for line in lines)
    only_an_array = len(lines) == 1 and lines[0].lstrip().startswith("[")
    return 2 * whole >= len(lines) and not only_an_array and lines[0] != "["


def _records_by_line(blocks: Iterable[str], notes: Notes) -> Iterator[_Block]:
    number = 0
    for text in blocks:
        records: _Block = []
        for line in text.split("\n")[:-1]:
            number += 1
            try:
                record = parse_json(line)
            except (ValueError, RecursionError):
                record = None
            if type(record) in (dict, list):
                records.append((number, record))
            elif line.strip() and not is_comment(line):
                notes.skip("not a JSON record", number, line)
        yield records


def _records_of_document(text: str) -> _Block:
    try:
        document = parse_json(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    if type(document) is dict:
        lists = [child for child in document.values() if type(child) is list]
        document = lists[0] if len(lists) == 1 else [document]
    if type(document) is not list:
        raise InputError("the JSON holds no list of records")
    rows = (row if type(row) in (dict, list) else {"value": row} for row in document)
    return list(enumerate(rows, 1))
