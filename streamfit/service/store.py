"""The state folder: snapshots of socket streams in SQLite."""

import fcntl
import logging
import sqlite3
import time
from collections.abc import Iterator, Mapping
from pathlib import Path

from streamfit.errors import InputError

log = logging.getLogger(__name__)

LAYOUT_VERSION = 1
_DATABASE = "state.sqlite"


class _UnreadableError(Exception):
    pass


class StateStore:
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

    def read(self) -> Iterator[tuple[str, bytes]]:
        """Every stored snapshot in order of key, or as many as a damaged database still yields."""
        if not self._path.exists():
            return
        try:
            query = "SELECT key, CAST(snapshot AS BLOB) FROM snapshots ORDER BY key"
            for key, snapshot in self._open().execute(query):
                yield str(key), snapshot or b""
        except (sqlite3.Error, _UnreadableError) as error:
            if not _is_damage(error):
                raise InputError(f"cannot read {self._path}: {error}") from error
            self._set_aside(error)

    def write(self, changes: Mapping[str, bytes | None]) -> None:
        """Store these snapshots and delete those given as None: all of them, or none."""
        try:
            with self._open() as connection:
                for key, snapshot in changes.items():
                    if snapshot is None:
                        connection.execute("DELETE FROM snapshots WHERE key = ?", (key,))
                    else:
                        connection.execute("REPLACE INTO snapshots VALUES (?, ?)", (key, snapshot))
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
            except sqlite3.Error:
                self._disconnect()
                raise
        return self._connection

    def _disconnect(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None

    def _set_aside(self, error: Exception) -> None:
        self._disconnect()
        kept = f"{self._path}.kept-{time.time_ns()}"
        for suffix in ("", "-wal"):
            if (path := Path(f"{self._path}{suffix}")).exists():
                path.rename(kept + suffix)
        self.damaged = True
        log.error("the state in %s is corrupt or newer (%s); kept as %s", self._path, error, kept)


def _prepare(connection: sqlite3.Connection) -> None:
    connection.execute("PRAGMA locking_mode = EXCLUSIVE")  # so that the log needs no shared memory
    (version,) = connection.execute("PRAGMA user_version").fetchone()
    if version > LAYOUT_VERSION:
        raise _UnreadableError(f"layout {version}; this release reads {LAYOUT_VERSION}")
    connection.execute("PRAGMA page_size = 16384")
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA journal_size_limit = 67108864")
    if version == 0:
        connection.execute("CREATE TABLE IF NOT EXISTS snapshots (key TEXT PRIMARY KEY, snapshot)")
        connection.execute(f"PRAGMA user_version = {LAYOUT_VERSION}")


def _is_damage(error: Exception) -> bool:
    """Whether the file itself is at fault, and not the disk or the permissions."""
    code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
    return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
