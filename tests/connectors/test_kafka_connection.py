"""Logging in, and a broker that is not there."""

import asyncio
import logging
import signal
import socket
import time

import pytest

from streamfit_connectors.kafka.cluster import Cluster
from streamfit_connectors.kafka.sender import KafkaSender
from support.connectors import until, working
from support.kafka_broker import PASSWORD, USERNAME

pytestmark = pytest.mark.usefixtures("short_waits")


@pytest.fixture
def closed_port():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        yield f"127.0.0.1:{unused.getsockname()[1]}"


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
async def test_sasl_logs_in_and_the_password_stays_out_of_the_log(
    kafka, broker, topic, mechanism, caplog
):
    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", b"a")])
    caplog.set_level(logging.DEBUG)
    login = {"sasl_mechanism": mechanism, "sasl_username": USERNAME, "sasl_password": PASSWORD}
    async with working(
        broker.sasl_bootstrap, topic, tls_ca=broker.certificates.ca, **login
    ) as worker:
        await until(lambda: worker.streams == {"s": b"a"})
    assert PASSWORD not in caplog.text


async def test_a_wrong_password_is_named_as_the_cause_and_its_file_is_read_again(
    kafka, broker, topic, tmp_path, caplog
):
    kafka.create(topic)
    secret = tmp_path / "password"
    secret.write_text("mistyped\n")
    login = {"sasl_mechanism": "PLAIN", "sasl_username": USERNAME, "sasl_password_file": secret}
    async with working(
        broker.sasl_bootstrap, topic, ready=False, tls_ca=broker.certificates.ca, **login
    ) as worker:
        await until(lambda: "Invalid username or password" in caplog.text)
        assert not worker.service.ready
        secret.write_text(PASSWORD + "\n")
        await until(lambda: worker.service.ready)
    assert "mistyped" not in caplog.text


async def test_tls_presents_our_certificate_and_checks_the_brokers(kafka, broker, topic, caplog):
    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", b"a")])
    keys = broker.certificates
    ours = {"tls_certificate": keys.client, "tls_key": keys.client_key}
    async with working(broker.tls_bootstrap, topic, tls_ca=keys.ca, **ours) as worker:
        await until(lambda: worker.streams == {"s": b"a"})
    async with working(broker.tls_bootstrap, topic, ready=False, **ours) as doubter:
        await until(lambda: "certificate verify failed" in caplog.text)
        assert not doubter.service.ready


async def test_a_missing_topic_is_waited_for(kafka, broker, topic, caplog):
    async with working(kafka.bootstrap, topic, ready=False) as worker:
        await until(lambda: f"topic {topic} is not available" in caplog.text)
        assert not worker.service.ready
        kafka.create(topic)
        await until(lambda: worker.service.ready)


async def test_stopping_with_a_broker_that_hangs_is_bounded_and_leaves_no_task(
    kafka, broker, topic
):
    kafka.create(topic, 2)
    tasks = asyncio.all_tasks()
    try:
        async with working(kafka.bootstrap, topic, output_topic=f"{topic}-out") as worker:
            broker.signal(signal.SIGSTOP)
            worker.service.publish("", "socket", b"document")
            began = time.monotonic()
    finally:
        broker.signal(signal.SIGCONT)
    assert time.monotonic() - began < 12
    await asyncio.sleep(0.1)
    assert asyncio.all_tasks() == tasks


def test_the_sender_names_the_broker_that_it_cannot_reach(closed_port):
    with pytest.raises(OSError, match=closed_port):
        KafkaSender(Cluster(closed_port), "topic")
