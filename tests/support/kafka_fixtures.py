"""The broker as pytest fixtures."""

import contextlib
import os
import uuid

import pytest

from support.kafka_broker import BrokerUnavailable, local_broker
from support.kafka_client import Client
from support.needs import missing

_VARIABLE = "STREAMFIT_TEST_KAFKA"


@pytest.fixture(scope="session")
def _broker():
    """Our own broker, or None when the environment names one."""
    with contextlib.ExitStack() as stack:
        try:
            yield None if os.environ.get(_VARIABLE) else stack.enter_context(local_broker())
        except BrokerUnavailable as reason:
            missing(f"no Kafka broker: {reason}, and {_VARIABLE} names none")


@pytest.fixture(scope="session")
def kafka(_broker):
    """A client of a real broker; `kafka.bootstrap` is its address."""
    return Client(_broker.bootstrap if _broker else os.environ[_VARIABLE])


@pytest.fixture
def broker(_broker):
    """The broker's process, for tests that stop it or use its TLS and SASL listeners."""
    if _broker is None:
        pytest.skip(f"this test must control the broker, and {_VARIABLE} names an outside one")
    yield _broker
    _broker.start()


@pytest.fixture
def short_waits(monkeypatch):
    """Workers in this process try again, and say why, sooner than they do in earnest."""
    monkeypatch.setattr("streamfit_connectors.kafka.waiting._LONGEST_DELAY", 0.25)
    monkeypatch.setattr("streamfit_connectors.kafka.brokers._QUIET_SECONDS", 0.3)
    monkeypatch.setattr("streamfit_connectors.kafka.inputs._LOOK_SECONDS", 0.25)


@pytest.fixture
def topic():
    """A name that no other test uses, for a topic and whatever goes with it."""
    return f"test-{uuid.uuid4().hex[:10]}"
