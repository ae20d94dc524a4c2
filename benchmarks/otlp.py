"""The `otlp` source on generated spans: its speed, its refusals, and what sampling costs."""

import gzip
import http.client
import json
import re
import resource
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.harness import print_table
from streamfit_connectors.otlp_bodies import _field

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.daemon import ANY_PORT, Daemon, wait_for
from support.spans import as_json, as_protobuf, request, span

JSON, PROTOBUF = "application/json", "application/x-protobuf"
CAP = 256 << 20
"""What the daemon may allocate beyond what it has when it is ready."""
ATTRIBUTES = {f"http.attribute.{index}": "some usual value" for index in range(10)}


def post(daemon: Daemon, body: bytes, kind: str = PROTOBUF, encoding: str = "identity") -> int:
    port = int(daemon.wait_for_log(r"OTLP on http://[\d.]+:(\d+)")[1])
    connection = http.client.HTTPConnection("127.0.0.1", port)
    headers = {"Content-Type": kind, "Content-Encoding": encoding}
    connection.request("POST", "/v1/traces", body, headers)
    status = connection.getresponse().status
    connection.close()
    return status


def memory(daemon: Daemon, key: str) -> int:
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(re.findall(key + r":\s*(\d+)", status)[0]) << 10


def speed(daemon: Daemon) -> Iterator[tuple[object, ...]]:
    for name, encode, kind in (("protobuf", as_protobuf, PROTOBUF), ("JSON", as_json, JSON)):
        starts = np.cumsum(np.random.default_rng(0).exponential(0.01, 51_200)).reshape(-1, 512)
        bodies = [encode(request([span(t, 0.1, name, **ATTRIBUTES) for t in s])) for s in starts]
        before = daemon.metric("streamfit_process_cpu_seconds_total")
        assert all(post(daemon, body, kind) == 200 for body in bodies)
        daemon.wait_for_samples(f"shop.{name}", starts.size)
        spent = daemon.metric("streamfit_process_cpu_seconds_total") - before
        yield name, f"{starts.size / spent:,.0f}"


def refusals(daemon: Daemon) -> Iterator[tuple[object, ...]]:
    one = as_protobuf(request([span(0, 1, "big", **ATTRIBUTES)]))
    bodies = {
        "1 MB of random bytes": (np.random.default_rng(0).bytes(1 << 20), PROTOBUF, "identity"),
        "JSON nested a million deep": (b'{"x":' + b"[" * 10**6, JSON, "identity"),
        "30 MB": (bytes(30 << 20), PROTOBUF, "identity"),
        "1 GB of zeros, as 1 MB of gzip": (gzip.compress(bytes(50 << 20)) * 20, PROTOBUF, "gzip"),
        "10 million empty spans": (_field(1, _field(2, b"\x12\x00" * 10**7)), PROTOBUF, "identity"),
        "6 million empty objects": (b'{"resourceSpans":[' + b"{}," * 6 * 10**6, JSON, "identity"),
        "A valid 20 MB": (one * (20_000_000 // len(one)), PROTOBUF, "identity"),
    }
    cap = memory(daemon, "VmData") + CAP
    resource.prlimit(daemon.process.pid, resource.RLIMIT_DATA, (cap, cap))
    for name, body in bodies.items():
        Path(f"/proc/{daemon.process.pid}/clear_refs").write_text("5")  # resets the peak
        before, began = memory(daemon, "VmRSS"), time.perf_counter()
        status = post(daemon, *body)
        took = time.perf_counter() - began
        yield name, status, f"{took * 1000:.0f}", (memory(daemon, "VmHWM") - before) >> 20


def sampling(daemon: Daemon) -> Iterator[tuple[object, ...]]:
    """20 minutes at 100 requests a second, of 100 ms each, in an SDK's batches of 5 s."""
    random = np.random.default_rng(0)
    for traffic, burst in (("Poisson", 1), ("Bursts of 8", 8)):
        starts = np.repeat(np.sort(random.uniform(0, 1200, 120_000 // burst)), burst)
        starts += random.uniform(0, 0.02, starts.size)
        took, luck = random.exponential(0.1, starts.size), random.random(starts.size)
        batch, row = (starts + took) // 5, [traffic]
        for share, told in ((1, True), (0.1, False), (0.1, True), (0.01, True)):
            name = f"{burst}-{share}-{told}"
            state = f"ot=th:{round((1 - share) * 16**6):06x}" * told
            for number in np.unique(batch):
                chosen = np.flatnonzero((batch == number) & (luck < share))
                spans = [span(starts[i], took[i], name, state=state) for i in chosen]
                post(daemon, as_protobuf(request(spans)))
            count = daemon.document(f"shop.{name}")["samples"]
            route = f"/api/v1/streams/shop.{name}/capacity?target_latency=0.6&percentile=99"
            wait_for(lambda route=route: daemon.get(route)[0] == 200, interval=1)
            row.append(f"{json.loads(daemon.get(route)[1])['servers']} ({count / 1200:.0f}/s)")
        yield tuple(row)


def main() -> None:
    with Daemon("--otlp", ANY_PORT, config="defaults.models = ['drift']") as daemon:
        title = "Batches of 512 spans with 10 attributes each, without refits"
        print_table(title, ("Encoding", "Spans a CPU second"), speed(daemon))
        title = f"Bodies, with the daemon's memory capped at {CAP >> 20} MB more"
        print_table(title, ("Body", "Status", "ms", "Peak MB added"), refusals(daemon))
    with Daemon("--otlp", ANY_PORT) as daemon:
        header = "Traffic", "All traced", "1 in 10, not told", "1 in 10", "1 in 100"
        print_table("Servers for a 99th percentile of 600 ms", header, sampling(daemon))


if __name__ == "__main__":
    main()
