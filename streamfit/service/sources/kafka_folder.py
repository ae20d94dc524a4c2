"""The state of Kafka partitions in the state folder, for a worker that only reads."""

from collections.abc import Mapping
from pathlib import Path

from streamfit.service.job_thread import JobThread
from streamfit.store.database import Database


def folder_of(origin: str) -> str:
    """Where in the state folder an origin's database is."""
    return f"kafka/{origin.replace(':', '-')}" if origin else "."


class PartitionFolders:
    """One database for each partition, so that damage costs only it."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory
        self.databases: dict[str, Database] = {}
        self._disk = JobThread("kafka-disk").run

    async def read(self, origin: str) -> dict[str, bytes]:
        return await self._disk(self._read, origin)

    async def write(self, origin: str, changes: Mapping[str, bytes | None]) -> None:
        await self._disk(self.databases[origin].write, changes)

    async def close(self) -> None:
        while self.databases:
            await self._disk(self.databases.popitem()[1].close)

    def _read(self, origin: str) -> dict[str, bytes]:
        if origin not in self.databases:
            self.databases[origin] = Database(self._directory / folder_of(origin))
        database = self.databases[origin]
        records = dict(database.read())
        if database.damaged:  # What is left would not match the offset. The topic can rebuild it.
            database.damaged = False
            database.write(dict.fromkeys(records))
            return {}
        return records
