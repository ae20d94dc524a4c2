"""The state folder: snapshots of socket streams in SQLite."""

import contextlib
import fcntl
import logging
import sqlite3
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from streamfit.engine.state.persistence import DRAFT
from streamfit.errors import InputError
from streamfit.store.salvage import readable_rows

log = logging.getLogger(__name__)

T = TypeVar("T")

LAYOUT_VERSION = 1
_DATABASE = "state.sqlite"


class _UnreadableError(Exception):
    pass


class Database:
    """Snapshots by key. Each write is one transaction. Use it from one thread at a time."""

    def __init__(self, directory: Path) -> None:
        """Take the folder, which no other daemon may hold."""
        self._path = directory / _DATABASE
        self._connection: sqlite3.Connection | None = None
        self.damaged = False
        """Whether a database was set aside."""
        try:
            directory.mkdir(parents=True, exist_ok=True)
            self._lock = (directory / "lock").open("ab")
        except OSError as error:
            raise InputError(f"cannot keep state in {directory}: {error.strerror}") from error
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self._lock.close()
            raise InputError(f"another streamfit is using the state folder {directory}") from None

    def names(self) -> list[str]:
        """The first words of all keys, in order."""
        keys = self._mending(_keys) if self._path.exists() else []
        return sorted({key.lstrip(" ").partition(" ")[0] for key in keys if isinstance(key, str)})

    def read(self) -> Iterator[tuple[str, bytes]]:
        """Every stored snapshot in order of key. Damage costs only the rows that it touches."""
        for name in self.names():
            yield from sorted(self.read_stream(name).items())

    def read_stream(self, name: str) -> dict[str, bytes]:
        """The snapshots whose key is this name, or has it as its first word."""
        rows = self._select("key >= ?1 AND key < ?1 || '!' OR key = ' ' || ?1", name)
        return {name + DRAFT if key[0] == " " else key: snapshot for key, snapshot in rows}

    def read_one(self, key: str) -> bytes:
        """Empty if there is none."""
        return dict(self._select("key = ?1", key)).get(key, b"")

    def _select(self, condition: str, value: str) -> list[tuple[str, bytes]]:
        query = f"SELECT key, CAST(snapshot AS BLOB) FROM snapshots WHERE {condition}"
        rows = self._mending(lambda connection: connection.execute(query, (value,)).fetchall())
        return [(key, snapshot or b"") for key, snapshot in rows]

    def _mending(self, read: Callable[[sqlite3.Connection], T]) -> T:
        try:
            try:
                return read(self._open())
            except (sqlite3.Error, _UnreadableError) as error:
                if not _is_damage(error):
                    raise
                self._set_aside(error)
                return read(self._open())
        except sqlite3.Error as error:
            raise InputError(f"cannot read {self._path}: {error}") from error

    def write(self, changes: Mapping[str, bytes | None]) -> None:
        """Store these snapshots and delete those given as None: all of them, or none."""
        try:
            with self._open() as connection:
                gone = [(_row_key(key),) for key, data in changes.items() if data is None]
                rows = [(_row_key(key), data) for key, data in changes.items() if data is not None]
                connection.executemany("DELETE FROM snapshots WHERE key = ?", gone)
                connection.executemany("REPLACE INTO snapshots VALUES (?, ?)", rows)
        except (sqlite3.Error, _UnreadableError) as error:
            if _is_damage(error):
                self._set_aside(error)
            raise OSError(f"{self._path}: {error}") from error

    def close(self) -> None:
        self._disconnect()
        self._lock.close()

    def _open(self) -> sqlite3.Connection:
        if self._connection is None:
            self._connection = connection = sqlite3.connect(self._path, check_same_thread=False)
            connection.text_factory = lambda text: text.decode(errors="replace")
            try:
                _prepare(connection)
            except (sqlite3.Error, _UnreadableError):
                self._disconnect()
                raise
        return self._connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _set_aside(self, error: Exception) -> None:
        """Keep the file under another name, and go on with a copy of what can be read of it."""
        copy = self._path.with_suffix(".mended")
        rows = _copy_readable(self._connection, copy) if self._connection else 0
        self._disconnect()
        kept = f"{self._path}.kept-{time.time_ns()}"
        for suffix in ("", "-wal"):
            if (path := Path(f"{self._path}{suffix}")).exists():
                path.rename(kept + suffix)
        if rows:
            copy.rename(self._path)
        self.damaged = True
        log.error(
            "the state in %s is corrupt or newer (%s); %d records could be read; kept as %s",
            *(self._path, error, rows, kept),
        )


def _row_key(key: str) -> str:
    """Drafts are rewritten all the time, so their keys sort together, on few pages of the index."""
    return " " + key.removesuffix(DRAFT) if key.endswith(DRAFT) else key


def _keys(connection: sqlite3.Connection) -> list[str]:
    """Damage can hide rows and raise nothing, so the table and its index must agree."""
    in_index = connection.execute("SELECT key, rowid FROM snapshots ORDER BY key").fetchall()
    in_table = connection.execute("SELECT key, rowid FROM snapshots NOT INDEXED").fetchall()
    if len(in_index) != len(in_table) or set(in_index) != set(in_table):
        raise _UnreadableError("its table and its index differ")
    return [key for key, _ in in_index]


def _copy_readable(damaged: sqlite3.Connection, path: Path) -> int:
    """Returns the number of rows in the copy. Without any, there is no file."""
    rows = 0
    _remove(path)
    try:
        with contextlib.closing(sqlite3.connect(path)) as copy:
            _prepare(copy)
            with copy:
                insert = "REPLACE INTO snapshots VALUES (?, ?)"
                written = copy.executemany(insert, readable_rows(damaged)).rowcount
        rows = written
    except sqlite3.Error as error:
        log.error("cannot copy what is left of the state to %s: %s", path, error)
    if not rows:
        _remove(path)
    return rows


def _remove(database: Path) -> None:
    for suffix in ("", "-wal"):
        Path(f"{database}{suffix}").unlink(missing_ok=True)


def _prepare(connection: sqlite3.Connection) -> None:
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")  # so that the log needs no shared memory
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > LAYOUT_VERSION:
        raise _UnreadableError(f"layout {version}; this release reads {LAYOUT_VERSION}")
    connection.execute("PRAGMA page_size = 4096")  # a change rewrites whole pages
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA journal_size_limit = 134217728")
    # A page that changes several times between two emptyings of the log is copied only once.
    (page,) = connection.execute("PRAGMA page_size").fetchone()
    connection.execute(f"PRAGMA wal_autocheckpoint = {(96 << 20) // page}")
    connection.execute("PRAGMA secure_delete = FAST")  # some builds write zeros over freed pages
    if version == 0:
        connection.execute("CREATE TABLE IF NOT EXISTS snapshots (key TEXT PRIMARY KEY, snapshot)")
        connection.execute(f"PRAGMA user_version = {LAYOUT_VERSION}")


def _is_damage(error: Exception) -> bool:
    """Whether the file itself is at fault, and not the disk or the permissions."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
