"""Lines of `key=value` pairs, as logfmt, Heroku's router and ping write them."""

import re
from collections.abc import Iterable

from streamfit.ingest.files.cells import may_be_time
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.table import Table, numbered, records_in, table_of_records

_PAIR = re.compile(
    r'(?<![^\s(])([A-Za-z_@][\w.-]{0,63}+)=(?:"((?:[^"\\]++|\\.)*+)"?'
    r"|([\d.]++ (?:[mnuµ]?s|[mu]?sec)(?!\S)|\S*+))"
)
_STAMP = re.compile(r"\[([^\]]{9,40})\]|(\S{9,40}+(?: \d\d:[\d:.,]{5,15})?)")


def pairs_in(line: str) -> dict[str, str]:
    """The pairs of a line, and as `stamp` a time that stands before them."""
    pairs = {key: quoted or bare.rstrip(",;") for key, quoted, bare in _PAIR.findall(line)}
    if pairs and (found := _STAMP.match(line)) and may_be_time(stamp := found[1] or found[2]):
        return {"stamp": stamp} | pairs
    return pairs


def pairs_table(blocks: Iterable[str], notes: Notes) -> Table:
    """A column for each key of the first block."""

    def parse(line: str, number: int) -> dict[str, str] | None:
        if not (pairs := pairs_in(line)) and line.strip() and not line.startswith("#"):
            notes.skip("no key=value pairs", number, line)
        return pairs or None

    records = (records_in(text, line, parse) for text, line in numbered(blocks))
    first = next(records, [])
    names = list(dict.fromkeys(key for _, pairs in first for key in pairs))[:1000]
    return table_of_records(
        first, records, names, lambda rows, key: [r.get(key, "") for r in rows], "key=value pairs"
    )
