"""Runs every kernel once, so that none compiles while traffic waits.

Compiling holds the GIL. So on a cold start a child process, `python -m` of this module, compiles
the models' kernels into the cache while this one compiles the parser's.
"""

import contextlib
import os
import subprocess
import sys
import threading
from collections.abc import Callable

import numpy as np

from streamfit import jit
from streamfit.capacity.answer import answer
from streamfit.capacity.playing import serve
from streamfit.capacity.question import Question
from streamfit.capacity.workload import Workload
from streamfit.config.streams import StreamSettings
from streamfit.drift.detector import DriftDetector
from streamfit.drift.settings import DriftSettings
from streamfit.engine.engine import Engine
from streamfit.engine.records import Refitted
from streamfit.engine.refits.refit import Refit
from streamfit.forecast.outlook import Forecast
from streamfit.ingest.arrival_rate import ArrivalRate
from streamfit.ingest.arrivals import Arrivals
from streamfit.ingest.batch import Batch, Samples
from streamfit.ingest.formats.mapped import warm_formats_in_use
from streamfit.ingest.lines import hash_flows, parse_lines, parse_numbers, parse_records
from streamfit.ingest.settings import ArrivalRateSettings, LineLimits
from streamfit.models.document import Models
from streamfit.packing import pack

_SIZE = 2100
_CHILD_SECONDS = 600.0
"""A child that takes longer has hung, and its work is done here."""


def warm_up(on_compile: Callable[[], None] = lambda: None) -> None:
    """Load or compile the kernels. `on_compile` is called once if any is not in the cache."""
    children: list[subprocess.Popen[bytes]] = []
    with jit.on_first_compile(on_compile):
        with jit.on_first_compile(lambda: children.extend(_start_child())):
            _warm_input()
            warm_formats_in_use()
        for child in children:
            with child, contextlib.suppress(subprocess.TimeoutExpired):
                try:
                    child.wait(_CHILD_SECONDS)
                finally:
                    child.kill()
        _warm_models()


def _start_child() -> list[subprocess.Popen[bytes]]:
    """No child where it could not help. If it fails, its kernels are compiled here."""
    if jit.can_cache() and (os.cpu_count() or 1) > 1:
        with contextlib.suppress(OSError):
            command = [sys.executable, "-P", "-m", __name__]
            return [subprocess.Popen(command, stdin=subprocess.PIPE, process_group=0)]
    return []


def _warm_input() -> None:
    gaps = np.random.default_rng(0).exponential(size=600)
    lines = [f"{kind} {kind} {' '.join(map(str, gaps.round()))}" for kind in ("gap", "duration")]
    for i, time in enumerate(1e9 + gaps.cumsum()):
        lines += [f"time time {time:.6f} flow={i // 8}", f"coarse time {time:.0f}"]
        lines += [f"ended time {time:.0f} took={gaps[i]}"]
        lines += [f"flows gap {gaps[i]} flow={i // 8} end"]
    for samples in parse_lines("\n".join(lines).encode()).samples:
        arrivals = Arrivals(samples.kind)
        arrivals.push(samples, 0.0)
        arrivals.expire(1e9)
        arrivals.finish()
        if samples.kind != "duration":
            ArrivalRate(ArrivalRateSettings()).push(samples)
    detector = DriftDetector(DriftSettings(), "rate")
    detector.update(gaps, 1e9 + 300.0 * np.arange(gaps.size))
    detector.forecaster.present()
    detector.forecaster.prospect()
    detector.level.is_silent_too_long(3600.0)
    detector.level.warm_up()
    Forecast(detector.forecaster).to_document(60)
    parse_records([b"rate rate 1"], [0], LineLimits())
    parse_numbers(b"1", "gap", "gap", LineLimits())
    hash_flows(["flow"])


def _warm_models() -> None:
    settings = StreamSettings()
    engine = Engine(lambda name: settings)
    correlated = np.convolve(np.random.default_rng(0).exponential(size=_SIZE), np.ones(4), "same")
    engine.feed(Batch([Samples(kind, kind, correlated, 1) for kind in ("gap", "rate")]))
    for stream in engine.streams:
        engine.catch_up(stream)
        windows = engine.load(stream).windows.copy()
        refit = Refit(stream.name, stream.kind, settings, windows, "quick", stream.fitted)
        refit.run()
        stream.apply(Refitted(pack(refit.fitted.encode())))
        document = engine.document(stream)
        models = Models.from_document(document)
        answer(models, Question(5, 5.0), samples=windows.recent, effort="quick")
    for question in (Question(), Question(link_rate=1.0)):
        serve(question, Workload(correlated, correlated), 1.0)


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _warm_models()
