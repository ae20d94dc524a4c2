"""Permissions, against the broker's authorizer, and OAuth tokens."""

import logging
import signal
import time

import pytest

from streamfit_connectors.kafka.tokens import ClientCredentials
from support.connectors import until, working
from support.daemon import Daemon, wait_for
from support.kafka_broker import LIMITED_USERNAME, PASSWORD, USERNAME
from support.kafka_services import TokenEndpoint, unsigned_token

pytestmark = pytest.mark.usefixtures("short_waits")


@pytest.fixture
def limited(broker):
    """The settings of a user who has only what the test grants."""
    login = {"sasl_mechanism": "PLAIN", "sasl_username": LIMITED_USERNAME}
    return {**login, "sasl_password": PASSWORD, "tls_ca": broker.certificates.ca}


async def test_each_permission_of_the_manual_is_named_in_turn_and_together_they_suffice(
    kafka, broker, topic, limited, caplog
):
    state, output = f"{topic}-state", f"{topic}-out"
    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", b"a")])
    steps = [
        (f"Read on topic {topic}", "TOPIC", topic, "READ", "DESCRIBE"),
        (f"Describe on topic {state}", "TOPIC", state, "DESCRIBE"),
        (f"Create on topic {state}", "TOPIC", state, "CREATE", "READ"),
        (f"Read on group {topic}", "GROUP", topic, "READ"),
        (f"Write on transactional id {topic}:{topic}:0", "TRANSACTIONAL_ID", f"{topic}:*", "WRITE"),
        (f"Write on topic {state}", "TOPIC", state, "WRITE"),
    ]
    kafka.permit("TOPIC", output, "CREATE", "WRITE")
    async with working(
        broker.sasl_bootstrap, topic, ready=False, output_topic=output, **limited
    ) as worker:
        for named, *acl in steps:
            await until(lambda named=named: f"we lack the permission {named} (" in caplog.text)
            assert not worker.service.ready
            kafka.permit(*acl)
        await until(lambda: worker.service.ready and worker.streams == {"s": b"a"})
    assert "--read-only" in caplog.text
    assert kafka.latest(output) == {"s": b"a"}
    assert kafka.committed(topic) == {(topic, 0): 1}


def permit_all_but_the_output(kafka, topic):
    kafka.create(topic)
    kafka.permit("TOPIC", topic, "READ")
    kafka.permit("TOPIC", f"{topic}-state", "CREATE", "READ", "WRITE", "DESCRIBE_CONFIGS")
    kafka.permit("GROUP", topic, "READ")
    kafka.permit("TRANSACTIONAL_ID", f"{topic}:*", "WRITE")


async def test_documents_that_we_may_not_write_are_dropped_and_checkpoints_go_on(
    kafka, broker, topic, limited, caplog
):
    output, origin = f"{topic}-out", f"{topic}:0"
    permit_all_but_the_output(kafka, topic)
    kafka.create(output)
    kafka.permit("TOPIC", output, "DESCRIBE")
    async with working(broker.sasl_bootstrap, topic, output_topic=output, **limited) as worker:
        worker.service.publish(origin, "s", b"refused")
        worker.service.publish("", "socket", b"refused")
        await until(lambda: worker.metric("streamfit_kafka_documents_dropped_total") == 2)
        assert f"Write on topic {output}" in caplog.text
        kafka.produce(topic, [(0, b"s", b"a")])
        await until(lambda: kafka.committed(topic) == {(topic, 0): 1})
        kafka.permit("TOPIC", output, "WRITE")
        await until(
            lambda: (
                worker.service.publish(origin, "s", b"taken")
                or worker.metric("streamfit_kafka_documents_published_total")
            )
        )
        assert worker.restores == {origin: 1} and not worker.checkpoints[False]


async def test_a_partition_that_cannot_be_read_shows_in_a_metric_with_the_brokers_error(
    kafka, broker, topic, limited, caplog, monkeypatch
):
    monkeypatch.setattr("streamfit_connectors.kafka.worker._STALLED_SECONDS", 1.0)
    kafka.create(topic)
    kafka.permit("TOPIC", topic, "READ", "DESCRIBE")
    async with working(broker.sasl_bootstrap, topic, read_only=True, **limited) as worker:
        kafka.permit("TOPIC", topic, "READ", answer="DENY")
        await until(lambda: f"Read on topic {topic} (TOPIC_AUTHORIZATION_FAILED)" in caplog.text)
        await until(lambda: worker.metric("streamfit_kafka_stalled_seconds", partition="0") > 1)
        assert not worker.service.ready
        kafka.produce(topic, [(0, b"s", b"a")])
        kafka.lift_denials()
        await until(lambda: worker.service.ready and worker.streams == {"s": b"a"})
        assert worker.restores == {f"{topic}:0": 1}


