"""JSON Lines, JSON documents and the series inside them, as a table with dotted paths."""

import contextlib
import functools
import itertools
import json
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from streamfit.errors import InputError
from streamfit.ingest.files.json_series import Series, find_series
from streamfit.ingest.files.layout import is_comment
from streamfit.ingest.files.named_streams import pass_on
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.series_table import Point, series_cells, series_table
from streamfit.ingest.files.table import (
    Block,
    Cells,
    Lines,
    Table,
    cells_of,
    numbered,
    records_in,
    table_of_records,
)
from streamfit.ingest.formats.paths import as_text, lookup
from streamfit.ingest.formats.prometheus import sort_warnings
from streamfit.ingest.labels import Labels

DOCKER = '{"log":"'

_DEEPEST_COLUMN = 8
_NAMING_RECORDS = 20_000
"""How far to look for fields that only some records have."""
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
"""A number stays the text that spelled it."""
_BETWEEN = re.compile(r"(?:[\s,\x1e]++|(?:#|//|```).*+)*+")
_Block = Block[Any]


def json_table(
    head: str, rest: Iterator[str], name: str, column: str | None, live: bool, notes: Notes
) -> Table:
    """The records as rows. `name` is for a series that has none, and `column` is the user's."""
    parse = functools.partial(_record, notes)
    by_line = _has_a_record_a_line(head)
    if by_line:
        texts = numbered(itertools.chain([head], rest))
        blocks: Iterator[_Block] = (records_in(text, line, parse) for text, line in texts)
    else:
        notes.place = "record"
        blocks = iter([list(enumerate(_documents(head + "".join(rest)), 1))])
    first = next(blocks)
    if by_line and not first:
        first = list(enumerate(_documents(head), 1))  # says what is wrong with it
    is_alone = len(first) == 1 and (not by_line or (not live and _is_reply(first[0][1])))
    for _, document in first[:20]:
        _check_reply(document, notes)
    # Records may carry series beside the field that is wanted.
    is_field = len(first) > 1 and type(lookup(first[0][1], column or "")) is str
    if not is_field and any(_holds_series(document, is_alone) for _, document in first[:20]):
        notes.place = "point"
        labels: dict[str, Labels] = {}
        points = _points(itertools.chain([first], blocks), name, labels)
        return series_table(points, labels, "JSON series")
    if is_alone:
        notes.place = "record"
        first = _records_of_document(first[0][1], notes)
    elif not by_line and all(type(document) is list for _, document in first):
        first = _records_of_document([row for _, page in first for row in page], notes)
    start = [record for _, record in first[:_NAMING_RECORDS] if type(record) in (dict, list)]
    paths = list(dict.fromkeys(path for record in start for path in _paths(record, "")))
    are_lines = by_line and not is_alone
    table = table_of_records(first, blocks, paths, _column, "JSON Lines" if are_lines else "JSON")

    def cut(text: str, line: int, wanted: Sequence[int]) -> Cells:
        return cells_of(records_in(text, line, parse), [paths[i] for i in wanted], _column)

    if are_lines and start and type(start[0]) is dict:
        good = {number for number, _ in first}  # the other lines of `head` have been reported
        kept = [line if number in good else "" for number, line in enumerate(head.split("\n"), 1)]
        table.lines = Lines(itertools.chain(["\n".join(kept)], rest), cut)
    return table


def _is_reply(record: Any) -> bool:
    """Whether a file's only line wraps the records, and is not itself one."""
    return type(record) is dict and any(
        len(rows) > 10 or type(rows[0]) is dict for _, rows in _lists(record)
    )


def _check_reply(document: Any, notes: Notes) -> None:
    """Pass on what a server said of its own reply."""
    if type(document) is not dict:
        return
    error = (
        document.get("error")
        if document.get("status") == "error" and "errorType" in document
        else None
    )
    if error := error or lookup(document, "results.0.error"):
        raise InputError(f"the file holds a server's error: {str(error)[:200]!r}")
    if lookup(document, "data.result") == []:
        raise InputError("the query that this file answers matched no series")
    signs = ("NextToken", "results.0.partial", "results.0.series.0.partial")
    if any(lookup(document, path) for path in signs):
        notes.warn("the server marked this reply as partial")
    if "data" in document:
        warnings = document.get("warnings") or []
        texts = [str(text) for text in (warnings if type(warnings) is list else [warnings])]
        pass_on(*sort_warnings(texts, document.get("isPartial") is True), notes)


