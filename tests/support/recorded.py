"""The cases whose results are recorded, through the commands, the public names and HTTP alone.

After a change that is meant to alter results, record them again and read the diff:

    STREAMFIT_TRACES=FOLDER PYTHONPATH=tests python -m support.recorded [CASE ...]
"""

import functools
import json
import os
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

import streamfit
from support import seeded_traffic as traffic
from support.daemon import ANY_PORT, Daemon, wait_for
from support.results import condense, write_result
from support.seeded_traffic import DAY, HOUR, MINUTE, MONDAY

RECORDINGS = Path(__file__).parents[1] / "fixtures" / "recorded"
CASES = {}
"""By name, functions of an empty folder and of `trace_path`, which finds a real trace."""


def case(function):
    CASES[function.__name__] = function
    return function


def result_of(name, folder, trace_path):
    return condense(CASES[name](folder, trace_path))


def command(name, path, flags=""):
    """The JSON lines that a command prints."""
    words = [sys.executable, "-m", "streamfit", name, str(path), *flags.split(), "--json"]
    done = subprocess.run(words, capture_output=True, text=True, cwd=path.parent, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def backtest(path, flags=""):
    """By stream and type: events as they are, and forecasts and plans as columns."""
    streams = {}
    for row in map(json.loads, command("backtest", path, flags).splitlines()):
        streams.setdefault(row.pop("stream"), {}).setdefault(row.pop("type"), []).append(row)
    for types in streams.values():
        for name in {"forecast", "plan"} & types.keys():
            keys = dict.fromkeys(key for row in types[name] for key in row)
            types[name] = {key: [row.get(key) for row in types[name]] for key in keys}
    return streams


def fit(path, flags=""):
    """The documents by stream."""
    documents = map(json.loads, command("fit", path, flags).splitlines())
    return {document["stream"]: document | {"updated": None} for document in documents}


def answers(document, *questions):
    """Capacity answers by their questions."""
    return {
        " ".join(f"{key}={value}" for key, value in question.items()): streamfit.ask_capacity(
            document, **question
        )
        for question in questions
    }


def written(path, text):
    path.write_text(text)
    return path


@functools.cache
def rate_lines():
    """Three weeks with a surge, a spike and a fall; three days by the minute; rare counts."""
    times = np.arange(MONDAY, MONDAY + 21 * DAY, 5 * MINUTE)
    incidents = [
        (MONDAY + 15 * DAY + 10 * HOUR, 2 * HOUR, 1.8),
        (MONDAY + 17 * DAY + 16 * HOUR, 5 * MINUTE, 2.5),
        (MONDAY + 18 * DAY, 3 * DAY, 0.7),
    ]
    weekly = traffic.levels("weekly", times, 200, 0.04, incidents)
    counts = traffic.generator("counts").poisson(2 * traffic.profile(times, incidents))
    minutes = np.arange(MONDAY, MONDAY + 4 * DAY, MINUTE)
    minutes = np.delete(minutes, slice(3000, 3200))
    noisy = traffic.levels("noisy", minutes, 8e6, 0.2, [(MONDAY + 80 * HOUR, 3 * HOUR, 3)])
    return (
        traffic.value_lines("weekly", "rate", times, weekly)
        + traffic.value_lines("counts", "rate", times, counts)
        + traffic.value_lines("noisy", "rate", minutes, noisy)
    )


@functools.cache
def arrival_lines():
    """Days of sparse arrivals with an outage and a surge, and minutes of dense ones with a step."""
    incidents = [(MONDAY + 60 * HOUR, HOUR, 0), (MONDAY + 85 * HOUR, 3 * HOUR, 3)]
    sparse = traffic.arrivals("sparse", MONDAY, MONDAY + 4 * DAY, 0.08, incidents)
    step = [(MONDAY + 14 * MINUTE, HOUR, 2)]
    dense = traffic.arrivals("dense", MONDAY, MONDAY + 20 * MINUTE, 50, step, burst=4)
    return traffic.request_lines("sparse", sparse, 20) + traffic.gap_lines("dense", dense)


@functools.cache
def duration_lines():
    """Days of response times with a slow spell, and streams that change in spread and in memory."""
    times = np.arange(MONDAY, MONDAY + 4 * DAY, 30)
    slow = traffic.levels("slow", times, 0.1, 0.4, [(MONDAY + 82 * HOUR, 2 * HOUR, 2.5)])
    ticks, rng = MONDAY + np.arange(16_000) / 20, traffic.generator("shapes")
    sigmas = np.repeat([0.3, 0.9], 8000)
    spread = rng.lognormal(-3 - sigmas**2 / 2, sigmas)
    shocks = rng.normal(size=16_000)
    shocks[8000:] = np.convolve(shocks, np.ones(9) / 3, "same")[8000:]
    return (
        traffic.value_lines("slow", "duration", times, slow)
        + traffic.value_lines("spread", "duration", ticks, spread)
        + traffic.value_lines("memory", "duration", ticks, np.exp(0.4 * shocks - 3))
    )


def bursty_times(count):
    return traffic.arrivals("bursty", MONDAY, MONDAY + HOUR, 40, burst=5)[:count]


@case
def backtest_rates(folder, _):
    path = written(folder / "rates.txt", rate_lines())
    return backtest(path, "--horizon 1d --buffer 0 --target-loss 0.01")


@case
def backtest_arrivals_and_durations(folder, _):
    path = written(folder / "lines.txt", arrival_lines() + duration_lines())
    return backtest(path, "--horizon 5m")


@case
def backtest_pool(folder, _):
    times = traffic.arrivals("pool", MONDAY, MONDAY + 2 * HOUR, 3, burst=3)
    path = written(folder / "pool.txt", traffic.request_lines("pool", times, 2))
    return backtest(path, "--horizon 10m --target-latency 8s")


@case
def backtest_bare_gaps(folder, _):
    gaps = "".join(f"{gap:.6g}\n" for gap in np.diff(bursty_times(15_000)))
    return backtest(
        written(folder / "gaps.txt", gaps), "--horizon 1m --buffer 50 --target-loss 0.01"
    )


@case
def fit_every_kind(folder, _):
    times, days = bursty_times(5000), np.arange(MONDAY, MONDAY + 9 * DAY, 5 * MINUTE)
    rng = traffic.generator("modes")
    modes = rng.lognormal(rng.choice([-5, -3], times.size), 0.4)
    lines = (
        traffic.gap_lines("gaps", times)
        + traffic.request_lines("requests", times, 0.1)
        + traffic.flow_lines("visits", traffic.visits("visits", MONDAY, 600))
        + traffic.value_lines("queries", "duration", times, modes)
        + traffic.value_lines("uplink", "rate", days, traffic.levels("uplink", days, 500, 0.1))
    )
    found = fit(written(folder / "kinds.txt", lines))
    timed = streamfit.ask_capacity(found["gaps"], service=found["queries"], target_latency=0.2)
    capacity = {
        "gaps": answers(
            found["gaps"],
            {"buffer": 20, "service_rate": 35},
            {"buffer": 50, "target_loss": 0.001},
        ),
        "gaps served like queries": timed,
        "requests": answers(
            found["requests"],
            {"target_latency": 0.5},
            {"servers": 6, "percentile": 90},
            {"link_rate": "200k", "buffer": "200ms"},
        ),
        "uplink": answers(
            found["uplink"],
            {"buffer": 100, "service_rate": 700},
            {"buffer": 0, "target_loss": 0.01, "horizon": "1d"},
        ),
    }
    return {"documents": found, "capacity": capacity}


@case
def fit_with_options(folder, _):
    durations = traffic.generator("heavy").pareto(2.5, 3000)
    times = np.arange(MONDAY, MONDAY + 3 * DAY, 5 * MINUTE)
    octets = np.cumsum(traffic.levels("octets", times, 3e7, 0.1).round()) % 2**32
    lines = "".join(f"heavy duration {value:.6g}\n" for value in durations)
    lines += "".join(f"octets rate {n:.0f} at={at}\n" for at, n in zip(times, octets, strict=True))
    lines += "".join(f"coarse time {at:.1f}\n" for at in bursty_times(4000))
    config = """
        [[streams]]
        match = "heavy"
        models = ["mixture", "hyper_erlang", "phase_type"]
        mixture.components = 3
        hyper_erlang = { phases = 6, match_moments = true }
        phase_type.phases = 3
        [[streams]]
        match = "octets"
        counter = true
        zone = "Europe/Berlin"
        labels = { team = "network" }
        [[streams]]
        match = "coarse"
        arrival_rate = true
        map.orders = [1, 2]
    """
    written(folder / "streamfit.toml", config)
    return fit(written(folder / "options.txt", lines), "--config streamfit.toml")


@case
def fit_access_log(folder, _):
    log = written(folder / "access.log", traffic.access_log(traffic.visits("log", MONDAY, 700)))
    found = fit(log, "--phases 6")
    model = written(folder / "model.json", json.dumps(next(iter(found.values()))))
    answer = command("capacity", model, "--target-latency 2s --trace access.log")
    return {"documents": found, "capacity": json.loads(answer)}


_LIVE_CONFIG = """
    refit.every = 0.1
    [defaults]
    # The other fits start from their last result, so they depend on when the refits ran.
    models = ["mixture", "acf", "log_acf", "drift"]
    [[streams]]
    match = "whole"
    models = ["mixture", "acf", "log_acf", "hyper_erlang", "map", "drift"]
    queues = [{ name = "queue", buffer = 20, service_rate = 35 }]
    [[streams]]
    match = "weekly"
    zone = "Europe/Berlin"
    labels = { team = "shop", unit = "requests/s" }
    [[streams]]
    match = "sparse"
    arrival_rate.interval = "5m"
    labels = { team = "search" }
"""
_LIVE_QUESTIONS = (
    "whole/capacity?buffer=20&target_loss=0.01",
    "weekly/capacity?buffer=0&target_loss=0.01&horizon=6h",
    "noisy/capacity?buffer=1e6&service_rate=1.5e7",
    "sparse/capacity?target_latency=90",
    "sparse/capacity?target_latency=90&horizon=1h",
    "dense/capacity?service_stream=spread&target_latency=0.5",
)


def ask(daemon, route):
    status, body = daemon.get("/api/v1/streams" + route)
    assert status == 200, (route, body)
    return json.loads(body)


def _wait_for_refits(daemon, samples):
    def is_refitted():
        return daemon.metric("streamfit_refit_age_seconds") == 0

    for name, count in samples.items():
        daemon.wait_for_samples(name, count)
    wait_for(is_refitted)


@case
def live_daemon(*_):
    # One line arrives in one piece, so its only refit sees all of it.
    whole = " ".join(f"{gap:.6g}" for gap in np.diff(bursty_times(3001)))
    lines = rate_lines() + arrival_lines() + duration_lines()
    counts = Counter(line.split()[0] for line in lines.splitlines())
    with Daemon("--tcp", ANY_PORT, config=_LIVE_CONFIG) as daemon:
        daemon.send(f"whole gap {whole} at={MONDAY}\n".encode())
        daemon.wait_for_document("whole", lambda document: document["map"])
        daemon.send(lines.encode())
        _wait_for_refits(daemon, counts)
        names = sorted(row["stream"] for row in ask(daemon, "")["streams"])
        return {
            "documents": {name: daemon.document(name) | {"updated": None} for name in names},
            "forecasts": {name: ask(daemon, f"/{name}/forecast?horizon=6h") for name in counts},
            "capacity": {route: ask(daemon, f"/{route}") for route in _LIVE_QUESTIONS},
        }


@case
def real_rates(_, trace_path):
    plans = "--kind rate --horizon 1d --buffer 0 --target-loss 0.01"
    return {
        "taxi": backtest(trace_path("taxi-demand.csv"), "--kind rate --horizon 1d"),
        "elb": backtest(trace_path("elb-requests.csv"), plans),
        "worldcup": backtest(
            trace_path("worldcup-requests-per-minute.csv.gz"), "--kind rate --horizon 6h"
        ),
    }


@case
def real_web_log(_, trace_path):
    path = trace_path("epa-access.log.gz")
    return {"backtest": backtest(path, "--horizon 30m"), "documents": fit(path, "--phases 5")}


@case
def real_packets(_, trace_path):
    (document,) = fit(trace_path("web-headers.pcap.gz"), "--phases 5").values()
    questions = {"link_rate": "10M", "buffer": "20ms"}, {"buffer": "20ms", "target_loss": 0.01}
    return {
        "document": document,
        "capacity": answers(document, *questions),
        "bellcore": backtest(trace_path("bellcore-gaps.txt.gz"), "--horizon 5m"),
    }


@case
def real_requests(_, trace_path):
    path = trace_path("azure-llm-requests.csv")
    reading = "--kind time --column TIMESTAMP --took-column GeneratedTokens --unit ms"
    (document,) = fit(path, f"{reading} --phases 5").values()
    return {"document": document, "capacity": answers(document, {"target_latency": 1})}


def _record(names):
    traces = Path(os.environ.get("STREAMFIT_TRACES", "traces")).resolve()

    def trace_path(name):
        if not (traces / name).exists():
            sys.exit(f"no trace {name}; set STREAMFIT_TRACES to the folder that holds it")
        return traces / name

    if unknown := set(names) - CASES.keys():
        sys.exit(f"there is no case {min(unknown)}; the cases are {', '.join(CASES)}")
    for name in names:
        with tempfile.TemporaryDirectory() as folder:
            write_result(RECORDINGS / f"{name}.json", result_of(name, Path(folder), trace_path))
        print("recorded", name)


if __name__ == "__main__":
    _record(sys.argv[1:] or CASES)
