"""The state of Kafka partitions in the state folder, for a worker that only reads."""

from collections.abc import Mapping
from pathlib import Path

from streamfit.service.job_thread import JobThread
from streamfit.store.database import Database


class PartitionFolders:
    """One database for each partition, in kafka/TOPIC-PARTITION, so that damage costs only it."""

    def __init__(self, directory: Path) -> None:
        self._directory = directory / "kafka"
        self._stores: dict[str, Database] = {}
        self._disk = JobThread("kafka-disk").run

    async def read(self, origin: str) -> dict[str, bytes]:
        return await self._disk(self._read, origin)

    async def write(self, origin: str, changes: Mapping[str, bytes | None]) -> None:
        await self._disk(self._stores[origin].write, changes)

    async def close(self) -> None:
        while self._stores:
            await self._disk(self._stores.popitem()[1].close)

    def _read(self, origin: str) -> dict[str, bytes]:
        if origin not in self._stores:
            self._stores[origin] = Database(self._directory / origin.replace(":", "-"))
        store = self._stores[origin]
        records = dict(store.read())
        if store.damaged:  # What is left would not match the offset. The topic can rebuild it.
            store.damaged = False
            store.write(dict.fromkeys(records))
            return {}
        return records
