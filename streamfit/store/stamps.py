"""Tells whether a write-ahead log belongs to the database beside it.

SQLite applies any log that it finds. After a backup was copied over a crashed folder, that would
mix the pages of two databases. So each log begins with a transaction that changes the database's
stamp, and the stamp holds the one before it. The database of a log therefore has the log's stamp,
if it has been copied into already, or else the one before.
"""

import secrets
import sqlite3
from pathlib import Path

_BITS = 15
_MASK = (1 << _BITS) - 1
_MAGIC = b"SQLite format 3\0"
_APPLICATION_ID = slice(68, 72)
"""Where the stamp is in the database's first page."""
_PAGE_NUMBER, _FIRST_PAGE = slice(32, 36), 56
"""Where a log has the number of its first page, and where that page begins."""


def stamp(connection: sqlite3.Connection) -> None:
    (before,) = connection.execute("PRAGMA application_id").fetchone()
    fresh = (before & _MASK) << _BITS | 1 + secrets.randbelow(_MASK)
    connection.execute(f"PRAGMA application_id = {fresh}")


def is_foreign(log: Path, database: Path) -> bool:
    """Releases up to 0.2 stamped nothing, so their logs pass with any database of theirs."""
    start, header = _start_of(log), _start_of(database)
    page = start[_FIRST_PAGE:]
    if len(page) < _APPLICATION_ID.stop:
        return False
    if header and not header.startswith(_MAGIC):  # it is damaged, and only the log can mend it
        return False
    ours = int.from_bytes(header[_APPLICATION_ID])
    its = int.from_bytes(page[_APPLICATION_ID]) if int.from_bytes(start[_PAGE_NUMBER]) == 1 else 0
    return its != ours and its >> _BITS != ours & _MASK


def _start_of(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_FIRST_PAGE + _APPLICATION_ID.stop)
    except FileNotFoundError:
        return b""
