"""Lines of `key=value` pairs, as logfmt, Heroku's router and ping write them."""

import itertools
import re
from collections.abc import Iterable, Iterator

from streamfit.ingest.files.cells import may_be_time
from streamfit.ingest.files.notes import Notes
from streamfit.ingest.files.table import Block, Table, table_of_records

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
    records = _records(blocks, notes)
    first = next(records, [])
    names = list(dict.fromkeys(key for _, pairs in first for key in pairs))[:1000]
    table = table_of_records(
        itertools.chain([first], records), names, lambda rows, key: [r.get(key, "") for r in rows]
    )
    table.format = "key=value pairs"
    return table


def _records(blocks: Iterable[str], notes: Notes) -> Iterator[Block[dict[str, str]]]:
    number = 0
    for text in blocks:
        records = []
        for line in text.split("\n")[:-1]:
            number += 1
            if pairs := pairs_in(line):
                records.append((number, pairs))
            elif line.strip() and not line.startswith("#"):
                notes.skip("no key=value pairs", number, line)
        yield records
