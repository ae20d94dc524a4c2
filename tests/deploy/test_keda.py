"""The ScaledObject's query, put to a real Prometheus that scrapes a real daemon."""

import json
import re
from pathlib import Path

import yaml

from support import pools
from support.daemon import ANY_PORT, Daemon, wait_for
from support.prometheus import Prometheus

PATH = Path(__file__).parents[2] / "deploy" / "keda" / "scaled-object.yaml"


def test_prometheus_returns_the_required_servers_and_nothing_where_there_is_no_answer():
    (trigger,) = yaml.safe_load(PATH.read_text())["spec"]["triggers"]
    query = trigger["metadata"]["query"]
    assert trigger["metadata"]["ignoreNullValues"] == "false"
    suggested = "\n".join(re.findall(r"^#   (.*)", PATH.read_text(), re.MULTILINE))
    gaps, took = pools.swinging(2000, 0, rate=400)
    took /= 4
    needed = pools.replay_servers(gaps, took, 0.2)
    lines = "".join(f"web gap {gap} took={work}\n" for gap, work in zip(gaps, took, strict=True))
    config = f'refit.every = 0.2\ndefaults.models = ["acf"]\n{suggested}'
    with Daemon("--tcp", ANY_PORT, config=config) as daemon, Prometheus(daemon.http, ()) as server:
        assert server.query(query) == []
        daemon.send(lines.encode())
        route = "/api/v1/streams/web/capacity?target_latency="
        daemon.wait_for_document("web", lambda found: found["samples"] == len(gaps))

        def exports_the_answer():
            ahead = json.loads(daemon.get(route + "200ms&horizon=5m")[1])["servers"]
            assert needed < ahead < 2 * needed
            return [series["value"][1] for series in server.query(query)] == [str(ahead)]

        wait_for(exports_the_answer)
        assert server.query(query.replace("time()", "time() + 600")) == []

        answer = json.loads(daemon.get(route + "200ms")[1])
        assert answer["servers"] == answer["replay"]["servers"] == needed
        status, body = daemon.get(route + "0.01")
        assert (status, "the service time alone" in json.loads(body)["message"]) == (400, True)

        daemon.send(b"web gap 0.0025 took=1\n" * 100)
        wait_for(lambda: server.query(query) == [])
