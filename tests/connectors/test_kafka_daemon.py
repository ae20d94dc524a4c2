"""Real daemons on a real broker."""

import json
import subprocess
import sys
import time

from benchmarks import chaos
from streamfit.cli.main import main
from support.daemon import Daemon, wait_for
from support.kafka_broker import PASSWORD, USERNAME

MODELS = ("mixture", "acf", "hyper_erlang", "map")


def worker(bootstrap, topic, **options):
    flags = ["--kafka", bootstrap, "--topic", topic, "--group", topic, "--refit-every", 1]
    return Daemon(*flags, "--output-topic", f"{topic}-out", **options)


def published(kafka, topic, stream):
    return json.loads(kafka.latest(f"{topic}-out").get(stream, "null"))


def test_bellcore_through_the_broker_ends_with_every_model_on_the_output_topic(
    kafka, topic, trace_path
):
    def complete(document):
        return document and document["samples"] == 1_000_000 and all(map(document.get, MODELS))

    file = [trace_path("bellcore-gaps.txt.gz"), "--kind", "gap", "--stream", "bellcore"]
    target = ["--kafka", kafka.bootstrap, "--topic", topic]
    subprocess.run([sys.executable, "-m", "streamfit", "send", *file, *target], check=True)
    with worker(kafka.bootstrap, topic) as daemon:
        served = daemon.wait_for_document("bellcore", complete, timeout=120)
        wait_for(lambda: complete(published(kafka, topic, "bellcore")), interval=0.5)
        assert published(kafka, topic, "bellcore")["mixture"] == served["mixture"]
        assert daemon.metric("streamfit_kafka_lag_records", topic=topic, partition="0") == 0


def test_kills_joins_leaves_pauses_and_a_broker_restart_change_no_model(broker, topic):
    calm, disturbed, last_published = chaos.run(broker, topic, streams=24, samples=12_000, seed=5)
    assert {document["samples"] for document in calm.values()} == {12_000}
    assert all(document["mixture"] and document["acf"] for document in calm.values())
    assert any(document["drift"]["event_count"] for document in calm.values())
    for found in (disturbed, last_published):
        assert [(n, k) for n in calm for k in chaos.COMPARED if found[n][k] != calm[n][k]] == []


def test_a_backup_has_the_partitions_of_a_read_only_worker_and_tells_of_a_groups(
    kafka, topic, tmp_path, capsys
):
    def backed_up(folder, *more):
        with Daemon(*flags, *more, config="http.admin = true") as daemon:
            daemon.wait_for_samples("s", 3)
            assert main(["backup", str(tmp_path / folder), "--url", daemon.url]) == 0
        return capsys.readouterr()

    kafka.create(topic)
    kafka.produce(topic, [(0, b"s", b"s gap 1 2 3")])
    flags = "--kafka", kafka.bootstrap, "--topic", topic, "--group", topic
    assert "stored 1 stream " in backed_up("copy", "--read-only", "--state", tmp_path / "own").out
    assert "Kafka keeps the other 1" in backed_up("nothing").err
    kafka.produce(topic, [(0, b"s", b"s gap 4")])
    latest = {"STREAMFIT_KAFKA_START": "latest"}  # without the backup, it would read nothing
    with Daemon(*flags, "--read-only", "--state", tmp_path / "copy", env=latest) as daemon:
        assert daemon.wait_for_samples("s", 4)["summary"]["mean"] == 2.5


def test_a_stream_split_over_two_workers_is_not_blended_and_each_half_says_so(kafka, topic):
    def warned(document):
        both = f"{topic}:0", f"{topic}:1"
        return any(all(origin in text for origin in both) for text in document["warnings"])

    kafka.create(topic, 2)
    with worker(kafka.bootstrap, topic) as one, worker(kafka.bootstrap, topic) as two:
        wait_for(lambda: {d.metric("streamfit_kafka_partitions") for d in (one, two)} == {1})
        kafka.produce(topic, [(0, None, b"split gap 1 2"), (1, None, b"split gap 3 4 5")])
        assert {d.wait_for_document("split", warned)["samples"] for d in (one, two)} == {2, 3}
        assert "split" in one.log and "split" in two.log
        assert one.stop() == two.stop() == 0
    by_origin = {r.headers[0][1]: json.loads(r.value) for r in kafka.read(f"{topic}-out")}
    assert len(by_origin) == 2 and all(map(warned, by_origin.values()))


def test_with_the_broker_gone_the_daemon_is_alive_not_ready_and_ends_on_sigterm(
    kafka, broker, topic
):
    kafka.create(topic, 3)
    kafka.produce(topic, [(0, b"s", b"s gap 1 2 3"), (0, b"s", None), (0, b"s", b"\xff\xfe")])
    login = {
        "STREAMFIT_KAFKA_TLS_CA": broker.certificates.ca,
        "STREAMFIT_KAFKA_SASL_MECHANISM": "SCRAM-SHA-512",
        "STREAMFIT_KAFKA_SASL_USERNAME": USERNAME,
        "STREAMFIT_KAFKA_SASL_PASSWORD": PASSWORD,
        "STREAMFIT_LOG_LEVEL": "debug",
    }
    with worker(broker.sasl_bootstrap, topic, env=login) as daemon:
        daemon.wait_for_samples("s", 3)
        assert daemon.metric("streamfit_rejected_total") == 2
        broker.stop()
        wait_for(lambda: daemon.get("/readyz")[0] == 503)
        assert daemon.get("/healthz")[0] == 200
        assert daemon.document("s")["samples"] == 3
        began = time.monotonic()
        assert daemon.stop() == 0
        assert time.monotonic() - began < 15
        assert PASSWORD not in daemon.log
