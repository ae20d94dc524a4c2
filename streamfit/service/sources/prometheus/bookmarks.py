"""Where each stream stands in its series. All of this runs on the engine's thread.

A bookmark is stored with its stream, in the same record, so the two cannot part in a crash. Points
up to it are dropped, which makes it harmless to read a range again.
"""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from streamfit.engine.engine import Engine
from streamfit.engine.pace import Pace
from streamfit.engine.registry import SOCKETS
from streamfit.engine.stream import Stream
from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.formats.prometheus import keep


class Bookmark(NamedTuple):
    source: str
    latest: int
    """The time of the last point that the stream took, in milliseconds."""
    resume: int | None
    """All of the source's points before this time were on disk when the bookmark was made.

    None while the stream is behind the others, and reads its history.
    """


class Bookmarks:
    def __init__(self, engine: Engine, source: str, others: Collection[str], step: float) -> None:
        """`others` are the daemon's other queries, whose streams are left alone."""
        self._engine, self._source, self._others, self._step = engine, source, others, step

    def restored(self) -> tuple[int | None, dict[str, int]]:
        """Where reading goes on, if that is known; and the last point of each stream behind it."""
        resume, behind = None, {}
        for name, stream in self._engine.streams.of(SOCKETS).items():
            if stream.bookmark and (mark := Bookmark(*stream.bookmark)).source == self._source:
                if mark.resume is None:
                    behind[name] = mark.latest
                else:
                    resume = max(resume or 0, mark.resume)
        return resume, behind

    def unknown(self, entries: Iterable[Samples]) -> set[str]:
        """The names that have no stream yet, unless there is no room for any."""
        if len(self._engine.streams) >= self._engine.limits.streams:
            return set()
        streams = self._engine.streams.of(SOCKETS)
        return {samples.stream for samples in entries if samples.stream not in streams}

    def crowding_out(self, new: set[str], alive: set[str]) -> set[str]:
        """Those new names that would take the room of series that are alive today."""
        room = self._engine.limits.streams - len(self._engine.streams)
        room -= len(alive - self._engine.streams.of(SOCKETS).keys())
        return set(sorted(new - alive)[max(room, 0) :])

    def feed(self, entries: Iterable[Samples], resume: int | None, recent: int) -> None:
        """Give each stream the points that it has not had. Those before `recent` are history."""
        batch, streams, notes = Batch(), self._engine.streams.of(SOCKETS), []
        for samples in entries:
            at, stream = samples.at, streams.get(samples.stream)
            assert at is not None
            if stream and stream.bookmark and stream.bookmark[0] in self._others:
                example = f"{stream.name} comes from another query too"
                batch.reject("same_name", 1, example, samples.records)
                continue
            if stream and at[0] <= (had := self._had(stream)):
                keep(samples, slice(at.searchsorted(had, "right"), None))
            if samples.records:
                batch.samples.append(samples)
                latest = round(at.item(-1) * 1000)
                notes.append((latest, latest >= recent or bool(stream and stream.pace.interval)))
        self._engine.feed(batch)
        for samples, (latest, seen_alive) in zip(batch.samples, notes, strict=True):
            if (stream := streams.get(samples.stream)) and stream.kind == samples.kind:
                stream.bookmark = [self._source, latest, resume]
                # Pages say nothing of a series' pace. With no interval it is never called silent,
                # which suits one that ended long ago.
                step = self._step if seen_alive else 0.0
                stream.pace = Pace(stream.pace.last_seen, step, count=1.0, span=step)

    def _had(self, stream: Stream) -> float:
        """The time, in seconds, up to which the stream has its samples."""
        if stream.bookmark:
            return (Bookmark(*stream.bookmark).latest + 0.5) / 1000
        self._engine.catch_up(stream)  # they came another way so far
        return stream.latest_at or stream.pace.last_seen

    def caught_up(self, names: Iterable[str], resume: int) -> None:
        streams = self._engine.streams.of(SOCKETS)
        for name in names:
            if (stream := streams.get(name)) and stream.bookmark:
                stream.bookmark = [*stream.bookmark[:2], resume]
                self._engine.touch(stream)
