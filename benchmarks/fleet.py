"""Many slow series with four weeks of history: memory, CPU, bytes written, and a restart.

python -m benchmarks.fleet [day] [daemon] [SERIES ...]

The series are generated: a daily cycle with noise, one point a minute. A few are fed their four
weeks, and their state is stored under many names.

`day` plays 24 hours through the engine, the store, the refits, the documents and a scrape a minute,
on a clock that does not wait. So it has the daily and hourly work in due proportion. `daemon`
starts a real daemon on the state, and sends it the minutes as they come.
"""

import asyncio
import sys
import tempfile
import time
from collections import Counter
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np

from benchmarks.formats import cpu_of
from benchmarks.harness import print_table, timed
from benchmarks.traffic import fetch, megabytes
from streamfit.engine.engine import Engine
from streamfit.engine.refits.planner import Planner
from streamfit.engine.settings import StreamSettings
from streamfit.engine.state import snapshot
from streamfit.engine.status import Status
from streamfit.ingest.batch import Batch, Samples
from streamfit.service.checkpoints import Checkpoints
from streamfit.service.host import Host
from streamfit.service.process import freeze_heap
from streamfit.service.store import StateStore
from streamfit.service.web.exposition import Exposition
from support.daemon import ANY_PORT, Daemon

HISTORY = 28 * 1440
ORIGINALS = 4
SETTINGS = StreamSettings()


def name_of(series: int) -> str:
    return f"requests.shop.web{series // 50}.route{series % 50}"


def levels(at, rng: np.random.Generator, count: int):
    return 50 * (1 + 0.5 * np.sin(at * 2 * np.pi / 86400)) * rng.lognormal(0, 0.05, count)


def refit_all(planner: Planner) -> None:
    while turn := planner.next_turn(10):
        for assignment in turn:
            assignment.refit.run()
        planner.finish(turn)


def store_copies(folder: Path, states: list[dict], streams: int, name_of=name_of) -> None:
    store = StateStore(folder)
    for first in range(0, streams, 500):
        copies = (
            states[i % len(states)] | {"name": name_of(i)}
            for i in range(first, min(first + 500, streams))
        )
        store.write({state["name"]: snapshot.encode(state) for state in copies})
    store.close()


def store_history(folder: Path, series: int, end: float) -> None:
    engine, rng = Engine(lambda name: SETTINGS, clock=lambda: end), np.random.default_rng(0)
    planner = Planner(engine)
    for i in range(ORIGINALS):
        at = end - 60.0 * np.arange(HISTORY + 173 * i)[::-1]
        engine.feed(Batch([Samples(name_of(i), "rate", levels(at, rng, at.size), at.size, at)]))
    refit_all(planner)
    store_copies(folder, [stream.state() for stream in engine.streams], series)


def bytes_written(pid: int | str = "self") -> int:
    """Those that the kernel has sent, or will send, to the disk."""
    return int(Path(f"/proc/{pid}/io").read_text().split("write_bytes:")[1].split()[0])


async def play_day(folder: Path, series: int, start: float, minutes: int) -> list[str]:
    now, rng, spent = start, np.random.default_rng(1), Counter[str]()
    engine = Engine(lambda name: SETTINGS, clock=lambda: now)
    host, planner = Host(engine), Planner(engine)
    checkpoints, names = Checkpoints(host, folder), [name_of(i) for i in range(series)]

    @contextmanager
    def part(name: str):
        began = time.process_time()
        yield
        spent[name] += time.process_time() - began

    freeze_heap()
    await checkpoints.restore()
    await host.publish()
    before = bytes_written()
    for _ in range(minutes):
        now += 60
        at, values = np.array([now]), levels(now, rng, series)[:, None]
        with part("models"):
            engine.feed(
                Batch([Samples(name, "rate", values[i], 1, at) for i, name in enumerate(names)])
            )
            await host.catch_up()
        with part("checkpoints"):
            await checkpoints.write()
        with part("refits"):
            refit_all(planner)
        with part("documents"):
            await host.publish()
        with part("scrapes"):
            rows = [(Status.of(s, now), host.outputs.series.get(s)) for s in engine.streams]
            sum(map(len, Exposition(rows, 10**9).families()))
    written, samples = bytes_written() - before, series * minutes
    await checkpoints.close()
    micros = [f"{seconds / samples * 1e6:.0f}" for seconds in (*spent.values(), spent.total())]
    return [f"{series:,}", *micros, f"{written / samples:,.0f}"]


def day(series: int, minutes: int = 1440) -> list[str]:
    with tempfile.TemporaryDirectory() as folder, mock.patch("streamfit.engine.engine._CROWD", 0):
        start = time.time() // 60 * 60
        store_history(Path(folder), series, start)
        with mock.patch("streamfit.engine.state.persistence._MOST_AWAKE", 2):
            return asyncio.run(play_day(Path(folder), series, start, minutes))


def daemon(series: int, minutes: int = 1) -> list[str]:
    rng, names = np.random.default_rng(1), [name_of(i).encode() for i in range(series)]
    with tempfile.TemporaryDirectory() as folder:
        at = time.time() // 60 * 60
        store_history(Path(folder), series, at)
        began = time.monotonic()
        with Daemon("--tcp", ANY_PORT, "--state", folder) as running:
            ready, pid = time.monotonic() - began, running.process.pid
            assert running.document(name_of(series - 1))["forecast"]["cycle"]
            running.wait_for_log(r"restored \d+ streams", 900)
            restored, began = time.monotonic() - began, time.monotonic()
            cpu, written, scrapes = cpu_of([pid, *running.children()]), bytes_written(pid), []
            for minute in range(1, minutes + 1):
                at += 60
                pairs = zip(names, levels(at, rng, series).tolist(), strict=True)
                running.send(b"".join(b"%b rate %r at=%d\n" % (*pair, at) for pair in pairs))
                time.sleep(max(began + 60 * minute - 20 - time.monotonic(), 0))
                scrapes.append(timed(lambda: fetch(running, "/metrics"), 1)[0])
                time.sleep(max(began + 60 * minute - time.monotonic(), 0))
            cores = (cpu_of([pid, *running.children()]) - cpu) / (time.monotonic() - began)
            each = (bytes_written(pid) - written) / series / minutes
            peak = megabytes(running, "VmHWM")
    figures = f"{ready:.0f}", f"{restored:.0f}", f"{peak:,.0f}", f"{cores:.2f}", f"{each:,.0f}"
    return [f"{series:,}", *figures, f"{max(scrapes):.1f}"]


def main(words: tuple[str, ...] = ()) -> None:
    sizes = [int(word) for word in words if word.isdecimal()]
    if "daemon" not in words:
        header = "Series", "Models", "Checkpoints", "Refits", "Documents", "Scrapes", "All", "Bytes"
        print_table(
            "A day: µs of CPU and bytes written, a sample", header, map(day, sizes or [200])
        )
    if "day" not in words:
        columns = "Series", "Ready, s", "All restored, s", "Peak MB", "Cores", "Bytes a sample"
        print_table("A daemon", (*columns, "Scrape, s"), map(daemon, sizes or [50_000]))


if __name__ == "__main__":
    main(tuple(sys.argv[1:]))
