"""From nginx's log with spare servers: the latency of smaller pools, and then the real ones.

python -m benchmarks.nginx [SECONDS [SEED]]

The pools run side by side, each behind its own nginx, and get the same generated requests: for
60 s by default, steady and then in bursts. Servers sleep, so that cores are not what runs out.
"""

import itertools
import json
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.capacity import command
from benchmarks.harness import print_table
from support import nginx

RATE, SERVICE = 32, 0.148
SPARE, POOLS = 64, (6, 7, 8, 9)
LOADS = {"steady": 1, "bursts of 8": 8}
_APART = 1.05
"""Two pools are told apart by a target between them, if their latencies differ by this factor."""


def rows(seconds: float, seed: int, folder: Path) -> Iterator[list[object]]:
    for name, burst in LOADS.items():
        load = nginx.schedule(seconds, RATE, SERVICE, burst, seed)
        logs = {servers: folder / f"{burst}.{servers}.log" for servers in (SPARE, *POOLS)}
        with ThreadPoolExecutor(len(logs)) as threads:
            runs = {n: threads.submit(nginx.run, n, load, log) for n, log in logs.items()}
        log, document = logs[SPARE], folder / "model.json"
        document.write_text(json.dumps(command("fit", log, *nginx.FIT_FLAGS)))
        measured = {servers: np.percentile(runs[servers].result(), 99) for servers in POOLS}
        picks = {}
        for fewer, servers in itertools.pairwise(POOLS):
            if servers == fewer + 1 and measured[fewer] > _APART * measured[servers]:
                target = round(float(np.sqrt(measured[fewer] * measured[servers])), 3)
                chosen = command("capacity", document, "--target-latency", target)["servers"]
                picks[servers] = f"{chosen} for {target * 1e3:.0f} ms"
        for servers, truth in measured.items():
            ours = command("capacity", document, "--servers", servers)
            times = [f"{time * 1e3:.0f}" for time in (truth, ours["latency"])]
            error = f"{ours['latency'] / truth - 1:+.0%}"
            yield [name, servers, f"{ours['load']:.0%}", *times, error, picks.get(servers, "")]


if __name__ == "__main__":
    seconds, seed = (*sys.argv[1:], *("60", "0")[len(sys.argv) - 1 :])
    header = ["Load", "Servers", "Busy", "Measured p99, ms", "Predicted", "Error"]
    header.append("Picked, for a target that needs this many")
    with tempfile.TemporaryDirectory() as folder:
        table = rows(float(seconds), int(seed), Path(folder))
        print_table(f"Pools behind nginx, from a log with {SPARE} servers", header, table)
