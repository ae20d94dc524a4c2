"""Runs every kernel once, so that none compiles while traffic waits."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba.core import event

from streamfit.capacity.answer import answer
from streamfit.capacity.question import Question
from streamfit.engine.engine import Engine
from streamfit.engine.refit import Refit
from streamfit.engine.settings import StreamSettings
from streamfit.ingest.lines import hash_flows, parse_lines, parse_numbers, parse_records
from streamfit.ingest.settings import ArrivalRateSettings, LineLimits
from streamfit.models.document import Models
from streamfit.models.mixture import Mixture


class _OnCompile(event.Listener):  # type: ignore[misc]
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify: Callable[[], None] | None = notify

    def on_start(self, _: Any) -> None:
        if self._notify:
            self._notify()
            self._notify = None

    def on_end(self, _: Any) -> None:
        pass


@contextlib.contextmanager
def on_first_compile(notify: Callable[[], None]) -> Iterator[None]:
    """Call `notify` when a kernel is first found missing from the cache."""
    with event.install_listener("numba:compile", _OnCompile(notify)):
        yield


def warm_up() -> None:
    """Put a little traffic of each kind through a throw-away engine."""
    settings = StreamSettings(arrival_rate=ArrivalRateSettings())
    engine = Engine(lambda name: settings)
    gaps = np.random.default_rng(0).exponential(size=2100)
    values = " ".join(map(str, gaps))
    lines = [f"gap gap {values}", f"rate rate {values}", f"duration duration {values}"]
    lines += [f"rounded gap {' '.join(map(str, gaps.round()))}"]
    for i, time in enumerate(1e9 + gaps[:600].cumsum()):
        lines += [f"time time {time:.6f} flow={i // 8}", f"coarse time {time:.0f}"]
        lines += [f"flows gap {gaps[i]} flow={i // 8} end"]
    engine.feed(parse_lines("\n".join(lines).encode()))
    engine.feed(parse_records([b"rate rate 1"], [0], LineLimits()))
    engine.feed(parse_numbers(b"1", "gap", "gap", LineLimits()))
    hash_flows(["flow"])
    for stream in engine.streams:
        document = engine.document(stream)
        stream.close_idle_flows(engine.clock() + settings.flows.idle + 1)
        if stream.name in ("gap", "rate"):
            windows = stream.windows.copy()
            refit = Refit(stream.name, stream.kind, settings, windows, "quick", stream.fitted)
            refit.run()
            stream.fitted = refit.fitted
            models = Models.from_document(engine.document(stream))
            answer(models, Question(5, 2.0), samples=windows.recent, effort="quick")
            Mixture.from_document(document["mixture"]).ppf([0.5])
