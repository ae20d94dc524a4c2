"""Opens the state folders that release 0.2.0 left, and asks a daemon what it finds in them.

Each daemon's wall clock is set to a fixed date, so nothing here depends on today's.

After a change that is meant to alter results, record the answers again. The state stays as it is:

    PYTHONPATH=tests python -m support.fleet
"""

import contextlib
import json
import sys
import tarfile
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from support import seeded_traffic as traffic
from support.daemon import Daemon, wait_for
from support.fake_prometheus import FakePrometheus
from support.results import condense, write_result
from support.seeded_traffic import DAY, HOUR, MINUTE, MONDAY

FIXTURE = Path(__file__).parents[1] / "fixtures" / "state-v2-fleet"
FIRST_RUN = MONDAY + 16 * DAY + 12 * HOUR
SECOND_RUN, THIRD_RUN, OPENED = (FIRST_RUN + hours * HOUR for hours in (1, 2, 3))

NODES = [f"node.{number:03d}" for number in range(420)]
"""They all drift at once. A checkpoint takes 400 snapshots, so the last log their events."""
JOBS = ("api", "db", "queue")

_PROMETHEUS_PORT = 19748
"""A bookmark belongs to its server's URL, so the port cannot be a free one."""
_RUN_AT_DATE = """
import runpy, sys, time
offset = float(sys.argv.pop(1)) - time.monotonic()
time.time = lambda: offset + time.monotonic()
time.time_ns = lambda: int(1e9 * time.time())
runpy.run_module("streamfit", run_name="__main__")
"""
_REFITTED = ("hyper_erlang", "map", "tmap", "marginal", "bursts", "queues", "warnings")
_OF_A_NODE = ("kind", "labels", "samples", "updated", "summary", "forecast", "drift")


def daemon_at(date, folder, ready=True, **variables):
    """A daemon on this state folder whose clock starts at `date`. Variables are settings."""
    env = {f"STREAMFIT_{name.upper()}": str(value) for name, value in variables.items()}
    return Daemon(
        *("--state", folder),
        config=(FIXTURE / "streamfit.toml").read_text(),
        env=env,
        ready=ready,
        program=[sys.executable, "-c", _RUN_AT_DATE, str(date)],
    )


def prometheus_at(date):
    def load(job):
        return lambda at: round(traffic.levels(f"{job} {at}", np.array([at]), 5, 0.05)[0], 3)

    def bind():
        with contextlib.suppress(OSError):  # another run of these tests has the port
            return FakePrometheus({job: load(job) for job in JOBS}, port=_PROMETHEUS_PORT)

    server = wait_for(bind, timeout=300)
    server.now = date
    return server


def level_lines(name, start, end, step=MINUTE, kind="rate", factor=1):
    times = np.arange(start, end, step)
    values = traffic.levels(f"{name} {start}", times, 100 * factor, 0.05)
    return traffic.value_lines(name, kind, times, values.round())


def octet_lines(start, end):
    """A counter of 32 bits, which wraps every few hours."""
    times = np.arange(start, end, 5 * MINUTE)
    readings = ((times - MONDAY) * 300_000 + times % 7919 * 1000) % 2**32
    pairs = zip(times, readings, strict=True)
    return "".join(f"shop.octets rate {reading} at={at}\n" for at, reading in pairs)


def order_lines(name, start, end):
    return traffic.request_lines(name, traffic.arrivals(f"{name} {start}", start, end, 0.05), 10)


def visit_lines(start, count):
    """Those of the first five minutes, which leaves some flows open."""
    rows = traffic.visits(f"visits {start}", start, count)
    return traffic.flow_lines("web.visits", [row for row in rows if row[0] < start + 5 * MINUTE])


def packet_lines(name, start):
    times = traffic.arrivals(f"{name} {start}", start, start + 10, 20, burst=3)
    return traffic.gap_lines(name, times)


def further_lines():
    """More for every stream that reads the socket and has timestamps."""
    start, end = OPENED, OPENED + 20 * MINUTE
    levels = [*NODES, "shop.weeks", "shop.damaged", "web.load"]
    return "".join(
        [
            *(level_lines(name, start, end) for name in levels),
            level_lines("shop.latency", start, end, 10, "duration", factor=3),
            octet_lines(start, end),
            packet_lines("shop.pool", start),
            packet_lines("web.packets", start),
            order_lines("web.orders", start, end),
            order_lines("web.logins", start, end),
            visit_lines(start, 60),
        ]
    )


