"""Reading what is left of a damaged table of snapshots."""

import contextlib
import sqlite3
from collections.abc import Iterator
from typing import Any

_BY_KEY = "snapshots INDEXED BY sqlite_autoindex_snapshots_1"
_LARGEST_ROWID = (1 << 63) - 1


def readable_rows(connection: sqlite3.Connection) -> Iterator[tuple[str, bytes]]:
    """Every row that either the table or its index still leads to."""
    query = "SELECT key, CAST(snapshot AS BLOB) FROM snapshots WHERE rowid = ?"
    for rowid in sorted({*_rowids_in_table(connection), *_rowids_in_index(connection)}):
        row = _one(connection, query, rowid)
        if row and isinstance(row[0], str) and row[0].isprintable() and row[1]:
            yield row


def _rowids_in_table(connection: sqlite3.Connection) -> Iterator[int]:
    """At a damaged page, leap ever further until a row can be read, and walk back from there."""
    after = "SELECT rowid FROM snapshots NOT INDEXED WHERE rowid > ? ORDER BY rowid LIMIT 1"
    before = "SELECT rowid FROM snapshots NOT INDEXED WHERE rowid < ? ORDER BY rowid DESC LIMIT 1"
    reached, leap = 0, 0
    while reached + leap < _LARGEST_ROWID:
        row = _one(connection, after, reached + leap)
        if not row or row[0] <= reached + leap:
            leap = 2 * leap + 1
            continue
        earlier = row[0]
        yield earlier
        while leap and (back := _one(connection, before, earlier)) and reached < back[0] < earlier:
            yield (earlier := back[0])
        reached, leap = row[0], 0
    earlier = _LARGEST_ROWID  # the last leap may have cleared the table's end
    while (back := _one(connection, before, earlier)) and reached < back[0] < earlier:
        yield (earlier := back[0])


def _rowids_in_index(connection: sqlite3.Connection) -> Iterator[int]:
    for order in ("ASC", "DESC"):
        with contextlib.suppress(sqlite3.DatabaseError):
            for (rowid,) in connection.execute(f"SELECT rowid FROM {_BY_KEY} ORDER BY key {order}"):
                yield rowid


def _one(connection: sqlite3.Connection, query: str, value: int) -> Any:
    try:
        return connection.execute(query, (value,)).fetchone()
    except sqlite3.DatabaseError:
        return None
