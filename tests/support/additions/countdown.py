"""A small source that polls: it counts down, and goes on from where the engine's stream ends."""

from dataclasses import dataclass

import numpy as np

from streamfit.ingest.batch import Batch, Samples
from streamfit.service.config.sources import SourceSettings
from streamfit.service.metrics.families import counter
from streamfit.service.pauses import pause
from streamfit.service.sources.base import Source

_EPOCH = 1_700_000_000


@dataclass(frozen=True)
class CountdownSettings(SourceSettings):
    stream: str
    steps: int = 100

    @property
    def place(self):
        return self.type, self.stream


class Countdown(Source[CountdownSettings]):
    Settings = CountdownSettings
    _sent = 0

    def _latest_time(self):
        if stream := self.host.engine.streams.shown.get(self.settings.stream):
            self.host.engine.catch_up(stream)
            return stream.latest_at
        return _EPOCH

    async def run(self):
        name = self.settings.stream
        while True:
            latest = await self.host.call(self._latest_time)
            steps = np.arange(latest - _EPOCH, self.settings.steps) + 1.0
            if steps.size:
                samples = Samples(name, "rate", 1000 - steps, steps.size, at=_EPOCH + steps)
                await self.host.feed(Batch([samples]))
                self._sent += steps.size
            await pause(lambda: 0.05)

    def collect(self):
        yield counter("countdown_steps", "Steps that were counted.", self._sent)
