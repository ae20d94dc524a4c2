"""The long drill: three brokers fail in the ways that real ones do, and counts must stay exact.

python -m benchmarks.cluster [--old FOLDER] [CASE ...]

With --old, a checkout of an earlier release, the case `upgrade` starts from its workers.
"""

import argparse
import contextlib
import os
import signal
import sys
import time
from pathlib import Path

from benchmarks import chaos
from benchmarks.broker import broker_or_exit
from benchmarks.harness import print_table
from support.daemon import Daemon, wait_for
from support.kafka_broker import local_cluster
from support.kafka_client import Client

_PATIENCE = 300
_STALLED = "streamfit_kafka_stalled_seconds"


class Drill(contextlib.ExitStack):
    """One case's topic and workers. Each partition has one stream, and each record one sample."""

    def __init__(self, brokers, topic, old):
        super().__init__()
        self.brokers = {broker.node: broker for broker in brokers}
        self.topic = topic
        self.old = old
        self.bootstrap = ",".join(broker.bootstrap for broker in brokers)
        self.client = Client(self.bootstrap)
        self.sent = 0

    def create(self, partitions, **options):
        self.partitions = partitions
        self.client.create(self.topic, partitions, **options)

    def send(self, each, client=None):
        records = [
            (number, None, b"s%d gap 0.%d" % (number, 1 + i % 97))
            for number in range(self.partitions)
            for i in range(each)
        ]
        (client or self.client).produce(self.topic, records)
        self.sent += len(records)

    def worker(self, old=False, ready=True):
        settings = {"STREAMFIT_STATE_CHECKPOINT_EVERY": "1", "STREAMFIT_KAFKA_SESSION_TIMEOUT": "6"}
        if old:
            settings["PYTHONPATH"] = os.pathsep.join(map(str, (self.old, self.old / "connectors")))
        flags = "--kafka", self.bootstrap, "--topic", self.topic, "--group", self.topic
        return self.enter_context(Daemon(*flags, env=settings, ready=ready))

    def expect_exact(self, *workers):
        def counted():
            return sum(worker.metric("streamfit_samples_total") or 0 for worker in workers)

        wait_for(lambda: counted() >= self.sent, _PATIENCE, 0.3)
        time.sleep(2)
        wait_for(lambda: counted() == self.sent, 20, 0.3)

    def share(self, *workers):
        """Wait until these workers read all partitions, evenly."""
        each = {self.partitions // len(workers)}
        held = "streamfit_kafka_partitions"
        wait_for(lambda: {worker.metric(held) for worker in workers} == each, _PATIENCE, 0.2)

    @contextlib.contextmanager
    def frozen(self, node):
        self.brokers[node].signal(signal.SIGSTOP)
        try:
            yield Client(self.brokers[node % 3 + 1].bootstrap)
        finally:
            self.brokers[node].signal(signal.SIGCONT)

    def heal(self):
        for broker in self.brokers.values():
            broker.start()

        def in_sync(topic):
            return all(
                len(p.isrs) == len(p.replicas) for p in self.client.partitions(topic).values()
            )

        for topic in (self.topic, "__consumer_offsets", "__transaction_state"):
            wait_for(lambda topic=topic: in_sync(topic), _PATIENCE, 0.5)


def hung_broker(drill):
    """A worker starts, and then another takes over, each just after a broker has frozen."""
    drill.create(12)
    drill.send(100)
    with drill.frozen(1):
        first = drill.worker(ready=False)
        first.wait_for_log("started; ready|ready", _PATIENCE)
        began = time.monotonic()
        first.wait_until_ready()
        start = time.monotonic() - began
        drill.expect_exact(first)
    drill.heal()
    second = drill.worker()
    drill.share(first, second)
    with drill.frozen(2) as client:
        began = time.monotonic()
        first.stop(signal.SIGKILL)
        drill.share(second)
        takeover = time.monotonic() - began
        drill.send(100, client)
        drill.expect_exact(second)
    assert max(start, takeover) < 60, (start, takeover)
    return f"ready after {start:.0f} s; took over after {takeover:.0f} s"


def connections(drill):
    """Twelve partitions, over three brokers."""
    drill.create(12)
    drill.send(100)
    worker = drill.worker()
    drill.expect_exact(worker)
    process = Path(f"/proc/{worker.process.pid}")
    sockets = {str(link.readlink()) for link in (process / "fd").iterdir()}
    ports = {int(broker.bootstrap.rpartition(":")[2]) for broker in drill.brokers.values()}
    rows = [line.split() for line in (process / "net/tcp").read_text().splitlines()[1:]]
    count = sum(int(r[2][-4:], 16) in ports and f"socket:[{r[9]}]" in sockets for r in rows)
    assert count <= 13, count
    return f"{count} connections"


def first_start_with_a_broker_down(drill):
    drill.create(2)
    drill.send(100)
    drill.brokers[3].stop()
    drill.expect_exact(drill.worker())
    replicas = {len(p.replicas) for p in drill.client.partitions(f"{drill.topic}-state").values()}
    assert replicas == {3}, replicas
    return "the state topic has 3 replicas"


def no_leader_and_too_few_replicas(drill):
    drill.create(2, replicas=[[1], [3]])
    state = {"cleanup.policy": "compact", "min.insync.replicas": "3"}
    drill.client.create(f"{drill.topic}-state", 3, state)
    worker = drill.worker()
    drill.send(100)
    drill.expect_exact(worker)
    drill.brokers[3].stop()
    began = time.monotonic()
    drill.client.produce(drill.topic, [(0, None, b"s0 gap 1")])
    drill.sent += 1
    worker.wait_for_log(r":1 has no leader \(LEADER_NOT_AVAILABLE\)")
    worker.wait_for_log(r"-state is not available \(NOT_ENOUGH_REPLICAS")
    assert worker.metric(_STALLED, partition="0") and worker.metric(_STALLED, partition="1")
    wait_for(lambda: worker.get("/readyz")[0] == 503)
    told = time.monotonic() - began
    drill.heal()
    drill.send(100)
    drill.expect_exact(worker)
    wait_for(lambda: worker.metric(_STALLED) == 0 and worker.get("/readyz")[0] == 200)
    return f"both errors logged, and not ready, within {told:.0f} s"


def unclean_election(drill):
    """The last 5 of 1,005 records are lost with their leader, and 20 more follow."""
    drill.create(1, replicas=[[2, 3]], config={"unclean.leader.election.enable": "true"})
    worker = drill.worker()
    drill.send(1000)
    drill.brokers[3].stop()
    drill.send(5)
    drill.expect_exact(worker)
    drill.brokers[2].kill()
    drill.brokers[3].start()
    wait_for(lambda: drill.client.partitions(drill.topic)[0].leader == 3, _PATIENCE, 0.5)
    drill.send(20)
    drill.heal()
    drill.expect_exact(worker)
    assert worker.metric("streamfit_rejected_total", reason="offset_reset") == 1
    return f"{drill.sent:,} counted, and 1 offset_reset"


def upgrade(drill):
    """Two old workers are replaced in turn. On the way, new state comes back to an old worker."""
    if not drill.old:
        return "skipped: no --old"
    drill.create(4)
    first, second = drill.worker(old=True), drill.worker(old=True)
    drill.share(first, second)
    drill.send(10_000)
    drill.expect_exact(first, second)
    assert first.stop() == 0
    new = drill.worker()
    drill.share(second, new)
    drill.send(10_000)
    drill.expect_exact(second, new)
    assert new.stop() == 0
    second.wait_for_log("upgrade-this-worker")
    drill.send(1000)
    time.sleep(3)
    assert second.metric("streamfit_kafka_partitions") == 2
    assert not second.metric("streamfit_snapshots_unreadable_total")
    workers = [drill.worker(ready=False)]
    assert second.stop() == 0
    workers.append(drill.worker())
    drill.share(*workers)
    drill.send(1000)
    drill.expect_exact(*workers)
    assert not any("kept-" in key for key in drill.client.latest(f"{drill.topic}-state"))
    return f"{drill.sent:,} counted; the old worker left 2 newer partitions alone"


def chaos_on_three(drill):
    """The faults of benchmarks.chaos. The broker that restarts is one of the three."""
    victim = drill.brokers[1]
    with contextlib.ExitStack() as stack:
        stack.callback(setattr, victim, "bootstrap", victim.bootstrap)
        victim.bootstrap = drill.bootstrap
        calm, *runs = chaos.run(victim, drill.topic, 24, 12_000, seed=2, report=lambda _: None)
    assert {document["samples"] for document in calm.values()} == {12_000}
    assert runs == [calm, calm]
    return "24 streams equal an undisturbed run"


CASES = {
    case.__name__: case
    for case in (
        connections,
        hung_broker,
        first_start_with_a_broker_down,
        no_leader_and_too_few_replicas,
        unclean_election,
        upgrade,
        chaos_on_three,
    )
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--old", type=lambda path: Path(path).resolve(), metavar="FOLDER")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no such case: {', '.join(unknown)}")
    rows = []
    # The first release needs transactions of 120 s.
    with broker_or_exit(local_cluster({"transaction.max.timeout.ms": 900_000})) as brokers:
        for name in arguments.cases or CASES:
            drill = Drill(brokers, name.replace("_", "-"), arguments.old)
            try:
                with drill:
                    rows.append([name, CASES[name](drill)])
            except (AssertionError, TimeoutError) as error:
                rows.append([name, f"FAILED: {error!r:.200}"])
            print(*rows[-1], sep=": ", flush=True)
            drill.heal()
    print_table("Three brokers", ["Case", "Outcome"], rows)
    sys.exit(any(outcome.startswith("FAILED") for _, outcome in rows))


if __name__ == "__main__":
    main()