def count_samples(lines):
    return Counter(line.split()[0] for line in lines.splitlines())


def listed(daemon):
    status, body = daemon.get("/api/v1/streams?limit=10000&sort=stream")
    assert status == 200, body
    return {row["stream"]: row for row in json.loads(body)["streams"]}


def wait_for_counts(daemon, counts):
    def have_come():
        rows = listed(daemon)
        return all(rows.get(name, {}).get("samples", 0) >= count for name, count in counts.items())

    wait_for(have_come, timeout=120, interval=0.2)


def unpack(name, into):
    """A copy of the folder `stopped` or `killed`."""
    with tarfile.open(FIXTURE / "state.tar.xz") as archive:
        for member in archive:
            if member.name.startswith(f"{name}/"):
                (into / member.name).parent.mkdir(exist_ok=True)
                (into / member.name).write_bytes(archive.extractfile(member).read())
    return into / name


def _answers(daemon, just_opened):
    """Without what depends on when a refit runs, or on when samples are received."""
    streams = {}
    for name in listed(daemon):
        document = daemon.document(name)
        status, body = daemon.get(f"/api/v1/streams/{name}/forecast?horizon=6h")
        forecast = json.loads(body) if status == 200 else status
        if name in NODES:
            document = {key: document[key] for key in _OF_A_NODE}
            forecast = {key: forecast[key] for key in ("now", "horizon", "level")}
        if not (just_opened and name.startswith("shop.")):  # only those await no refit
            document = {key: document[key] for key in document if key not in _REFITTED}
        if not just_opened:
            del document["updated"]
        streams[name] = condense({"document": document, "forecast": forecast}, blocks=2)
    if just_opened:
        wait_for_counts(daemon, _counts(streams))
        for name, row in listed(daemon).items():
            streams[name]["alerting"] = row["drift"]
    return streams


def _counts(answers):
    return Counter({name: stream["document"]["samples"] for name, stream in answers.items()})


@contextlib.contextmanager
def opened(folder, polled_until, date=OPENED):
    """A daemon that has restored the folder, and its Prometheus, which has nothing new yet."""
    with (
        prometheus_at(polled_until) as prometheus,
        daemon_at(date, folder, refit_every="1y") as daemon,
    ):
        daemon.wait_for_log(r"restored \d+ streams", timeout=120)
        yield daemon, prometheus


def answers_at_the_start(daemon):
    return _answers(daemon, just_opened=True)


def answers_later(daemon):
    return _answers(daemon, just_opened=False)


def first_time_read(prometheus):
    """Where the daemon takes up its query again."""

    def starts():
        asked = [request for request in prometheus.requests if request["start"] != request["end"]]
        return [float(request["start"]) for request in asked]

    return wait_for(starts)[0]


def go_on(daemon, prometheus, answers):
    """Give every stream further samples. Returns the counts that they must then have."""
    lines = further_lines()
    polled = {f"polled.{job}": (OPENED - prometheus.now) // MINUTE for job in JOBS}
    counts = _counts(answers) + count_samples(lines) + Counter(polled)
    daemon.send(lines.encode())
    prometheus.now = OPENED
    wait_for_counts(daemon, counts)
    del counts["web.orders.rate"]  # it is derived
    return counts


def _record():
    with tempfile.TemporaryDirectory() as scratch:
        with opened(unpack("stopped", Path(scratch)), SECOND_RUN) as (daemon, prometheus):
            answers = {"opened": answers_at_the_start(daemon)}
            answers["first time read"] = first_time_read(prometheus)
            go_on(daemon, prometheus, answers["opened"])
            answers["continued"] = answers_later(daemon)
        with opened(unpack("killed", Path(scratch)), FIRST_RUN) as (daemon, _):
            answers["killed"] = answers_at_the_start(daemon)
    write_result(FIXTURE / "answers.json.xz", answers)


if __name__ == "__main__":
    _record()
