"""Workers and the broker are disturbed while traffic flows; no model may notice.

python -m benchmarks.chaos [--seed N] [--samples N] [--rounds N]
"""

import argparse
import contextlib
import json
import random
import signal
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from benchmarks.broker import broker_or_exit
from benchmarks.harness import print_table
from streamfit_connectors.kafka.sender import KafkaSender
from support.daemon import Daemon, wait_for
from support.kafka_client import Client

PARTITIONS = 6
COMPARED = ("samples", "mixture", "acf", "log_acf", "drift")
FAULTS = ("kill", "join", "leave", "pause", "restart_broker")
_PATIENCE = 180
_SENDS_A_FAULT = 30
_SETTINGS = {"STREAMFIT_STATE_CHECKPOINT_EVERY": "0.7", "STREAMFIT_KAFKA_SESSION_TIMEOUT": "6"}


def make_traffic(streams, samples, seed):
    """Lines by stream: all four kinds, with a change of level half way, and 1 to 200 a line."""
    rng = np.random.default_rng(seed)
    traffic = {}
    for index in range(streams):
        kind = ("gap", "time", "rate", "duration")[index % 4]
        values = rng.lognormal(rng.choice([-5.0, -3.0], samples), 0.6)
        values[samples // 2 :] *= 3
        if kind == "time":
            values = 1_766_188_800 + np.cumsum(values)
        cuts = np.cumsum(rng.integers(1, 200, samples))
        name = f"{kind}-{index}"
        traffic[name] = [
            f"{name} {kind} {' '.join(f'{value:.7f}' for value in line.tolist())}\n".encode()
            for line in np.split(values, cuts[cuts < samples])
        ]
    return traffic


def essence(document):
    """What must not depend on who did the work, or when."""
    return {key: document[key] for key in COMPARED}


class Group(contextlib.ExitStack):
    """The worker processes of one consumer group, and the ways to disturb them."""

    def __init__(self, broker, topic, name, rng):
        super().__init__()
        self.output_topic = f"{name}-out"
        self.workers = []
        self._broker = broker
        self._rng = rng
        self._flags = ["--kafka", broker.bootstrap, "--topic", topic, "--group", name]

    def join(self):
        daemon = Daemon(*self._flags, "--output-topic", self.output_topic, env=_SETTINGS)
        self.workers.append(self.enter_context(daemon))

    def kill(self):
        self._take_one().stop(signal.SIGKILL)

    def leave(self):
        assert self._take_one().stop() == 0

    def pause(self):
        """The worker wakes up believing that it owns partitions which have long moved on."""
        sleeper = self._take_one()
        sleeper.process.send_signal(signal.SIGSTOP)
        self.settle()
        time.sleep(1.5)
        sleeper.process.send_signal(signal.SIGCONT)
        self.workers.append(sleeper)

    def restart_broker(self):
        self._rng.choice([self._broker.stop, self._broker.kill])()
        self._broker.start()

    def _take_one(self):
        return self.workers.pop(self._rng.randrange(len(self.workers)))

    def settle(self):
        """Wait until the workers are ready, and share the partitions evenly."""

        def settled():
            held = [worker.metric("streamfit_kafka_partitions") for worker in self.workers]
            ready = all(worker.get("/readyz")[0] == 200 for worker in self.workers)
            return ready and sum(held) == PARTITIONS and max(held) - min(held) <= 1

        wait_for(settled, _PATIENCE, interval=0.3)

    def documents(self, names, samples):
        """Each stream's document from the one worker that has it, once all samples are in."""

        def complete():
            counted = [worker.metric("streamfit_samples_total") or 0 for worker in self.workers]
            return sum(counted) >= samples * len(names)

        self.settle()
        wait_for(complete, _PATIENCE, interval=0.3)
        documents = {}
        for name in names:
            (document,) = filter(None, (worker.document(name) for worker in self.workers))
            documents[name] = essence(document)
        return documents


def send_part(sender, traffic, part, parts):
    """One of `parts` equal parts of every stream, spread over a few seconds."""
    steps = parts * _SENDS_A_FAULT
    for step in range(part * _SENDS_A_FAULT, (part + 1) * _SENDS_A_FAULT):
        sender.send(
            (name, b"".join(lines[len(lines) * step // steps : len(lines) * (step + 1) // steps]))
            for name, lines in traffic.items()
        )
        time.sleep(0.15)


def run(broker, topic, streams, samples, seed, rounds=1, report=print):
    """Documents by stream: undisturbed, disturbed, and last on the disturbed output topic."""
    rng = random.Random(seed)
    client = Client(broker.bootstrap)
    client.create(topic, PARTITIONS)
    traffic = make_traffic(streams, samples, seed)
    faults = [fault for _ in range(rounds) for fault in rng.sample(FAULTS, len(FAULTS))]
    with (
        Group(broker, topic, f"{topic}-disturbed", rng) as group,
        contextlib.closing(KafkaSender(client.cluster, topic)) as sender,
        ThreadPoolExecutor(1) as background,
    ):
        for part, fault in enumerate(faults):
            while len(group.workers) < 2:
                group.join()
            group.settle()
            sending = background.submit(send_part, sender, traffic, part, len(faults))
            time.sleep(rng.uniform(0.5, 2.0))
            began = time.monotonic()
            getattr(group, fault)()
            group.settle()
            report(f"{fault}: settled after {time.monotonic() - began:.1f} s")
            sending.result()
        disturbed = group.documents(traffic, samples)
        while group.workers:
            group.leave()
    latest = client.latest(group.output_topic)
    published = {name: essence(json.loads(document)) for name, document in latest.items()}
    with Group(broker, topic, f"{topic}-calm", rng) as calm:
        calm.join()
        return calm.documents(traffic, samples), disturbed, published


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--samples", type=int, default=3_000_000, help="over all 60 streams")
    parser.add_argument("--rounds", type=int, default=2, help="of all five faults, shuffled")
    arguments = parser.parse_args()
    each = arguments.samples // 60
    with broker_or_exit() as broker:
        calm, *runs = run(broker, "chaos", 60, each, arguments.seed, arguments.rounds)
    equal = [
        [sum(found.get(name, {}).get(key) == calm[name][key] for name in calm) for key in COMPARED]
        for found in runs
    ]
    exact = all(document["samples"] == each for document in calm.values())
    events = sum(document["drift"]["event_count"] for document in calm.values())
    print(f"\n{60 * each:,} samples sent; counted exactly: {exact}; {events} drift events\n")
    print_table(
        "Streams, of 60, that equal the undisturbed run",
        ["Read from", *COMPARED],
        [["HTTP", *equal[0]], ["output topic", *equal[1]]],
    )
    sys.exit(0 if exact and np.min(equal) == 60 else 1)


if __name__ == "__main__":
    main()
