"""Labels, accept, delete and expiry, on real daemons."""

import json
import signal
import socket
import subprocess

import numpy as np
import pytest
from aiohttp import request, web

from streamfit.cli.main import main
from streamfit.errors import InputError
from streamfit.service.config.settings import HttpSettings
from streamfit.service.web.http import HttpServer
from support.daemon import ANY_PORT, Daemon, wait_for
from support.engines import lines
from support.needs import program

CONFIG = r"""
http = { admin = true, token = "read", admin_token = "change" }
state = { checkpoint_every = "1h" }
defaults = { drift = { pinned = true } }
streams = [
  { match = "shop.*", labels = { team = "Shop", stream = "a\"b\\", note = "é, }" } },
  { match = "shop.db", labels = { tier = "1" } },
  { match = "brief", expire_after = 1 },
]
"""
READER = {"Authorization": "Bearer read"}


def surge(name):
    return lines(
        name, "duration", np.random.default_rng(0).gamma(8, np.repeat([1, 3], [5000, 300]))
    )


@pytest.fixture(scope="module")
def daemon():
    with Daemon("--tcp", ANY_PORT, config=CONFIG) as daemon:
        daemon.headers = READER
        yield daemon


def test_labels_are_in_the_scrape_and_the_list_is_searched_and_filtered_by_them(daemon):
    def found(query):
        return json.loads(daemon.get(f"/api/v1/streams?{query}")[1])

    daemon.send(b"plain rate 1\nshop.web gap 1\nshop.db rate 1\n")
    assert daemon.wait_for_samples("shop.db", 1)["labels"]["stream"] == 'a"b\\'
    own = {"team": "Shop", "exported_stream": 'a"b\\', "note": "é, }"}
    assert daemon.metric("streamfit_stream_info", stream="shop.web", kind="gap", **own) == 1
    command = [program("promtool"), "check", "metrics"]
    checked = subprocess.run(command, input=daemon.metrics(), capture_output=True, text=True)
    assert "error" not in checked.stderr
    assert found("search=TEAM%3Dsh")["total"] == found("label=team%3DShop")["total"] == 2
    assert found("search=shop")["labels"]["tier"] == {"1": 1}
    (row,) = found("label=team%3DShop&label=tier%3D1")["streams"]
    assert (row["stream"], row["labels"]["tier"]) == ("shop.db", "1")
    assert daemon.get("/api/v1/streams?label=team")[0] == 400


def test_a_stream_expires_by_its_own_setting(daemon):
    daemon.send(b"brief rate 1\nlasting rate 1\n")
    wait_for(lambda: daemon.metric("streamfit_streams_expired_total"))
    assert daemon.document("brief") is None
    assert daemon.document("lasting")


def test_the_commands_need_the_admin_token_and_say_what_went_wrong(daemon, monkeypatch, capsys):
    def refusal(*words):
        assert main([*words, "--url", daemon.url]) == 2
        return capsys.readouterr().err

    daemon.send(b".. rate 1\n")
    daemon.wait_for_samples("..", 1)
    assert "set STREAMFIT_HTTP_ADMIN_TOKEN" in refusal("delete", "..")
    monkeypatch.setenv("STREAMFIT_HTTP_ADMIN_TOKEN", "read")
    assert "401" in refusal("accept", "..")
    monkeypatch.setenv("STREAMFIT_HTTP_ADMIN_TOKEN", "change")
    assert "no stream named 'absent'" in refusal("accept", "absent")
    assert "--url must be like" in refusal("accept", "..", "--url", "ftp://127.0.0.1")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        dead = f"127.0.0.1:{closed.getsockname()[1]}"
        assert main(["delete", "..", "--url", dead, "--url", daemon.url]) == 1
    said = capsys.readouterr()
    assert said.out == f"deleted .. at {daemon.url}\n" and "no answer from" in said.err
    assert "127.0.0.1 deleted the stream '..'" in daemon.log
    assert "change" not in daemon.log


