"""The round that expires idle streams."""

import time

from streamfit.engine.engine import Engine
from streamfit.engine.stream import Stream
from streamfit.engine.upkeep import expire_idle
from streamfit.service.host import Host

_SECONDS, _SECONDS_A_STREAM, _FEWEST_SECONDS = 5.0, 0.001, 0.25
_GRACE_SECONDS = 600.0
"""Producers get this long to come back after a start, since the silence may have been ours."""


class Expiry:
    def __init__(self, host: Host, after: float) -> None:
        self.after = after
        """The seconds of silence, for streams with no setting of their own."""
        self._host, self._started = host, time.monotonic()

    def time_between_rounds(self) -> float:
        usual = max(_SECONDS, _SECONDS_A_STREAM * len(self._host.engine.streams))
        return min(usual, max(self.after / 2, _FEWEST_SECONDS))

    async def make_round(self) -> None:
        if not self._host.restored.is_set():  # sources may be waiting for it, and are not silent
            self._started = time.monotonic()
            return
        usual, uptime = self.after, time.monotonic() - self._started

        def visit(engine: Engine, stream: Stream) -> None:
            own = stream.settings.expire_after
            silence = usual if own is None else own
            settled = uptime > min(silence, _GRACE_SECONDS)
            expire_idle(engine, stream, silence if settled else None, engine.behind(stream.origin))

        await self._host.visit_streams(visit)