def test_read_and_describe_give_exact_counts_through_a_kill(
    kafka, broker, topic, limited, tmp_path
):
    def produce(records):
        kafka.produce(topic, [(i % 2, None, b"s%d gap 1 2 3" % (i % 2)) for i in range(records)])

    kafka.create(topic, 2)
    kafka.permit("TOPIC", topic, "READ", "DESCRIBE")
    login = {f"STREAMFIT_KAFKA_{key.upper()}": value for key, value in limited.items()}
    flags = "--kafka", broker.sasl_bootstrap, "--topic", topic, "--read-only", "--state", tmp_path
    produce(200)
    with Daemon(*flags, env=login, config="state.checkpoint_every = 0.2") as first:
        for name in ("s0", "s1"):
            first.wait_for_samples(name, 300)
        fed = time.time()
        wait_for(lambda: (first.metric("streamfit_checkpoint_timestamp_seconds") or 0) > fed + 1)
        first.config_path.write_text("state.checkpoint_every = '1h'")
        first.process.send_signal(signal.SIGHUP)
        first.wait_for_log("reloaded")
        produce(100)
        first.wait_for_samples("s0", 450)
        assert "permission" not in first.log
        first.stop(signal.SIGKILL)
    for partition in (0, 1):  # so that only the folder can account for them
        kafka.delete_before(topic, partition, 100)
    produce(20)
    with Daemon(*flags, env=login) as second:
        for name in ("s0", "s1"):
            second.wait_for_samples(name, 480)
        assert second.stop() == 0
        assert "from offset 100" in second.log


async def test_a_folder_that_is_damaged_or_absent_is_made_up_for_from_the_topic(
    kafka, topic, tmp_path
):
    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", b"a")] * 3)
    for directory in (tmp_path, tmp_path, None):
        async with working(kafka.bootstrap, topic, read_only=True, directory=directory) as worker:
            await until(lambda: worker.service.behind(f"{topic}:0") < 60)
            assert worker.streams == {"s": b"aaa"}
        (tmp_path / "kafka" / f"{topic}-0" / "state.sqlite").write_bytes(b"damaged" * 999)
    assert not kafka.partitions(f"{topic}-state") and not kafka.committed(topic)


async def test_a_worker_in_no_group_publishes_with_the_origin(kafka, topic):
    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", b"a")])
    output = f"{topic}-out"
    async with working(kafka.bootstrap, topic, read_only=True, output_topic=output) as worker:
        await until(lambda: worker.streams)
    last = kafka.read(output)[-1]
    assert (last.key, last.value, *last.headers) == (b"s", b"a", ("origin", f"{topic}:0".encode()))


async def test_oauth_goes_on_past_the_expiry_of_its_tokens(kafka, broker, topic, caplog):
    kafka.create(topic)
    caplog.set_level(logging.DEBUG)
    with TokenEndpoint(USERNAME, "hush: +&", seconds=3) as endpoint:
        login = {
            "tls_ca": broker.certificates.ca,
            "sasl_mechanism": "OAUTHBEARER",
            "sasl_token_url": endpoint.url,
            "sasl_token_scope": "kafka",
            "sasl_username": USERNAME,
            "sasl_password": "hush: +&",
            "sasl_extensions": {"logicalCluster": "one"},
        }
        async with working(broker.sasl_bootstrap, topic, **login) as worker:
            issued = len(endpoint.issued)
            await until(lambda: len(endpoint.issued) >= issued + 2)
            kafka.produce(topic, [(0, b"s", b"a")])
            await until(lambda: kafka.committed(topic) == {(topic, 0): 1})
            assert worker.streams == {"s": b"a"} and worker.restores == {f"{topic}:0": 1}
    assert endpoint.scopes == {"kafka"}
    assert not any(secret in caplog.text for secret in ("hush", *endpoint.issued))


async def test_a_refused_token_is_named_and_its_file_is_read_again(
    kafka, broker, topic, tmp_path, caplog
):
    kafka.create(topic)
    file = tmp_path / "token"
    file.write_text(unsigned_token(USERNAME, -0.5))
    login = {"sasl_mechanism": "OAUTHBEARER", "sasl_token_file": file}
    async with working(
        broker.sasl_bootstrap, topic, ready=False, tls_ca=broker.certificates.ca, **login
    ) as worker:
        await until(lambda: "refused the OAuth token" in caplog.text)
        file.write_text(unsigned_token(USERNAME, 600) + "\r\n")
        await until(lambda: worker.service.ready)


def test_a_token_is_renewed_before_it_expires_and_outlasts_its_endpoint_until_then():
    now = start = time.time()
    with TokenEndpoint("me", "hush", seconds=100) as endpoint:
        token = ClientCredentials(endpoint.url, "me", lambda: "hush", clock=lambda: now)
        first, now = token(), start + 60
        assert token() == first
        endpoint.outage, now = 503, start + 90
        assert token() == first and len(endpoint.requests) == 2
        now = start + 101
        with pytest.raises(ConnectionError, match="answered 503"):
            token()
        endpoint.outage, now = None, start + 103
        assert token() == endpoint.issued[1] != first
        with pytest.raises(ConnectionError, match="invalid_client"):
            ClientCredentials(endpoint.url, "me", lambda: "wrong")()
