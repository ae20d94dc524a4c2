"""Web server logs in the Common and Combined Log Formats."""

import itertools
import re
from collections.abc import Iterator, Sequence

import numpy as np

from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.table import SAMPLE_ROWS, Cells, Table

COLUMNS = ("client", "user", "time", "status", "bytes")

# Apache's vhost_combined puts host:port first, and a proxy may list several clients.
_ENTRY = (
    r"(?:[\w.-]+:\d+ (?=\S+ \S+ \S+ \[))?([^\s,]+)(?:, [^\s,]+){0,16} \S+ ([^\[\n]{0,256}?) ?"
    r"\[(\d[^\]\n]{15,40})\]"
    r'(?: +"[^"\\\n]*(?:(?:\\.|"(?! \d))[^"\\\n]*)*" (\d+) (\d+|-))?'
)
ENTRY = re.compile(_ENTRY + r'(?(4)| +")')
_LINE = re.compile(rf"(?:{_ENTRY})?.*\n")


def log_table(head: str, rest: Iterator[str], notes: Notes) -> Table:
    """The log as a table with the columns in COLUMNS."""

    def read(wanted: Sequence[int]) -> Iterator[Cells]:
        first = 1
        for text in itertools.chain([head], rest):
            rows = _LINE.findall(text)
            entries = [i for i, row in enumerate(rows) if row[0]]
            if len(entries) < len(rows):
                for i, line in enumerate(text.split("\n")[:-1]):
                    if not rows[i][0] and line.strip() and not line.startswith("#"):
                        notes.skip("not a log entry", first + i, line)
            columns: list[Sequence[str]] = [[rows[i][c] for i in entries] for c in wanted]
            yield Cells(first + np.array(entries, np.int64), columns)
            first += len(rows)

    start = [m.groups("") for m in itertools.islice(_LINE.finditer(head), SAMPLE_ROWS) if m[1]]
    return Table(list(COLUMNS), [[row[i] for row in start] for i in range(len(COLUMNS))], read)
