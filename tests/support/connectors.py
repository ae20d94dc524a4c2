"""The two ends that connectors are tested against: a sink of lines and a keeper of records."""

import asyncio
import collections
import contextlib
import math
import time
from unittest import mock

from streamfit.service.config.kafka import KafkaSettings
from streamfit.service.config.settings import ServiceSettings, StateSettings
from streamfit.service.sources.kafka import Kafka, TopicSettings


async def until(condition, timeout=25):
    """The first truthy value of `condition()`, with the event loop running meanwhile."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still {value!r} after {timeout} s"
        await asyncio.sleep(0.01)
    return value


class Ledger:
    """A partition handler whose state is all that each key was sent, so that a lost, repeated or
    reordered record shows."""

    def __init__(self):
        self.origins = {}
        self.restores = collections.Counter()
        self.rejected = collections.Counter()
        self.checkpoints = collections.Counter()
        self.shared = {}
        self.service = None
        self._changed = collections.defaultdict(set)

    @property
    def streams(self):
        return {name: held for streams in self.origins.values() for name, held in streams.items()}

    def replace(self, origin, name, held):
        """None forgets the stream."""
        self.origins[origin][name] = held
        if held is None:
            del self.origins[origin][name]
        self._changed[origin].add(name)

    async def restore(self, origin, snapshots):
        self.origins[origin] = dict(snapshots)
        self._changed.pop(origin, None)
        self.restores[origin] += 1

    async def feed_records(self, origin, topic, values, keys, timestamps_ms):
        await asyncio.sleep(0)
        for key, value, _ in zip(keys, values, timestamps_ms, strict=True):
            name = (key or b"").decode()
            self.replace(origin, name, self.origins[origin].get(name, b"") + value)

    async def snapshot(self, origin):
        return {name: self.origins[origin].get(name) for name in self._changed.pop(origin, ())}

    async def publish_now(self, origin):
        for name, held in self.origins[origin].items():
            self.service.publish(origin, name, held)

    async def drop(self, origin):
        self.origins.pop(origin, None)

    async def stream_names(self, origin):
        return list(self.origins[origin])

    async def seen_elsewhere(self, stream, origins):
        self.shared[stream] = set(origins)

    def reject(self, reason, count=1, example=""):
        self.rejected[reason] += count

    def checkpointed(self, ok):
        self.checkpoints[ok] += 1

    def metric(self, name, **labels):
        samples = [sample for family in self.service.collect() for sample in family.samples]
        return sum(
            s.value for s in samples if s.name == name and labels.items() <= s.labels.items()
        )


@contextlib.asynccontextmanager
async def working(
    bootstrap,
    group,
    topics=None,
    checkpoint_every=0.2,
    ready=True,
    patterns=(),
    directory=None,
    **settings,
):
    """A Ledger behind a running service. The topic is by default the group's namesake."""
    ledger = Ledger()
    settings = KafkaSettings(bootstrap=bootstrap, group=group, **settings)
    topics = [group] if topics is None else topics
    entries = [TopicSettings("kafka", topic) for topic in topics]
    entries += [TopicSettings("kafka", topic_pattern=pattern) for pattern in patterns]
    state = StateSettings(directory and str(directory), checkpoint_every)
    service = ServiceSettings(tuple(entries), kafka=settings, state=state)
    ledger.service = Kafka(entries, service, host=mock.AsyncMock(), handler=ledger)
    await ledger.service.run()
    try:
        if ready:
            await until(lambda: ledger.service.ready)
        yield ledger
    finally:
        await ledger.service.stop(math.inf)
