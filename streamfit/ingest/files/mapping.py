"""Has a log or JSON Lines read by the decoder of a source, with the mapping that was guessed."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamfit.ingest.batch import Batch
from streamfit.ingest.files.cells import cell_type
from streamfit.ingest.files.columns import Choice
from streamfit.ingest.files.table import Cells, Lines, Table, numbered
from streamfit.ingest.formats.log_decoder import LogDecoder
from streamfit.ingest.formats.mapped import MappedDecoder
from streamfit.ingest.formats.metric_lines import NUMBER
from streamfit.ingest.formats.paths import Template
from streamfit.ingest.formats.rows import Records
from streamfit.ingest.formats.settings import FormatSettings
from streamfit.ingest.settings import FILE_LIMITS
from streamfit.types import Bools, Ints

_PATH = re.compile(r"[\w@]([\w@. -]*\w)?")
_NUMBER = re.compile(NUMBER, re.ASCII)
_WIDE_COUNTER = re.compile(r"\d{16,}\.0")
"""A table keeps all of its digits, and a decoder only those of a float."""
_NOT_BLANK = "[!\t- ]"


class MappedLines:
    """The chosen columns as a source's mapping. `stream` is a name or a template."""

    def __init__(self, table: Table, lines: Lines, choice: Choice, stream: str) -> None:
        self._table, self._lines, self._choice, self._stream = table, lines, choice, stream
        keys = {role: getattr(choice, role) for role in ("value", "flow", "size", "took")}
        keys["time"] = choice.time[0] if choice.time else None
        self._paths = {key: table.names[i] for key, i in keys.items() if i is not None}
        self._naming = Template(stream).paths
        self._roles = [*self._paths.items(), *(("stream", path) for path in self._naming)]

    def is_possible(self) -> bool:
        """Whether a mapping can name the columns, and a source could send cells like the first."""
        names, paths = self._table.names, self._paths
        # A log's mapping has one clock, and its unit converts either the value or the service time.
        if self._lines.log and (
            paths.get("time", "time") != "time" or {"value", "took"} <= {*paths}
        ):
            return False
        return len(self._choice.time) < 2 and all(
            path in names
            and _PATH.fullmatch(path)
            and all(self._is_plain(role, cell) for cell in self._table.sample[names.index(path)])
            for role, path in self._roles
        )

    def read(self, wanted: Sequence[int], **units_and_zone: Any) -> Iterator[tuple[Batch, Cells]]:
        """The samples of each block, and the wanted columns of the rows that gave none."""
        decoder = self._decoder(units_and_zone)
        for text, first in numbered(self._lines.blocks):
            batch, is_taken = _decode(decoder, text)
            rest = self._lines.cut(_only(text, ~is_taken), first, wanted)
            if self._may_give_samples(wanted, rest):  # which must keep their place
                is_taken[rest.lines - first] = True
                batch, rest = Batch(), self._lines.cut(_only(text, is_taken), first, wanted)
            yield Batch(batch.samples), rest

    def _decoder(self, units_and_zone: dict[str, Any]) -> LogDecoder | MappedDecoder:
        choice, log = self._choice, self._lines.log
        # Only a table trims the cells that name a stream.
        globs = f"{_NOT_BLANK}*", f"*{_NOT_BLANK}"
        where = [f"{path}={glob}" for path in self._naming for glob in globs]
        if choice.time and choice.kind != "time":
            # A source takes a record that lacks its time, but a file is put in order by them.
            where.append(f"{self._paths['time']}=*")
        keys: dict[str, Any] = {"stream": self._stream, "kind": choice.kind, **self._paths}
        keys |= {"where": tuple(where), "time_marks": "end" if choice.stamps_end else "start"}
        keys |= units_and_zone
        if log is None:
            return MappedDecoder(FormatSettings(type="json", **keys), FILE_LIMITS)
        keys.pop("time", None)
        fields = {path: log.fields[path] for _, path in self._roles}
        log = replace(log, fields=fields, units={}, stamps_end=False)  # the keys tell these
        return LogDecoder(FormatSettings(type="log", **keys), FILE_LIMITS, log)

    def _may_give_samples(self, wanted: Sequence[int], rows: Cells) -> bool:
        """Whether any of the rows has a value, or as an arrival a time, that a table may read."""
        choice = self._choice
        cells = rows.columns[wanted.index(choice.time[0] if choice.value is None else choice.value)]
        allowed = (cell for cell in cells if choice.kind == "rate" or not cell.startswith("-"))
        return any(cell_type(cell) not in ("blank", "text") for cell in allowed)

    def _is_plain(self, role: str, cell: str) -> bool:
        """Whether a decoder reads the cell as a table does, which also takes `12 ms` and `1,5`."""
        if role == "value":
            is_number = _NUMBER.fullmatch(cell) and not _WIDE_COUNTER.fullmatch(cell)
            return bool(is_number) or cell_type(cell) in ("blank", "text")
        if role in ("size", "took"):
            absent = ("", "-", "-1") if self._lines.log and role == "took" else ("", "-")
            return cell in absent or (bool(_NUMBER.fullmatch(cell)) and cell[0] != "-")
        if role == "flow":
            return unicodedata.is_normalized("NFC", cell)
        return role != "stream" or cell not in ("", "-")


def _decode(decoder: LogDecoder | MappedDecoder, text: str) -> tuple[Batch, Bools]:
    """The batch, and which lines gave its samples."""
    is_taken = np.zeros(text.count("\n"), np.bool_)

    def note(rows: Records, kept: Ints) -> None:
        is_taken[rows.lines[kept] - 1] = True

    return decoder.decode(text.encode(errors="replace"), note), is_taken


def _only(text: str, which: Bools) -> str:
    """The text with its other lines blank, so that these keep their numbers."""
    pairs = zip(text.split("\n"), which.tolist(), strict=False) if which.any() else ()
    return "".join([line + "\n" if is_wanted else "\n" for line, is_wanted in pairs])
