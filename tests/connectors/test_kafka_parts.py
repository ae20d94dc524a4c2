"""The parts of the Kafka connector that need no broker."""

import math
import subprocess
import sys

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamfit.engine.upkeep import expire_idle
from streamfit.errors import InputError
from streamfit.service.config.kafka import KafkaSettings
from streamfit_connectors.kafka.assignor import share
from streamfit_connectors.kafka.outbox import Outbox, OutputCounts
from support.engines import Rig

PARTITIONS = [(topic, number) for topic in "ab" for number in range(7)]


@given(st.dictionaries(st.sampled_from("vwxyz"), st.sets(st.sampled_from(PARTITIONS)), min_size=1))
def test_every_partition_gets_one_owner_and_shares_are_even_whatever_is_claimed(held):
    shares = share(PARTITIONS, dict.fromkeys(held, "ab"), held)
    assert sorted(p for own in shares.values() for p in own) == PARTITIONS
    sizes = [len(own) for own in shares.values()]
    assert max(sizes) - min(sizes) <= 1


@pytest.mark.parametrize("members", range(1, 7))
def test_a_join_moves_only_what_the_newcomer_gets_and_a_leave_only_what_was_left(members):
    def rebalance(names, held):
        return share(PARTITIONS, dict.fromkeys(names, "ab"), {n: held.get(n, ()) for n in names})

    names = [f"m{i}" for i in range(members)]
    before = rebalance(names, {})
    joined = rebalance(["a-newcomer", *names], before)
    assert all(set(joined[name]) <= set(before[name]) for name in names)
    left = rebalance(["a-newcomer", *names[1:]], joined)
    assert all(set(own) >= set(joined[name]) for name, own in left.items())


def test_a_member_gets_no_partition_of_a_topic_that_it_does_not_read():
    shares = share(PARTITIONS, {"old": "a", "new": "ab"}, {"old": PARTITIONS, "new": ()})
    assert {topic for topic, _ in shares["old"]} == {"a"}
    assert len(shares["old"]) == len(shares["new"]) == 7


def test_a_full_outbox_drops_the_oldest_and_a_retry_does_not_undo_a_newer_document():
    outbox = Outbox(OutputCounts(), capacity=10)
    for stream, document in [("a", b"1111"), ("b", b"2222"), ("a", b"3333"), ("c", b"4444")]:
        outbox.put(stream, document)
    failed = outbox.take()
    assert failed == {"a": b"3333", "c": b"4444"}
    outbox.put("a", b"5")
    outbox.put_back(failed)
    assert outbox.take() == {"a": b"5", "c": b"4444"}
    assert outbox.counts.dropped == 1


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"bootstrap": "kafka://me:hush@localhost:9092"}, "HOST:PORT"),
        ({"bootstrap": "localhost:99999"}, "HOST:PORT"),
        ({"bootstrap": None}, "needs a broker"),
        ({"group": "two words"}, "group must be"),
        ({"output_topic": "streamfit-state"}, "must differ"),
        ({"session_timeout": float("nan")}, "session_timeout"),
        ({"tls_key": "key.pem"}, "needs tls_certificate"),
        ({"tls_ca": "absent.pem"}, "cannot use absent.pem"),
        ({"sasl_mechanism": "OAUTHBEARER"}, "sasl_token_url or sasl_token_file"),
        ({"sasl_token_file": "token"}, "OAUTHBEARER"),
        ({"registry_url": "https://me:hush@localhost"}, "without a password"),
        ({"registry_url": "file:///schemas"}, "http"),
        ({"registry_url": "http://localhost", "registry_password": "hush"}, "registry_username"),
        ({"move_to": "2026-03-01T12:00"}, "with its zone"),
        ({"move_to": "traffic=12"}, "traffic:0=1200"),
        ({"replicas": 0}, "replicas"),
        ({"sasl_password": "hush"}, "needs sasl_mechanism"),
        ({"sasl_mechanism": "PLAIN", "sasl_username": "me"}, "sasl_password_file"),
        (
            {"sasl_mechanism": "PLAIN", "sasl_username": "me", "sasl_password_file": "absent"},
            "cannot read absent",
        ),
    ],
)
def test_a_mistake_is_refused_before_connecting_and_shows_no_secret(settings, message):
    with pytest.raises(InputError, match=message) as refusal:
        KafkaSettings(**{"bootstrap": "[::1]:1", **settings}).cluster()
    assert "hush" not in str(refusal.value)


def test_the_time_that_we_are_behind_does_not_count_towards_expiry():
    rig = Rig(models=[]).feed(b"s gap 1\n")
    rig.now += 100
    for behind, kept in [(math.inf, ["s"]), (60, ["s"]), (40, [])]:
        expire_idle(rig.engine, rig.stream("s"), 50, behind)
        assert list(rig.engine.streams.shown) == kept


def test_the_password_is_in_no_repr():
    settings = KafkaSettings(
        "localhost:1", sasl_mechanism="PLAIN", sasl_username="me", sasl_password="hush"
    )
    assert settings.cluster().password == "hush"
    assert "hush" not in f"{settings!r} {settings.cluster()!r}"


def test_the_settings_do_not_load_the_kafka_client():
    check = "import sys, streamfit.service.config.kafka; assert 'aiokafka' not in sys.modules"
    subprocess.run([sys.executable, "-c", check], check=True)
