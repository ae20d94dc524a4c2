"""Which range to read next, so that every point reaches its stream once and in order.

The main pass goes from the start of history to the present, and then follows it. A new series that
turns out to have a past is left out of that pass until a second one has brought it level. So its
history holds up no other stream, and however many are new, the server sees two passes at most.
"""

import asyncio
import time
from collections import deque

from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.formats.prometheus import screen
from streamfit.service.host import Host
from streamfit.service.sources.prometheus.bookmarks import Bookmarks
from streamfit.service.sources.prometheus.reader import Reader, is_fault_of_the_moment
from streamfit_connectors.prometheus import QueryError

_PATIENCE_MS = 300_000
"""The newest steps are asked for again for this long, while no series has a point in them."""
_LOOK_BACK_STEPS = 16
_STREAMS_AT_ONCE = 256
_POINTS_AT_ONCE = 4096
_WORTH_MODELLING = 256
_POSITIONS_KEPT = 1000
_LONGEST_SLEEP = 5.0
"""A sleep is measured on another clock than the steps are, and that one can jump."""


class Follower:
    def __init__(self, reader: Reader, bookmarks: Bookmarks, host: Host, start: int = 0) -> None:
        """`start` is where the follower before this one got, if there was one."""
        self._reader, self._bookmarks, self._host = reader, bookmarks, host
        self._step = reader.step
        self.asked_until: int | None = None
        """The last time that the main pass has read. None until the server has answered."""
        self.series = 0
        self.next, self._resume = start, 0
        self._unstored: deque[tuple[float, int]] = deque(maxlen=_POSITIONS_KEPT)
        """When the main pass got where, since the last whole checkpoint began."""
        self._waiting: dict[str, int] = {}
        """The streams that need a second pass, and from when."""
        self._second: set[str] = set()
        self._second_next = 0
        self._cut_short = False

    @property
    def behind(self) -> int:
        """How many streams read their history apart from the others."""
        return len(self._waiting) + len(self._second)

    async def advance(self) -> None:
        """Read a page for each pass that has work, or else wait. QueryError loses nothing."""
        await self._reader.make_contact()
        ripe = self._reader.ripe()
        if self.asked_until is None:
            resume, behind = await self._host.call(self._bookmarks.restored)
            self._resume = resume or self._reader.history_start(ripe)
            self.next = max(self.next, self._resume)
            self._waiting = {name: latest + self._step for name, latest in behind.items()}
            self.asked_until = self.next - self._step
        if self.asked_until < ripe:
            await self._main_page(ripe)
        elif not self.behind:
            wait = self._reader.seconds_until_ripe(self.asked_until + self._step)
            await asyncio.sleep(min(wait + 0.001, _LONGEST_SLEEP))
        if self.behind:
            await self._second_page()

    async def _main_page(self, ripe: int) -> None:
        # After a failure it asks for less, or a limit on requests could keep it from ever ending.
        read = self._reader.page if self._cut_short else self._reader.pages
        start, self._cut_short = self.next, True
        reply, end = await read(start, ripe)
        batch = Batch(rejected=reply.batch.rejected)
        screen(self._level(reply.batch.samples), batch)
        if new := await self._host.call(self._bookmarks.unknown, batch.samples):
            if start < self._recent():
                new -= await self._keep_room(new, batch)
            self._waiting |= await self._pasts(new, start, self._reader.history_start(ripe))
            batch.samples = self._level(batch.samples)
        while self._unstored and self._unstored[0][0] < self._host.stored_before:
            self._resume = self._unstored.popleft()[1]
        await self._feed(batch, self._resume)
        filled = round(max(reply.latest, 0) * 1000)
        self.next = max(
            start, (min(end, max(filled, self._recent())) // self._step + 1) * self._step
        )
        self._unstored.append((time.monotonic(), self.next))
        self.asked_until, self.series, self._cut_short = end, reply.series, False

    def _recent(self) -> int:
        return self._reader.ripe() - max(_PATIENCE_MS, self._step)

    async def _keep_room(self, new: set[str], batch: Batch) -> set[str]:
        """Weeks of pods that came and went must not use up the limit on streams."""
        refused = await self._host.call(self._bookmarks.crowding_out, new, self._reader.alive)
        for samples in batch.samples:
            if samples.stream in refused:
                batch.reject("too_many_streams", 1, samples.stream, samples.records)
        batch.samples = [samples for samples in batch.samples if samples.stream not in refused]
        return refused

    def _level(self, entries: list[Samples]) -> list[Samples]:
        """Those that the main pass feeds."""
        return [
            s for s in entries if s.stream not in self._waiting and s.stream not in self._second
        ]

    async def _pasts(self, names: set[str], start: int, floor: int) -> dict[str, int]:
        """From when to read those of these series that began before `start`.

        Most new series have just begun, and two points tell that at little cost: the step before,
        and one far enough back to tell a series that was scraped late from an old one.
        """
        if start <= floor or not names:
            return {}
        far, near = start - _LOOK_BACK_STEPS * self._step, start - self._step
        try:
            reply = await self._reader.ask(far, near, near - far)
        except QueryError as error:
            if not is_fault_of_the_moment(error):
                raise
            return {}
        found = Batch()
        screen([samples for samples in reply.batch.samples if samples.stream in names], found)
        return {
            samples.stream: floor if samples.at[0] * 1000 < far + self._step else max(far, floor)
            for samples in found.samples
            if samples.at is not None
        }

    async def _second_page(self) -> None:
        if not self._second:
            self._second_next = min(self._waiting.values())
        joining = [name for name, since in self._waiting.items() if since >= self._second_next]
        for name in joining:
            self._second.add(name)
            del self._waiting[name]
        if self._second_next < self.next:
            reply, end = await self._reader.page(self._second_next, self.next - self._step)
            batch = Batch()
            screen([s for s in reply.batch.samples if s.stream in self._second], batch)
            await self._feed(batch, None)
            self._second_next = end + self._step
        if self._second_next >= self.next:
            await self._host.call(self._bookmarks.caught_up, self._second, self._resume)
            self._second = set()

    async def _feed(self, batch: Batch, resume: int | None) -> None:
        for reason, rejection in batch.rejected.items():
            self._host.reject(reason, rejection.count, rejection.example)
        entries, recent, feed = batch.samples, self._recent(), self._bookmarks.feed
        longest = max((samples.records for samples in entries), default=1)
        count = max(min(_POINTS_AT_ONCE // longest, _STREAMS_AT_ONCE), 1)
        await self._host.each(
            lambda: range(0, len(entries), count),
            lambda first: feed(entries[first : first + count], resume, recent),
        )
        if longest >= _WORTH_MODELLING:  # history is read no faster than it is modelled
            await self._host.catch_up()
