"""The tests' broker for the benchmarks. Importing this makes the tests' `support` importable."""

import contextlib
import sys
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.kafka_broker import BrokerUnavailable, local_broker


@contextlib.contextmanager
def broker_or_exit(brokers=None):
    """A running broker, or these, or the end of the benchmark after saying why there is none."""
    try:
        with brokers or local_broker() as broker:
            yield broker
    except BrokerUnavailable as reason:
        print(f"skipped: no Kafka broker: {reason}")
        sys.exit()