def test_accept_and_delete_outlast_a_kill_right_after_their_answer(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMFIT_HTTP_ADMIN_TOKEN", "change")
    for run in range(3):
        with Daemon("--tcp", ANY_PORT, "--state", tmp_path, config=CONFIG) as daemon:
            daemon.headers = READER
            if run == 0:
                daemon.send(surge("kept") + surge("gone") + surge("other"))
                wait_for(lambda: daemon.metric("streamfit_drift_active") == 3)
                assert daemon.stop() == 0
            elif run == 1:
                assert main(["accept", "kept", "--url", daemon.url]) == 0
                assert main(["delete", "gone", "--url", daemon.url]) == 0
                daemon.stop(signal.SIGKILL)
            else:
                assert daemon.metric("streamfit_drift_active", stream="kept") == 0
                assert daemon.metric("streamfit_drift_active", stream="other") == 1
                assert daemon.document("gone") is None


def test_on_kafka_the_owner_is_found_and_the_next_owner_inherits_both(kafka, topic, capsys):
    def worker():
        config = CONFIG.replace(', token = "read", admin_token = "change"', "")
        return Daemon("--kafka", kafka.bootstrap, "--topic", topic, "--group", topic, config=config)

    kafka.create(topic, 2)
    names = [f"{word}{partition}" for partition in (0, 1) for word in ("kept", "gone")]
    with worker() as one, worker() as two:
        wait_for(lambda: {d.metric("streamfit_kafka_partitions") for d in (one, two)} == {1})
        kafka.produce(topic, [(int(name[-1]), None, surge(name)) for name in names])
        wait_for(lambda: {d.metric("streamfit_drift_active") for d in (one, two)} == {2})
        for name in names:
            command = "accept" if name.startswith("kept") else "delete"
            assert main([command, name, "--url", one.url, "--url", two.url]) == 0
        assert capsys.readouterr().err == ""
        one.stop(signal.SIGKILL)
        wait_for(lambda: two.document("kept0") and two.document("kept1"))
        assert two.metric("streamfit_streams") == 2
        assert two.metric("streamfit_samples_total") == 2 * 5300
        assert two.metric("streamfit_drift_active") == 0


OPEN = {"admin": True}
GUARDED = {"admin": True, "admin_token": "change"}
ADMIN = {"Authorization": "Bearer change"}
OWN_NAME = {"Host": "fit.example", "Origin": "http://fit.example"}


@pytest.mark.parametrize(
    ("settings", "headers", "status"),
    [
        ({}, {}, 403),
        ({"admin_token": "change"}, ADMIN, 403),
        (OPEN, {}, 200),
        (OPEN | {"token": "read"}, READER, 403),
        (GUARDED | {"token": "read"}, READER, 401),
        (GUARDED | {"token": "read"}, ADMIN, 200),
        (OPEN, {"Origin": "http://127.0.0.1:9748", "Sec-Fetch-Site": "same-origin"}, 200),
        (OPEN, {"Origin": "http://127.0.0.1:3000"}, 403),
        (OPEN, {"Origin": "null"}, 403),
        (GUARDED, ADMIN | {"Origin": "https://other.example"}, 403),
        (OPEN, {"Sec-Fetch-Site": "cross-site"}, 403),
        (OPEN, OWN_NAME, 403),
        (GUARDED, ADMIN | OWN_NAME, 200),
        (
            OPEN | {"external_url": "https://ops.example/fit"},
            {"Origin": "https://ops.example"},
            200,
        ),
    ],
)
async def test_who_may_change_a_stream(settings, headers, status):
    async def handler(_):
        return web.Response()

    server = HttpServer([web.delete("/stream", handler)], HttpSettings(ANY_PORT, **settings))
    await server.start()
    try:
        headers = {"Host": "127.0.0.1:9748"} | headers
        async with request("DELETE", f"{server.url}/stream", headers=headers) as response:
            assert response.status == status
    finally:
        await server.stop()


def test_one_token_cannot_be_both():
    with pytest.raises(InputError, match="must differ"):
        HttpSettings(admin=True, token="same", admin_token="same\n").tokens()
