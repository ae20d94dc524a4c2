"""Socket streams that are still in the store, while the daemon already serves.

A large fleet takes minutes to come back. Samples that come for a stream meanwhile wait for it, with
the time of their receipt, and are stored as records of their own, so that a stop loses none.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Mapping

from streamfit.engine.engine import Engine
from streamfit.engine.registry import SOCKETS
from streamfit.engine.state import snapshot
from streamfit.engine.state.persistence import EARLY, Persistence
from streamfit.ingest.batch import COLUMNS, Samples

_MOST_BYTES = 128 << 20
"""Of samples that wait. Beyond this, samples bring their stream back at once, and senders wait."""


class Restoring:
    """It belongs to the engine's thread."""

    def __init__(
        self,
        engine: Engine,
        persistence: Persistence,
        names: Iterable[str],
        read: Callable[[str], Mapping[str, bytes]],
    ) -> None:
        """`read` gives the records of the stream with this name, or raises OSError."""
        self._engine, self._persistence, self._read = engine, persistence, read
        self._early: dict[str, dict[str, bytes]] = {}
        self._bytes, self._numbers = 0, itertools.count()
        engine.stored = dict.fromkeys(names)
        engine.recall, engine.put_off = self.recall, self._put_off

    def recall(self, name: str) -> None:
        if name in self._engine.stored:
            self.bring_back(name, self._read(name))

    def bring_back(self, name: str, records: Mapping[str, bytes]) -> None:
        engine = self._engine
        if name not in engine.stored:
            return
        del engine.stored[name]
        early = self._early.pop(name, {})
        self._bytes -= sum(map(len, early.values()))
        early |= {key: data for key, data in records.items() if key.endswith(EARLY)}
        rest = {key: data for key, data in records.items() if key not in early}
        self._persistence.restore(SOCKETS, name, rest)
        for key, data in sorted(early.items()):
            try:
                samples, received = _decode(name, data)
            except Exception as error:
                self._persistence.keep(SOCKETS, name, {key: data}, error)
            else:
                engine.route([samples], SOCKETS, received)
                self._persistence.write_along(name, key, None)

    def _put_off(self, samples: Samples, now: float) -> None:
        name, data = samples.stream, _encode(samples, now)
        key = f"{name} {now:017.6f}-{next(self._numbers):09d}{EARLY}"
        self._early.setdefault(name, {})[key] = data
        self._persistence.write_along(name, key, data)
        self._bytes += len(data)
        if self._bytes > _MOST_BYTES:
            with contextlib.suppress(OSError):  # they are kept, and the next may have more luck
                self.recall(name)

    def store_was_lost(self) -> None:
        for name, early in self._early.items():
            for key, data in early.items():
                self._persistence.write_along(name, key, data)


def _encode(samples: Samples, received: float) -> bytes:
    columns = {name: held for name in COLUMNS if (held := getattr(samples, name)) is not None}
    about = {"kind": samples.kind, "records": samples.records, "labels": samples.labels}
    return snapshot.encode({"columns": columns, "received": received, **about})


def _decode(name: str, data: bytes) -> tuple[Samples, float]:
    state = snapshot.decode(data)
    samples = Samples(name, state["kind"], records=state["records"], **state["columns"])
    if state["labels"] is not None:
        samples.labels = tuple(map(tuple, state["labels"]))
    return samples, state["received"]
