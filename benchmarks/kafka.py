"""Records and values a second through Kafka, against a bare aiokafka loop.

python -m benchmarks.kafka [--records N]

The topic is filled beforehand. Every figure is the rate between 10% and 100% of it, which leaves
out joining the group. The broker shares the machine with the consumers.
"""

import argparse
import asyncio
import contextlib
import json
import os
import time
from pathlib import Path

import numpy as np
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from benchmarks.broker import broker_or_exit
from benchmarks.harness import print_table
from streamfit_connectors.kafka.clients import running
from support.daemon import Daemon, wait_for
from support.kafka_client import Client

PARTITIONS = 6
STREAMS = 100
_DISTINCT_RECORDS = 200_000


def make_records(values_a_record):
    """(partition, key, value), with the streams interleaved."""
    rng = np.random.default_rng(1)
    shape = (_DISTINCT_RECORDS * 10 // max(values_a_record, 10), values_a_record)
    for index, row in enumerate(rng.lognormal(rng.choice([-7.0, -5.0], shape), 0.8).tolist()):
        stream = index % STREAMS
        line = f"edge{stream}.eth0 gap {' '.join(f'{value:.6f}' for value in row)}"
        yield stream % PARTITIONS, f"edge{stream}.eth0".encode(), line.encode()


async def fill(cluster, topic, records, repeats):
    """Batches of 16 KiB, as Kafka's producers make by default."""
    async with running(AIOKafkaProducer(**cluster.options(), enable_idempotence=True)) as producer:

        async def fill_partition(number):
            batch = producer.create_batch()
            for _, key, value in repeats * [record for record in records if record[0] == number]:
                while not batch.append(key=key, value=value, timestamp=None):
                    await producer.send_batch(batch, topic, partition=number)
                    batch = producer.create_batch()
            await (await producer.send_batch(batch, topic, partition=number))

        await asyncio.gather(*map(fill_partition, range(PARTITIONS)))


async def bare_loop(cluster, topic, total):
    """Records a second, and CPU seconds a record, of aiokafka with its defaults."""
    consumer = AIOKafkaConsumer(topic, **cluster.options(), auto_offset_reset="earliest")
    count, marks = 0, []
    async with running(consumer):
        while count < total:
            count += sum(map(len, (await consumer.getmany(timeout_ms=1000)).values()))
            marks.append((count, time.perf_counter(), time.process_time()))
    return rates(marks)


def rates(marks):
    """From (count, wall time, CPU time) marks, of which the last is the end."""
    first = next(mark for mark in marks if mark[0] >= marks[-1][0] / 10)
    count, wall, cpu = np.subtract(marks[-1], first)
    return count / wall, cpu / count


def cpu_seconds(daemon):
    fields = Path(f"/proc/{daemon.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def counted(daemon):
    page = json.loads(daemon.get(f"/api/v1/streams?limit={STREAMS}")[1])
    return sum(stream["samples"] for stream in page["streams"])


def daemons(client, topic, workers, total):
    """Values a second, and CPU seconds a value, with default settings and an output topic."""
    group = f"{topic}-{workers}"
    flags = ["--kafka", client.bootstrap, "--topic", topic, "--group", group]
    with contextlib.ExitStack() as stack:
        started = [Daemon(*flags, "--output-topic", f"{group}-out") for _ in range(workers)]
        for daemon in started:
            stack.enter_context(daemon)
        marks = []

        def done():
            count = sum(map(counted, started))
            marks.append((count, time.perf_counter(), sum(map(cpu_seconds, started))))
            return count >= total

        wait_for(done, timeout=600, interval=0.2)
        wait_for(lambda: sum(map(counted, started)) == total)
    return rates(marks)


def measure(client, values_a_record, wanted):
    topic = f"load-{values_a_record}"
    client.create(topic, PARTITIONS)
    distinct = list(make_records(values_a_record))
    repeats = max(wanted // len(distinct), 1)
    asyncio.run(fill(client.cluster, topic, distinct, repeats))
    records = repeats * len(distinct)
    bare, cost = max(asyncio.run(bare_loop(client.cluster, topic, records)) for _ in range(2))

    def row(who, rate, cost):
        figures = f"{rate:,.0f}", f"{rate * values_a_record:,.0f}", f"{rate / bare:.0%}"
        return values_a_record, who, *figures, f"{1e6 * cost:.2f}"

    yield row("bare getmany loop", bare, cost)
    for workers, who in [(1, "1 worker"), (2, "2 workers")]:
        rate, cost = daemons(client, topic, workers, records * values_a_record)
        yield row(who, rate / values_a_record, cost * values_a_record)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--records", type=int, default=8_000_000, help="of one value each")
    records = parser.parse_args().records
    with broker_or_exit() as broker:
        client = Client(broker.bootstrap)
        print_table(
            f"Kafka: {PARTITIONS} partitions, {STREAMS} streams",
            ["Values a record", "Consumer", "Records/s", "Values/s", "Of bare", "CPU µs a record"],
            (row for case in [(1, records), (100, records // 8)] for row in measure(client, *case)),
        )


if __name__ == "__main__":
    main()
