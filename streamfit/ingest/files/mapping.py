"""Has a log or JSON Lines read by the decoder of a source, with the mapping that was guessed."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from streamfit.ingest.batch import Batch
from streamfit.ingest.files.cells import cell_type
from streamfit.ingest.files.columns import Choice
from streamfit.ingest.files.table import Lines, Table
from streamfit.ingest.formats.log_decoder import LogDecoder
from streamfit.ingest.formats.mapped import MappedDecoder
from streamfit.ingest.formats.paths import Template
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.settings import FILE_LIMITS
from streamfit.types import Ints

LineDecoder: TypeAlias = LogDecoder | MappedDecoder

_PATH = re.compile(r"[\w@]([\w@. -]*\w)?")
_NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?", re.ASCII)


def guess_decoder(
    table: Table, lines: Lines, choice: Choice, stream: str, **units_and_zone: Any
) -> LineDecoder | None:
    """The decoder for the chosen columns, unless their cells are such as no source could send."""
    naming = Template(stream).paths
    columns = {"value": choice.value, "flow": choice.flow, "size": choice.size, "took": choice.took}
    columns["time"] = choice.time[0] if choice.time else None
    keys: dict[str, Any] = {key: table.names[i] for key, i in columns.items() if i is not None}
    paths = [*keys.values(), *naming]
    if len(choice.time) > 1 or not all(p in table.names and _PATH.fullmatch(p) for p in paths):
        return None
    roles = [*keys.items(), *(("stream", path) for path in naming)]
    if not all(_are_plain(role, table.sample[table.names.index(p)], lines) for role, p in roles):
        return None
    # A source takes a record that lacks its time, but a file is put in order by them.
    where = [f"{keys['time']}=*"] if choice.time and choice.kind != "time" else []
    where += [f"{path}=?*" for path in naming]
    keys |= units_and_zone | {"stream": stream, "kind": choice.kind, "where": tuple(where)}
    keys["time_marks"] = "end" if choice.stamps_end else "start"
    if lines.log is None:
        return MappedDecoder(FormatSettings(type="json", **keys), FILE_LIMITS)
    if keys.pop("time", "time") != "time":
        return None
    fields = {path: lines.log.fields[path] for path in paths}
    log = replace(lines.log, fields=fields, units={}, stamps_end=False)
    return LogDecoder(FormatSettings(type="log", **keys), FILE_LIMITS, log)


def _are_plain(role: str, cells: Sequence[str], lines: Lines) -> bool:
    """Whether a decoder reads these cells as a table does, which also takes `12 ms` and `1,5`."""
    if role == "value":
        return all(
            _NUMBER.fullmatch(cell) or cell_type(cell) in ("blank", "text") for cell in cells
        )
    if role in ("size", "took"):
        absent = ("", "-", "-1") if lines.log and role == "took" else ("", "-")
        return all(cell in absent or (_NUMBER.fullmatch(cell) and cell[0] != "-") for cell in cells)
    if role == "flow":
        return all(unicodedata.is_normalized("NFC", cell) for cell in cells)
    return role != "stream" or not {"", "-"}.intersection(cells)


def decode_lines(decoder: LineDecoder, lines: Lines) -> Iterator[tuple[Batch, str, int]]:
    """For each block: its samples, its text with only the other lines, and its first line."""
    for text, first in lines.numbered():
        taken: list[Ints] = []
        batch = decoder.decode(text.encode(), lambda rows, kept: taken.append(rows.lines[kept]))  # noqa: B023
        is_left = np.ones(text.count("\n"), np.bool_)
        for numbers in taken:
            is_left[numbers - 1] = False
        pairs = zip(text.split("\n"), is_left.tolist(), strict=False) if is_left.any() else ()
        rest = "".join([line + "\n" if left else "\n" for line, left in pairs])
        yield Batch(batch.samples), rest, first
