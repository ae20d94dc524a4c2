import re
import subprocess
from urllib.parse import quote

import numpy as np

from streamfit.cli.main import main
from support.alertmanager import Alertmanager
from support.daemon import ANY_PORT, Daemon, wait_for
from support.needs import program
from support.prometheus import ALERTS, Prometheus

NAMES = re.findall(r"- alert: (\w+)", ALERTS.read_text())
NEED_CONFIGURING = re.compile("streamfit_(kafka_|prometheus_|queue_)")


def gaps(stream, values):
    rows = np.array_split(values, values.size // 100)
    return "".join(f"{stream} gap {' '.join(map(str, row))}\n" for row in rows).encode()


def test_the_rules_pass_their_promtool_cases():
    command = [program("promtool"), "test", "rules", "alerts_test.yml"]
    result = subprocess.run(command, cwd=ALERTS.parent, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_every_alert_has_a_case_and_advice():
    cases = ALERTS.with_name("alerts_test.yml").read_text()
    manual = (ALERTS.parents[2] / "docs" / "alerts.md").read_text()
    assert NAMES
    assert [name for name in NAMES if name not in cases or name not in manual] == []


def test_a_surge_reaches_its_teams_receiver_and_accepting_it_resolves_the_alert(tmp_path):
    rng = np.random.default_rng(1)
    flags = "--tcp", ANY_PORT, "--udp", ANY_PORT, "--state", tmp_path
    config = """
        http = { admin = true, external_url = "https://ops.example/fit/" }
        state = { checkpoint_every = 1 }
        streams = [{ match = "web*", labels = { team = "shop", job = "cart" } }]
    """
    name = 'web/{"é"}'
    with (
        Daemon(*flags, config=config) as daemon,
        Alertmanager(teams=["pay", "shop"]) as manager,
        Prometheus(daemon.http, alertmanager=manager.address) as prometheus,
    ):
        daemon.send(gaps(name, rng.exponential(size=20_000)))
        daemon.send(gaps("calm", rng.exponential(size=20_000)) + b"nonsense\n")
        wait_for(lambda: len(prometheus.query("streamfit_samples_total == 20000")) == 2)
        assert prometheus.alerts() == []

        daemon.send(gaps(name, rng.exponential(1 / 3, 1000)))
        ((receiver, alert),) = wait_for(lambda: manager.received("firing"))
        assert receiver == "shop"
        assert alert["labels"] == {
            "alertname": "StreamfitDrift",
            "severity": "warning",
            "job": "streamfit",
            "stream": name,
            "kind": "gap",
            "team": "shop",
            "exported_job": "cart",
        }
        size = re.search(
            r"in level: up to (\S+) times what it was$", alert["annotations"]["summary"]
        )
        assert 2.5 < float(size[1]) < 3.5
        link = f"https://ops.example/fit/#/streams/{quote(name, safe='')}"
        assert alert["annotations"]["link"] == link

        assert main(["accept", name, "--url", daemon.url]) == 0
        assert [receiver for receiver, _ in wait_for(lambda: manager.received("resolved"))] == [
            "shop"
        ]
        daemon.send(gaps(name, rng.exponential(1 / 3, 5000)))
        daemon.wait_for_samples(name, 26_000)
        assert daemon.metric("streamfit_drift_events_total") == 1
        assert daemon.metric("streamfit_drift_active") == 0

        health = {rule["name"]: rule["health"] for rule in prometheus.rules()}
        assert set(health.values()) == {"ok"} and set(NAMES) <= health.keys()
        exported = daemon.metrics()
        used = set(re.findall(r"streamfit_\w+", ALERTS.read_text()))
        assert [n for n in used if n not in exported and not NEED_CONFIGURING.match(n)] == []