def _holds_series(document: Any, is_alone: bool) -> bool:
    series = next(find_series(document), None)
    if series and is_alone and type(document) is dict and series.points in document.values():
        return series.columns != ("time", "value")  # one bare list of pairs is a table as it stands
    return series is not None


def _told_apart(document: Any) -> list[Series]:
    """Two queries of one reply can give series of the same name."""
    found = list(find_series(document))
    keys = [(series.name, as_text(series.tags)) for series in found]
    counts = Counter(keys)
    for number, (series, key) in enumerate(zip(found, keys, strict=True), 1):
        if counts[key] > 1:
            series.tags["id"] = series.query or str(number)
    return found


def _points(
    blocks: Iterable[_Block], nameless: str, labels: dict[str, Labels]
) -> Iterator[Block[Point]]:
    numbers = itertools.count(1)
    for block in blocks:
        points: Block[Point] = []
        for series in (series for _, document in block for series in _told_apart(document)):
            about = series_cells(series.name or nameless, series.tags, labels)
            for point in series.points:
                cells = dict(zip(series.columns, point, strict=False))
                points.append((next(numbers), (about, cells)))
        yield points


def docker_lines(text: str) -> str:
    """The lines that a container printed, out of the records of Docker's json-file logs."""
    lines = []
    for line in text.split("\n")[:-1]:
        with contextlib.suppress(ValueError, RecursionError):
            if line.startswith(DOCKER):
                line = _DECODER.decode(line)["log"].rstrip().replace("\n", " ")
        lines.append(line + "\n")
    return "".join(lines)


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
    lines = [line for line in lines if not line.startswith(("#", "//", "```"))] or ["{}"]
    whole = sum(line.lstrip()[0] + line[-1] in ("{}", "[]") for line in lines)
    is_one_text = len(lines) == 1 and (lines[0].lstrip().startswith("[") or "}{" in lines[0])
    return 2 * whole >= len(lines) and not is_one_text and lines[0][-1] not in "[{"


def _record(notes: Notes, line: str, number: int) -> Any:
    try:
        record = _DECODER.decode(line)
    except (ValueError, RecursionError):
        record = None
    if type(record) in (dict, list):
        return record
    if line.strip() and not is_comment(line):
        notes.skip("not a JSON record", number, line)
    return None


def _documents(text: str) -> Iterator[Any]:
    """The values that follow one another in the text, as jq prints them."""
    position = 0
    while (gap := _BETWEEN.match(text, position)) and gap.end() < len(text):
        try:
            document, position = _DECODER.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            raise InputError(f"line {error.lineno} is not valid JSON: {error.msg}") from None
        except RecursionError:
            raise InputError("the JSON is nested too deeply") from None
        yield document


def _lists(node: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    for key, child in node.items():
        if type(child) is list and child:
            yield prefix + key, child
        elif type(child) is dict and prefix.count(".") < _DEEPEST_COLUMN:
            yield from _lists(child, f"{prefix}{key}.")


def _records_of_document(document: Any, notes: Notes) -> _Block:
    """The items of the document's longest list, or the rows of lists that run side by side."""
    if type(document) is dict:
        lists = dict(_lists(document))
        own = [key for key in lists if key in document]
        size = max(map(len, lists.values()), default=0)
        longest = (
            own
            if len(own) == 1 and len(lists[own[0]]) > 1
            else [key for key, rows in lists.items() if len(rows) == size]
        )
        if len(longest) == 1 and len(lists) > 1:
            notes.say(f"took the records from the list {longest[0]!r}")
        if len(longest) == 1:
            document = lists[longest[0]]
        else:
            rows = zip(*(lists[key] for key in longest), strict=True)
            document = [dict(zip(longest, row, strict=True)) for row in rows] or [document]
    if type(document) is not list:
        raise InputError("the JSON holds no list of records")
    return list(enumerate((r if type(r) in (dict, list) else {"value": r} for r in document), 1))
