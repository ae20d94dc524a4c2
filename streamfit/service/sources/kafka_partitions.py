"""What a Kafka worker asks of the engine: to restore, feed, checkpoint and drop partitions."""

from collections.abc import Awaitable, Callable, Collection
from typing import TypeAlias

from streamfit.ingest.batch import Batch
from streamfit.service.host import Host
from streamfit.store.keys import Changes

Decode: TypeAlias = Callable[[str, list[bytes], list[bytes | None], list[int]], Awaitable[Batch]]
"""From a topic's name, and its records' values, keys and timestamps, to their samples."""


class Partitions:
    """The connector's `PartitionHandler`. The worker writes the records, with their offset."""

    def __init__(self, host: Host, decode: Decode) -> None:
        self._host, self._decode = host, decode
        self.reject, self.checkpointed = host.reject, host.checkpointed

    async def restore(self, origin: str, snapshots: dict[str, bytes]) -> None:
        host = self._host
        await host.each(lambda: host.stores.open_partition(origin, snapshots), lambda _: None)

    async def feed_records(
        self,
        origin: str,
        topic: str,
        values: list[bytes],
        keys: list[bytes | None],
        timestamps_ms: list[int],
    ) -> None:
        await self._host.feed(await self._decode(topic, values, keys, timestamps_ms), origin)

    async def snapshot(self, origin: str) -> Changes:
        host, names = self._host, await self._host.begin_checkpoint(origin)
        taken = await host.each(names.copy, lambda name: host.stores.take(origin, name))
        return {key: data for changes in taken for key, data in changes.items()}

    async def publish_now(self, origin: str) -> None:
        host, engine, outputs = self._host, self._host.engine, self._host.outputs
        for _ in range(2):  # the first round can feed derived streams
            await host.each(lambda: engine.backlogs.of(origin), engine.advance)
        await host.each(
            lambda: [stream for stream in outputs.unpublished() if stream.origin == origin],
            outputs.publish,
        )

    async def drop(self, origin: str) -> None:
        await self._host.call(self._host.stores.drop_partition, origin)

    async def stream_names(self, origin: str) -> list[str]:
        return await self._host.call(lambda: list(self._host.engine.streams.of(origin)))

    async def seen_elsewhere(self, stream: str, origins: Collection[str]) -> None:
        streams = self._host.engine.streams

        def note() -> None:
            streams.note_spread(stream, origins)
            for holder in streams.named(stream):
                self._host.outputs.on_change(holder)

        await self._host.call(note)
