"""The input behind `fixtures/state-kafka`, and how a release's checkpoints of it were dumped.

To add a release, give the root of its source. A fixture is never rewritten:

    PYTHONPATH=tests python -m support.released_kafka SOURCE topic-vN.json.xz
    PYTHONPATH=tests python -m support.released_kafka SOURCE folder-vN.json.xz
"""

import base64
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from support import seeded_traffic as traffic
from support.daemon import Daemon, wait_for
from support.kafka_broker import local_broker
from support.kafka_client import Client
from support.results import condense, write_result
from support.seeded_traffic import HOUR, MINUTE, MONDAY

FIXTURES = Path(__file__).parents[1] / "fixtures" / "state-kafka"
PARTITIONS = 2
WRITTEN_AS = "released"
"""The topic and the group in the dumped keys."""
STORED_ROUNDS, FURTHER_ROUND = range(3), 3

_CONFIG = """
    state.checkpoint_every = 0.5
    [defaults]
    window = 2000
    recent = 500
    hyper_erlang.phases = 4
    map.orders = [1, 2]
"""
ONLINE = ("kind", "samples", "summary", "mixture", "acf", "log_acf")
_STORED = (*ONLINE, "hyper_erlang", "map", "marginal")


def worker(kafka, topic, folder=None, refit_every="365d", env=None):
    """With a folder it only reads Kafka. Otherwise its group is named like its topic."""
    mode = ["--read-only", "--state", folder] if folder else ["--group", topic]
    flags = ["--kafka", kafka.bootstrap, "--topic", topic, "--refit-every", refit_every, *mode]
    return Daemon(*flags, config=_CONFIG, env=env)


def input_records(number):
    """One round of (partition, key, value). The first is long, and has a step in `queries`."""
    count = 3000 if number == 0 else 300
    start = MONDAY + number * HOUR
    times = traffic.arrivals(f"gaps {number}", start, start + HOUR, 10, burst=3)[: count + 1]
    queries = traffic.generator(f"queries {number}").lognormal(-3, 0.4, count)
    queries[2000 if number == 0 else 0 :] *= 3
    minutes = MONDAY + MINUTE * (np.arange(count) + (number and 2700 + 300 * number))
    uplink = traffic.generator(f"uplink {number}").normal(100, 5, count)
    texts = [
        (0, traffic.gap_lines("gaps", times)),
        (0, traffic.value_lines("uplink", "rate", minutes, uplink)),
        (1, traffic.value_lines("queries", "duration", times[1:], queries)),
    ]
    records = []
    for partition, text in texts:
        lines = text.encode().splitlines(keepends=True)
        for first in range(0, len(lines), 100):
            records.append((partition, None, b"".join(lines[first : first + 100])))
    return records


def count_samples(rounds):
    values = (value for number in rounds for *_, value in input_records(number))
    return Counter(line.split()[0] for value in values for line in value.decode().splitlines())


def documents(daemon, rounds):
    """Once they hold exactly the samples of these rounds."""
    return {name: daemon.wait_for_samples(name, n) for name, n in count_samples(rounds).items()}


def _kept(found, keys):
    return {
        name: condense({key: document[key] for key in keys})
        | {"drift": {key: document["drift"][key] for key in ("event_count", "events")}}
        for name, document in found.items()
    }


def _encoded(data):
    return None if data is None else base64.b64encode(data).decode()


def _dump(kafka, source, folder):
    topic, state_topic = WRITTEN_AS, f"{WRITTEN_AS}-state"
    env = {"PYTHONPATH": os.pathsep.join([str(source), str(source / "connectors")])}
    kafka.create(topic, PARTITIONS)
    with worker(kafka, topic, folder, refit_every=0.2, env=env) as daemon:
        for number in STORED_ROUNDS:
            kafka.produce(topic, input_records(number))
            documents(daemon, range(number + 1))
            wait_for(lambda: daemon.metric("streamfit_refit_age_seconds") == 0)
            for _ in range(2):
                before = daemon.metric("streamfit_checkpoint_timestamp_seconds")
                wait_for(lambda: daemon.metric("streamfit_checkpoint_timestamp_seconds") != before)  # noqa: B023
        dump = {"opened": _kept(documents(daemon, STORED_ROUNDS), _STORED)}
        release = daemon.wait_for_log(r"streamfit (\S+) is starting")[1]
        assert daemon.stop() == 0
    if folder:
        databases = sorted(folder.glob("kafka/*/state.sqlite"))
        dump["databases"] = [_encoded(path.read_bytes()) for path in databases]
    else:
        stored = kafka.read(state_topic)
        dump["records"] = [[r.partition, r.key.decode(), _encoded(r.value)] for r in stored]
    kafka.produce(topic, input_records(FURTHER_ROUND))
    with worker(kafka, topic, folder, env=env) as daemon:
        dump["continued"] = _kept(documents(daemon, range(FURTHER_ROUND + 1)), ONLINE)
    return {"release": release, **dump}


def _record(source, name):
    settings = {"transaction.max.timeout.ms": 900_000}  # Kafka's default, which 0.1.0 needs
    with local_broker(settings) as broker, tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) if name.startswith("folder") else None
        dump = _dump(Client(broker.bootstrap), Path(source).resolve(), folder)
    write_result(FIXTURES / name, dump)


if __name__ == "__main__":
    _record(*sys.argv[1:])
