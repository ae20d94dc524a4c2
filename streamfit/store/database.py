"""Records by key, in one SQLite database in a folder of its own."""

import contextlib
import fcntl
import logging
import os
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import BinaryIO, TypeVar

from streamfit.errors import InputError
from streamfit.store import keys, stamps
from streamfit.store.salvage import readable_rows

log = logging.getLogger(__name__)

T = TypeVar("T")

FILE_NAME = "state.sqlite"
LAYOUT_VERSION = 1
_LOG_BYTES = 1 << 20, 96 << 20
"""The write-ahead log is emptied once it is as large as the database, within these bounds.

A page that changes several times between two emptyings is copied only once.
"""


class _UnreadableError(Exception):
    pass


class Database:
    """Any thread may use it. What the disk refuses raises OSError."""

    def __init__(self, directory: Path) -> None:
        """Take the folder, which no other daemon may hold."""
        self.directory = directory
        self._path, self._log = directory / FILE_NAME, directory / f"{FILE_NAME}-wal"
        self._connection: sqlite3.Connection | None = None
        self._file: BinaryIO | None = None
        """For backups. Closing it would drop SQLite's locks, so it lasts as the connection does."""
        self._mutex = threading.RLock()
        self._is_frozen = self._log_is_stamped = False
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
        found = self._read(_keys) if self._path.exists() else []
        return sorted({keys.name_in(key.lstrip(" ")) for key in found if isinstance(key, str)})

    def read(self) -> Iterator[tuple[str, bytes]]:
        """Every record in order of key. Damage costs only the rows that it touches."""
        for name in self.names():
            yield from sorted(self.read_stream(name).items())

    def read_stream(self, name: str) -> dict[str, bytes]:
        """The records whose key is this name, or has it as its first word."""
        rows = self._select("key >= ?1 AND key < ?1 || '!' OR key = ' ' || ?1", name)
        return {keys.open_segment(name) if key[0] == " " else key: data for key, data in rows}

    def read_one(self, key: str) -> bytes:
        """Empty if there is none."""
        return dict(self._select("key = ?1", key)).get(key, b"")

    def _select(self, condition: str, value: str) -> list[tuple[str, bytes]]:
        query = f"SELECT key, CAST(snapshot AS BLOB) FROM snapshots WHERE {condition}"
        rows = self._read(lambda connection: connection.execute(query, (value,)).fetchall())
        return [(key, data or b"") for key, data in rows]

    def _read(self, read: Callable[[sqlite3.Connection], T]) -> T:
        """After damage, it reads what could be saved."""
        with self._mutex:
            try:
                with self._connected() as connection:
                    return read(connection)
            except OSError as error:
                if not _is_damage(error.__cause__):
                    raise
            with self._connected() as connection:
                return read(connection)

    def write(self, changes: Mapping[str, bytes | None]) -> None:
        """Store these records and delete those given as None: all of them, or none."""
        with self._mutex:
            try:
                self._write(changes)
            except OSError as error:
                if _is_damage(error.__cause__):
                    raise
                self._is_frozen = False  # the disk may be full, and the log is ours to give up
                self._empty_log()
                self._write(changes)
            least, most = _LOG_BYTES
            limit = min(max(_size(self._path), least), most)
            if _size(self._log) > limit and not self._is_frozen:
                with contextlib.suppress(OSError):  # these are stored; the next write will say it
                    self._empty_log()

    def _write(self, changes: Mapping[str, bytes | None]) -> None:
        gone = [(_row_key(key),) for key, data in changes.items() if data is None]
        rows = [(_row_key(key), data) for key, data in changes.items() if data is not None]
        with self._connected() as connection:
            if not self._log_is_stamped:
                connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")
                stamps.stamp(connection)
                self._log_is_stamped = True
            with connection:
                connection.executemany("DELETE FROM snapshots WHERE key = ?", gone)
                connection.executemany("REPLACE INTO snapshots VALUES (?, ?)", rows)

    def _empty_log(self) -> None:
        self._log_is_stamped = False
        with self._connected() as connection:
            connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def freeze(self) -> int:
        """Put all that was written into the file, and leave that as it is. Returns its size.

        Writes go on into the write-ahead log, until `thaw` or until one of them fails.
        """
        with self._mutex:
            self._empty_log()
            self._file, self._is_frozen = self._file or self._path.open("rb"), True
            return _size(self._path)

    def read_frozen(self, offset: int, size: int) -> bytes:
        with self._mutex:
            if not (self._is_frozen and self._file):
                raise OSError(f"{self._path} had to be changed while it was being copied")
            return os.pread(self._file.fileno(), size, offset)

    def thaw(self) -> None:
        self._is_frozen = False

    def close(self) -> None:
        with self._mutex:
            self._disconnect()
            self._lock.close()

    @contextlib.contextmanager
    def _connected(self) -> Iterator[sqlite3.Connection]:
        """Sets a damaged database aside, and turns every error into an OSError."""
        try:
            yield self._connection or self._connect()
        except (sqlite3.Error, _UnreadableError) as error:
            if _is_damage(error):
                self._set_aside(error)
            raise OSError(f"{self._path}: {error}") from error

    def _connect(self) -> sqlite3.Connection:
        if stamps.is_foreign(self._log, self._path):
            kept = self._log.rename(f"{self._log}.kept-{time.time_ns()}")
            log.warning("%s is not the log of the database beside it; kept as %s", self._log, kept)
        connection = sqlite3.connect(self._path, check_same_thread=False)
        connection.text_factory = lambda text: text.decode(errors="replace")
        try:
            _prepare(connection)
        except (sqlite3.Error, _UnreadableError):
            connection.close()
            raise
        self._connection = connection
        return connection

    def _disconnect(self) -> None:
        if self._connection:
            self._connection.close()
        if self._file:
            self._file.close()
        self._connection = self._file = None
        self._is_frozen = self._log_is_stamped = False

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


def finish_copy(path: Path) -> int:
    """Check a frozen database's copy, and part it from the original's log. Counts its streams."""
    try:
        with contextlib.closing(sqlite3.connect(path)) as connection:
            _prepare(connection)
            if (verdict := connection.execute("PRAGMA quick_check").fetchone()[0]) != "ok":
                raise _UnreadableError(verdict)
            for _ in range(2):  # a stamp holds the one before it
                stamps.stamp(connection)
            return sum(" " not in key for key in _keys(connection))
    except (sqlite3.Error, _UnreadableError) as error:
        raise InputError(f"the copy of the daemon's state cannot be opened: {error}") from error


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _row_key(key: str) -> str:
    """Open segments are rewritten all the time, so they sort together, on few index pages."""
    return " " + keys.name_in(key) if keys.is_open_segment(key) else key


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
    connection.execute("PRAGMA wal_autocheckpoint = 0")
    connection.execute("PRAGMA secure_delete = FAST")  # some builds write zeros over freed pages
    if version == 0:
        connection.execute("CREATE TABLE IF NOT EXISTS snapshots (key TEXT PRIMARY KEY, snapshot)")
        connection.execute(f"PRAGMA user_version = {LAYOUT_VERSION}")
        stamps.stamp(connection)
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def _is_damage(error: BaseException | None) -> bool:
    """Whether the file itself is at fault, and not the disk or the permissions."""
    if not isinstance(error, sqlite3.Error | _UnreadableError):
        return False
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
